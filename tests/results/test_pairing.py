"""Numbers from different channels are never passed off as paired."""

import numpy as np
import pytest

import fairstream as fs
from studies import run_in_process, run_methods, study_of

SOURCE = """
import subprocess

@fs.channel
def drifting(draw):
    H = draw.normal(*draw.system.channel_shape)
    # No record sees a file that another program opens, if no text names it.
    command = ["cat", Path(__file__).with_name("unwatched" + ".txt")]
    how = subprocess.check_output(command, text=True)
    return {"plain": H, "turned": H.conj(), "louder": 2 * H, "rounded": H * (1 + 1e-15)}[how]
"""
KEYS = {"channel": "{model: mine.py:drifting}", "save_inputs": False, "save_designs": True}


def run(folder, how, **keys):
    (folder / "unwatched.txt").write_text(how)
    return run_methods(folder, SOURCE, **{"algorithm": "max_sinr"} | KEYS | keys)


@pytest.mark.parametrize("how", ["turned", "louder"])
def test_kept_designs_are_not_measured_on_other_channels(tmp_path, how):
    run(tmp_path, "plain")
    with pytest.raises(fs.FairstreamError, match="made for other channels"):
        run(tmp_path, how, fairness="[none, dpca]")


def test_rows_of_one_study_have_the_same_channels(tmp_path):
    run(tmp_path, "plain")
    (tmp_path / "unwatched.txt").write_text("turned")
    with pytest.raises(fs.FairstreamError, match="ran on different channels"):
        run(tmp_path, "turned", algorithm="[max_sinr, dia]")


def test_rounding_is_no_other_channel(tmp_path):
    run(tmp_path, "plain")
    results = run(tmp_path, "rounded", algorithm="[max_sinr, dia]", fairness="[none, dpca]")
    assert results.jobs.inputs_digest.nunique() == 2
    assert len(results.compare("sum_rate", {"algorithm": "dia"}, {"algorithm": "max_sinr"})) == 2


def two_folders(tmp_path):
    for name in "a", "b":
        (tmp_path / name).mkdir()
    return tmp_path / "a", tmp_path / "b"


def test_two_runs_on_other_channels_are_not_paired(tmp_path):
    first, second = map(run, two_folders(tmp_path), ("plain", "turned"))
    assert first.compare("sum_rate", other=second).paired.tolist() == [False]
    assert not first.diff(second).paired.any()


@pytest.mark.parametrize("trials", [12, 8])
def test_two_runs_on_other_files_are_not_paired(tmp_path, trials):
    runs = []
    for seed, folder in enumerate(two_folders(tmp_path)):
        np.save(folder / "H.npy", fs.draw("(2x2,1)^3", 12, seed=seed)[0])
        channel = "{file: H.npy, axes: trial rx tx N M}"
        study = study_of(algorithm="dia", channel=channel, trials=trials if seed else 12)
        runs.append(run_in_process(study, folder))
    assert runs[0].compare("sum_rate", other=runs[1]).paired.tolist() == [False]
