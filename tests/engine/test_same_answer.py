"""How a study is run changes no number."""

import shutil

import pytest

import fairstream as fs
from lab import EXPERIMENT, assert_same_answer

pytestmark = pytest.mark.slow


def test_64_cores_with_small_shards_on_a_cold_cache(base, lab):
    cache = lab.folder / "cold"
    lab.write(algorithm="max_sinr", shard_trials=9)
    assert len(lab.launch(by="snakemake", cores=64, env={"FAIRSTREAM_CACHE": str(cache)})) == 8
    assert_same_answer(lab.open(), base.open(), algorithm="max_sinr")
    assert list(cache.glob("*.o"))


def test_one_core_other_orders_other_experiments_and_redrawn_inputs(base, lab):
    other = EXPERIMENT | {"snr_db": 0, "trials": 9, "algorithm": "dia", "save_inputs": False}
    lab.write(
        others={"other": other},
        algorithm=["max_sinr", "dia"],
        fairness=["rotate", "dpca", "none"],
        ber={"detector": ["ml", "hard"], "symbols": 4},
        shard_trials=None,
        save_inputs=False,
    ).run()
    results = lab.open()
    table = results.table
    results.table = lambda name, **keys: table(name, **keys).query(
        "detector == 'hard'" if name.startswith(("ber", "errors")) else "starts == 1"
    )
    for rule in "none", "dpca":
        assert_same_answer(results, base.open(), fairness=rule)
    assert not (lab.results / "inputs").exists()


def test_odd_folders_another_directory_and_a_cache_that_cannot_be_written(base, lab):
    lab.results_name = "my {results} $HOME 'é' 100%/{x}"
    env = {"FAIRSTREAM_CACHE": str(lab.folder / "study.yaml" / "cache")}
    lab.write(algorithm="max_sinr", shard_trials=None)
    lab.launch("--directory", "else where", by="snakemake", env=env)
    assert_same_answer(lab.open(), base.open(), algorithm="max_sinr")
    shutil.rmtree(lab.folder / "else where")
    assert lab.run() == []


STATEFUL = """\
import numpy as np, fairstream as fs

@fs.algorithm
def wander(problem):
    F, drift = problem.start, 0
    while True:
        drift = drift / 2 + problem.normal(*F.shape[1:]) * problem.uniform(1, 1, 1)
        F = F + drift
        yield (F := F / np.sqrt((abs(F) ** 2).sum((2, 3), keepdims=True)))
"""


def test_a_stateful_random_method_gives_the_same_bits_however_it_is_cut(lab):
    (lab.folder / "own.py").write_text(STATEFUL)
    answers = []
    for shard_trials, cores in (64, 1), (5, 3):
        lab.results_name = f"on {cores}"
        keys = {"algorithm": "own.py:wander", "stop": "rate=0.1", "starts": 2}
        lab.write(**keys, max_iterations=5000, shard_trials=shard_trials)
        answers.append(fs.run(lab.folder / "study.yaml", cores=cores))
    assert answers[0].trials.iterations.nunique() > 3
    assert (lab.results / "run.log").read_text().count("localrule shard:") > 1
    assert_same_answer(*answers)


def test_a_job_computes_on_one_thread(lab):
    (lab.folder / "own.py").write_text(
        "import numpy, psutil\n"
        "import fairstream as fs\n@fs.rule\ndef rule(problem, design):\n"
        "    numpy.ones((500, 500)) @ numpy.ones((500, 500))\n"
        "    assert psutil.Process().num_threads() == 3  # two only watch the run\n"
        "    return design\n"
    )
    lab.write(algorithm="max_sinr", fairness="own.py:rule", ber=False, trials=8)
    assert len(lab.launch(env={"OPENBLAS_NUM_THREADS": "4"})) == 1
