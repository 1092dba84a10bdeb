"""No run loses the results of another, and a mapping has the limits of a file."""

import numpy as np
import pytest
import yaml

import fairstream as fs
from studies import contents, invoke


def study(name, algorithm="eigen", **keys):
    experiment = {"system": "(2x2,1)^3", "snr_db": 10, "trials": 12, "algorithm": algorithm}
    return {"experiments": {name: experiment | keys}}


def test_another_mapping_is_refused_until_it_may_replace(tmp_path):
    fs.run(study("first"), results=tmp_path)
    before = contents(tmp_path)
    with pytest.raises(fs.FairstreamError, match=r"the experiment first.*replace=True"):
        fs.run(study("second", "zf"), results=tmp_path)
    assert contents(tmp_path) == before
    second = fs.run(study("second", "zf"), results=tmp_path, replace=True)
    assert second.summary.experiment.tolist() == ["second"]


def test_a_shared_file_or_experiment_makes_it_the_same_study(tmp_path):
    for file, experiment in ("a.yaml", "x"), ("a.yaml", "y"), ("b.yaml", "y"):
        (tmp_path / file).write_text(yaml.safe_dump(study(experiment) | {"results": "out"}))
        assert fs.run(tmp_path / file).summary.experiment.tolist() == [experiment]


def test_clean_keeps_the_shards_of_a_mapping(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fs.run(study("mapping", "slnr"), results="results/study")
    (tmp_path / "study.yaml").write_text(yaml.safe_dump(study("file")))
    assert "--replace" in invoke("status", "study.yaml")
    fs.run("study.yaml", replace=True)
    invoke("clean", "study.yaml", "--yes")
    assert len([*tmp_path.glob("results/study/shards/slnr/*/*.h5")]) == 1


@pytest.mark.parametrize(
    ("by", "options"), [("command", ["--replace"]), ("snakemake", ["--config", "replace=true"])]
)
@pytest.mark.slow
def test_a_command_refuses_another_studys_folder(lab, by, options):
    fs.run(study("other"), results=lab.results)
    lab.write(algorithm="dia", trials=4)
    assert " ".join(options) in lab.fail(by=by)
    lab.launch(*options, by=by)
    assert set(lab.open().summary.experiment) == {"main"}


def test_results_keep_their_numbers_or_say_what_happened(tmp_path):
    first = fs.run(study("e"), results=tmp_path)
    fs.run(study("e", "zf"), results=tmp_path)
    assert first.summary.algorithm.tolist() == ["eigen"] and "eigen" in repr(first)
    with pytest.raises(fs.FairstreamError, match="another run has replaced the tables"):
        first.table("streams")


def containing_itself():
    mapping = study("e")
    mapping["experiments"]["e"]["channel"] = mapping
    return mapping


@pytest.mark.parametrize(
    ("mapping", "message"),
    [
        (study("e", snr_db=range(10**6)), "experiments.e.snr_db: the ranges of a study"),
        (study("e", snr_db=np.zeros(10**6)), "experiments.e.snr_db: .* 50,000 keys and values"),
        (study("e", system="(2x2,1)" * 200), "experiments.e.system: .* 1,000 characters"),
        (containing_itself(), "20 levels"),
        (study("e") | {"style": {"savefig.dpi": 10**5}}, "savefig.dpi must be between"),
        (study("e") | {"style": {"font.size": 10**5}}, "font.size must be between"),
    ],
)
def test_a_mapping_has_limits(mapping, message):
    with pytest.raises(fs.FairstreamError, match=message):
        fs.run(mapping)
