"""What `snakemake --configfile` makes of a study, good or bad."""

import pytest

from lab import EXPERIMENT, assert_same_answer

pytestmark = pytest.mark.slow

STUDY = """\
experiments:
  main:
    system: [(4x4,2)^3]
    snr_db: [10, 10.0, 1e1]
    trials: 6.4e1
    shard_trials: 48
    algorithm: [max_sinr, DIA]
    stop: rate=1e-2
    fairness: [dpca, none]
    ber: {detector: hard, symbols: 4}
"""


def test_the_same_study_typed_and_saved_differently_has_the_same_shards(done):
    """The project's default study is not merged in, either."""
    done.edit("errors.py", "", "")
    (done.project / "config").mkdir()
    (done.project / "config/paper.yaml").write_text("seed: 7\n" + STUDY.replace("main", "paper"))
    (done.folder / "study.yaml").write_text(STUDY, encoding="utf-8-sig", newline="\r\n")
    assert done.launch(by="snakemake") == []
    summary = done.open().summary
    assert set(summary.experiment) == {"main"} and summary.trials.tolist() == [64] * 4


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("    stop:", "    trials: 5\n    stop:", "study.yaml:8:"),
        ("max_sinr", "max_snir", "study.yaml:7: experiments.main.algorithm: unknown"),
        ("DIA", "lost.py:f", "lost.py: No such file"),
        ("experiments", "results: study.yaml/x\nexperiments", "Not a directory"),
    ],
)
def test_a_bad_study_is_refused_without_a_traceback(lab, old, new, message):
    (lab.folder / "study.yaml").write_text(STUDY.replace(old, new))
    output = lab.fail(by="snakemake")
    assert "fairstream: error: " in output and message in output and "Traceback" not in output
    assert not lab.results.exists()


def test_config_sets_top_level_keys_and_picks_experiments(base, lab):
    lab.write(seed=7, others={"other": EXPERIMENT | {"snr_db": 0}})
    lab.results_name = "other"
    assert len(lab.launch("--config", "seed=1", "results=other", "only=main", by="snakemake")) == 4
    assert set(lab.open().summary.experiment) == {"main"}
    assert_same_answer(lab.open(), base.open())
    assert "--config: unknown key 'sed'" in lab.fail("--config", "sed=2", by="snakemake")


def test_a_folder_of_other_files_is_not_written_over(lab):
    (lab.results / "figures").mkdir(parents=True)
    assert "is not a results folder of fairstream" in lab.fail(by="snakemake")
