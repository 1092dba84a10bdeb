"""Stopping by errors."""

import shutil
import signal

import pytest

import fairstream as fs
from lab import EXPERIMENT, Lab, assert_same_answer

pytestmark = pytest.mark.slow

SYSTEM, MOST, ERRORS = "(2x2,1)^2", 5000, 25
STUDY = {
    "system": SYSTEM,
    "snr_db": [0, 9, 30],
    "trials": MOST,
    "shard_trials": None,
    "algorithm": "max_sinr",
    "stop": "iter=2",
    "fairness": "none",
    "ber": {"detector": "hard", "interference": [True, False], "min_errors": ERRORS},
}


@pytest.fixture(scope="module")
def stopped(project, tmp_path_factory):
    lab = Lab(project, tmp_path_factory.mktemp("stopped"))
    lab.write(**STUDY).run()
    return lab


def test_a_point_stops_at_the_first_count_where_every_curve_has_enough(stopped):
    results, (H, U0) = stopped.open(), fs.draw(SYSTEM, trials=MOST)
    ends = []
    for snr_db in STUDY["snr_db"]:
        design = fs.beamform(H, U0, algorithm="max_sinr", snr_db=snr_db, stop="iter=2")
        so_far = [
            fs.bit_errors(H, design, detector="hard", interference=on).sum((1, 2)).cumsum()
            for on in (False, True)
        ]
        enough = [n for n in (1000, 2000, 4000) if min(each[n - 1] for each in so_far) >= ERRORS]
        ends.append(trials := min(enough, default=MOST))
        rows = results.table("ber_summary", snr_db=snr_db).sort_values("interference")
        assert rows.errors.tolist() == [each[trials - 1] for each in so_far]
        assert rows.trials.tolist() == [trials] * 2
        assert results.table("trials", snr_db=snr_db).trial.tolist() == list(range(trials))
    assert results.summary.trials.tolist() == ends
    assert 1000 == ends[0] < ends[1] < ends[2] == MOST
    assert len(stopped.shards()) == len(results.jobs)  # nothing was run in vain


def test_other_shards_a_kill_and_a_damaged_review_change_nothing(stopped, lab):
    lab.write(**STUDY | {"shard_trials": 1500})
    assert lab.attempt(by="snakemake", env={"TRAP": "SIGKILL *.1.review"})[0] == -signal.SIGKILL
    kept = lab.shards()
    (review := next(lab.results.glob(".run/*.0.review"))).write_text("[")
    output = lab.fail(by="snakemake")
    assert f"{review} is truncated or corrupt. Delete it" in output and "Traceback" not in output
    review.unlink()
    assert not set(lab.launch(by="snakemake")) & set(kept)
    assert_same_answer(lab.open(), stopped.open())


def test_snakemake_reviews_an_edited_study_whose_old_tables_exist(stopped, lab):
    shutil.copytree(stopped.folder, lab.folder, dirs_exist_ok=True)
    assert lab.write(**STUDY | {"snr_db": [0, 9]}).launch(by="snakemake") == []
    assert lab.open().summary.trials.tolist() == stopped.open().summary.trials.tolist()[:2]


def test_inputs_shared_with_a_point_that_stops_early_are_needed(tmp_path):
    lab = Lab(None, tmp_path)
    redrawn = EXPERIMENT | STUDY | {"snr_db": 1, "trials": 9000, "ber": False, "save_inputs": False}
    lab.write(others={"long": redrawn}, **STUDY | {"snr_db": 0, "trials": 20_000})
    results = fs.run(tmp_path / "study.yaml")
    assert results.summary.trials.tolist() == [9000, 1000]
