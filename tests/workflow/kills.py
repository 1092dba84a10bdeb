"""Kill reruns at random moments, and check what each leaves. It takes some minutes:

PYTHONPATH=tests python -m workflow.kills [KILLS]

Half of the kills fall anywhere in the rerun, and half within its aggregation.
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

import fairstream as fs
from fairstream.storage import layout
from studies import SMALL

STUDY = SMALL.replace("trials: 20", "trials: 20000") + "    ber: true\n"
COMMAND = [sys.executable, "-m", "fairstream", "run", "study.yaml", "--cores", "2"]


def started(folder, *targets):
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    return subprocess.Popen([*COMMAND, *targets], cwd=folder, start_new_session=True, **quiet)


def answer(folder):
    results = fs.open_results(folder / "out")
    tables = [results.table(name) for name in layout.TABLES]
    return [table.filter(regex="^(?!.*seconds|finished)").to_csv() for table in tables]


def wait_while(run, condition):
    began = time.monotonic()
    while condition() and run.poll() is None:
        time.sleep(0.001)
    return time.monotonic() - began


def main(root, kills):
    (old := root / "old").mkdir()
    (old / "study.yaml").write_text(STUDY)
    assert started(old).wait() == 0
    (old / "study.yaml").write_text(f"seed: 2\n{STUDY}")
    new = shutil.copytree(old, root / "new")
    run, staging = started(new, "tables"), f"out/{layout.STAGING}"
    before = wait_while(run, lambda: not (new / staging).exists())
    during = wait_while(run, lambda: not (new / "out" / layout.TABLES_STAMP).exists())
    whole = before + during + wait_while(run, lambda: True)
    answers, found = {"old": answer(old), "new": answer(new)}, Counter()

    while found.total() < kills:
        shutil.rmtree(folder := root / "killed", ignore_errors=True)
        run = started(shutil.copytree(old, folder), "tables")
        if in_aggregation := found.total() % 2:
            wait_while(run, lambda: not (folder / staging).exists())
        time.sleep(random.uniform(0, 1.2 * during if in_aggregation else whole))
        with suppress(ProcessLookupError):
            os.killpg(run.pid, signal.SIGKILL)
        if run.wait() != -signal.SIGKILL:
            continue  # it had finished
        left = answer(folder)
        [age] = (age for age, tables in answers.items() if tables == left)
        assert age == "old" or not (folder / "out" / layout.REPORT).exists()
        when = ", amid aggregation" if (folder / staging).exists() else ""
        found[f"{age} tables{when}"] += 1
        assert started(folder, "tables").wait() == 0 and answer(folder) == answers["new"]
        assert not (folder / "out" / layout.SET_ASIDE).exists()
        print(dict(found), flush=True)


if __name__ == "__main__":
    with TemporaryDirectory() as temporary:
        main(Path(temporary), int(sys.argv[1]) if sys.argv[1:] else 30)
