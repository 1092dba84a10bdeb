"""Kill reruns at random moments, and check what each leaves. It takes some minutes:

PYTHONPATH=tests python -m workflow.kills [KILLS]

Half of the kills fall anywhere in the rerun, and half in its aggregation or soon after. Half of the
reruns go through Snakemake. The old tables have more parts than the new.
"""

import os
import random
import shutil
import signal
import subprocess
import sys
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import h5py
import pandas as pd

import fairstream as fs
from fairstream.storage import layout
from studies import SMALL

STUDY = SMALL.replace("trials: 20", "trials: {}") + "    ber: true\n    shard_trials: 40000\n"
COMMAND = [sys.executable, "-m", "fairstream", "run", "study.yaml", "--cores", "2"]


def started(folder, *targets):
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    return subprocess.Popen([*COMMAND, *targets], cwd=folder, start_new_session=True, **quiet)


def answer(folder):
    results = fs.open_results(folder / "out")
    tables = [results.table(name).filter(regex="^(?!.*seconds|finished)") for name in layout.TABLES]
    return [pd.util.hash_pandas_object(table).tolist() for table in tables]


def seeds_in(folder):
    """Of the files that another program would read."""
    paths = [*folder.glob("out/*.parquet"), *folder.glob("out/[!.]*/*.parquet")]
    seeds = {seed for path in paths for seed in pd.read_parquet(path, columns=["seed"]).seed}
    for path in folder.glob("out/results.h5"):
        with h5py.File(path) as file:
            seeds.add(file["trials/seed"][-1])
    return seeds


def wait_while(run, condition):
    began = time.monotonic()
    while condition() and run.poll() is None:
        time.sleep(0.001)
    return time.monotonic() - began


def main(root, kills):
    (old := root / "old").mkdir()
    (old / "study.yaml").write_text(STUDY.format(120_000))
    assert started(old).wait() == 0
    (old / "study.yaml").write_text(f"seed: 2\n{STUDY.format(80_000)}")
    (old / "out" / layout.HDF5_STAMP).unlink()
    new = shutil.copytree(old, root / "new")
    run, staging = started(new, "tables", "--keep-going"), f"out/{layout.STAGING}"
    before = wait_while(run, lambda: not (new / staging).exists())
    during = wait_while(run, lambda: not (new / "out" / layout.HDF5_STAMP).exists())
    whole = before + during + wait_while(run, lambda: True)
    answers, found = {"old": answer(old), "new": answer(new)}, Counter()

    while found.total() < kills:
        shutil.rmtree(folder := root / "killed", ignore_errors=True)
        by_snakemake = ["--keep-going"] if found.total() % 4 < 2 else []
        run = started(shutil.copytree(old, folder), "tables", *by_snakemake)
        if in_aggregation := found.total() % 2:
            wait_while(run, lambda: not (folder / staging).exists())
        time.sleep(random.uniform(0, during if in_aggregation else whole))
        with suppress(ProcessLookupError):
            os.killpg(run.pid, signal.SIGKILL)
        if run.wait() != -signal.SIGKILL:
            continue  # it had finished
        left = answer(folder)
        assert len(seeds_in(folder)) <= 1
        [age] = (age for age, tables in answers.items() if tables == left)
        assert age == "old" or not (folder / "out" / layout.REPORT).exists()
        when = ", amid aggregation" if (folder / staging).exists() else ""
        found[f"{age} tables{when}"] += 1
        assert started(folder, "tables").wait() == 0 and answer(folder) == answers["new"]
        assert seeds_in(folder) == {2} and (folder / "out" / layout.HDF5).exists()
        assert not (folder / "out" / layout.SET_ASIDE).exists()
        print(dict(found), flush=True)


if __name__ == "__main__":
    with TemporaryDirectory() as temporary:
        main(Path(temporary), int(sys.argv[1]) if sys.argv[1:] else 30)
