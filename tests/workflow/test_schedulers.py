"""Runs on mock schedulers. tests/slurm/run.sh has a real one."""

import os
import re
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

import fairstream as fs
from lab import NO_FLOCK

pytestmark = pytest.mark.slow

STUDY = """\
experiments:
  mine: {system: '(2x2,1)^3', snr_db: 0, trials: 8, algorithm: max_sinr, stop: iter=2,
         save_inputs: false}
"""
# A job starts in the home folder with no environment, as under PBS or SGE.
QSUB = """
cd "$HOME"
env -i HOME="$HOME" PATH=/usr/bin:/bin sh "$1" >> nodes.log 2>&1
echo 1
"""
# Every job is number 7, and runs out of time on a Slurm that begins its errors with the time.
SBATCH = """
while [ "$1" != --output ]; do shift; done
echo "[2026-01-05T10:00:00.123] error: *** JOB 7 ON n1 CANCELLED DUE TO TIME LIMIT ***" \
    > "$(dirname "$2")/7.log"
echo 7
"""
SACCT = 'case "$*" in *JobIdRaw*) echo "7|TIMEOUT";; esac'
NO_SACCT = "echo Slurm accounting storage is disabled >&2; exit 1"
ON_SLURM = (
    "PATH=$PWD/bin:$PATH timeout 90 fairstream run study.yaml --profile slurm --retries 0 "
    "--slurm-init-seconds-before-status-checks 1 --seconds-between-status-checks 1"
)


def install(folder, **scripts):
    (folder / "study.yaml").write_text(STUDY)
    (folder / "bin").mkdir()
    for name, script in scripts.items():
        (folder / "bin" / name).write_text(f"#!/bin/sh\n{script}\n")
        (folder / "bin" / name).chmod(0o755)


def install_slurm(folder, sacct, min_job_age=300):
    install(
        folder,
        sbatch=SBATCH,
        sacct=sacct,
        squeue="echo '7|TIMEOUT'",
        scontrol=f"echo 'MinJobAge               = {min_job_age} sec'",
        sinfo="echo 'main*'",
        scancel="true",
    )


def test_nodes_that_get_no_environment_run_our_study(tmp_path, shell):
    pytest.importorskip("snakemake_executor_plugin_cluster_generic")
    install(tmp_path, qsub=QSUB)
    (tmp_path / "status.sh").write_text("echo success")
    (tmp_path / "home").mkdir()
    shell(
        "PATH=$PWD/bin:$PATH HOME=$PWD/home FAIRSTREAM_CACHE=$PWD/cache "
        "timeout 90 fairstream run study.yaml tables --config 'results=my résults, 50%' --jobs 1 "
        "--executor cluster-generic --cluster-generic-submit-cmd qsub "
        "--cluster-generic-status-cmd 'sh status.sh' --seconds-between-status-checks 1",
        tmp_path,
    )
    assert fs.open_results(tmp_path / "my résults, 50%").summary.experiment.tolist() == ["mine"]
    assert "rule shard" in (tmp_path / "home/nodes.log").read_text()
    assert list(tmp_path.glob("cache/*.o"))


@pytest.mark.parametrize("sacct", [SACCT, NO_SACCT], ids=["accounting", "no accounting"])
def test_a_timeout_names_its_rule_and_slurms_reason(tmp_path, shell, sacct):
    install_slurm(tmp_path, sacct)
    error = shell(ON_SLURM, tmp_path, check=False).stderr.partition("fairstream: error: ")[2]
    assert "in rule shard" in error
    assert "CANCELLED DUE TO TIME LIMIT" in error
    assert "--set-resources shard:runtime=" in error


def test_a_job_that_someone_cancels_has_failed(tmp_path, shell):
    install_slurm(tmp_path, SACCT.replace("TIMEOUT", "CANCELLED by 1000"))
    assert "status is: 'CANCELLED'" in shell(ON_SLURM, tmp_path, check=False).stderr


def test_a_stop_during_submission_submits_no_more_and_cancels_all(tmp_path):
    install_slurm(tmp_path, "true")
    calls = tmp_path / "calls"
    (tmp_path / "bin/sbatch").write_text(f"#!/bin/sh\nsleep 1; echo sbatch >> {calls}; echo 7")
    (tmp_path / "bin/scancel").write_text(f"#!/bin/sh\necho scancel $1 >> {calls}")
    long = "trials: 40, shard_trials: 1, algorithm: max_sinr, stop: iter=1e9, max_iterations: 1e9,"
    (tmp_path / "study.yaml").write_text(re.sub("trials: 8.*", long, STUDY))
    command = [sys.executable, "-m", "fairstream", "run", "study.yaml", "--profile", "slurm"]
    path = {"PATH": f"{tmp_path / 'bin'}{os.pathsep}{os.environ['PATH']}"}
    with subprocess.Popen(command, cwd=tmp_path, env=os.environ | path) as run:
        while not calls.exists() and run.poll() is None:
            time.sleep(0.05)
        run.send_signal(signal.SIGTERM)
        assert run.wait(30) == 130
    *submitted, last = calls.read_text().splitlines()
    assert set(submitted) == {"sbatch"} and len(submitted) < 20
    name = re.search(r"SLURM run ID: (.+)", (tmp_path / "results/study/run.log").read_text())[1]
    assert last == f"scancel --name={name}"


def test_a_slurm_whose_jobs_cannot_be_followed_is_refused(tmp_path, shell):
    install_slurm(tmp_path, NO_SACCT, min_job_age=2)
    assert "MinJobAge of 200 s, not 2" in shell(ON_SLURM, tmp_path, check=False).stderr
    assert not list(tmp_path.rglob("7.log"))


def test_nodes_without_flock_make_shards_and_say_why_they_cannot_publish(tmp_path, shell):
    (tmp_path / "site").mkdir()
    (tmp_path / "site/sitecustomize.py").write_text(
        f"import sys\nif 'fairstream.workflow.job' in sys.orig_argv:\n    exec({NO_FLOCK!r})\n"
    )
    # Large and compressed, so that the first job leaves a copy for the others.
    H = np.random.default_rng(0).integers(1, 9, (4000, 3, 3, 2, 2)) + 1j
    np.savez_compressed(tmp_path / "H.npz", H)
    (tmp_path / "study.yaml").write_text(
        "experiments: {a: {system: '(2x2,1)^3', snr_db: 0, trials: 8, algorithm: max_sinr,\n"
        "  stop: iter=2, channel: {file: H.npz}}}"
    )
    command = "PYTHONPATH=$PWD/site fairstream run study.yaml --cores 2 --keep-going"
    done = shell(command, tmp_path, check=False)
    assert "has no flock (Function not implemented)" in done.stderr
    assert list(tmp_path.glob("results/study/shards/*/*/*.h5"))
    assert list(tmp_path.glob("results/study/.run/*.channels"))
