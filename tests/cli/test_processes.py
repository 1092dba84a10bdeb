"""Users' methods in the processes of a run."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import fairstream as fs
from studies import study_of, write_methods

pytestmark = pytest.mark.slow


def run(folder, *options, environment=None, **keys):
    (folder / "study.yaml").write_text(study_of(**keys))
    command = [
        sys.executable,
        "-P",
        "-m",
        "fairstream",
        "run",
        "study.yaml",
        "--cores",
        "1",
        "tables",
    ]
    env = os.environ | (environment or {})
    return subprocess.run([*command, *options], cwd=folder, env=env, capture_output=True, text=True)


def summary(folder, done):
    assert done.returncode == 0, done.stderr
    return fs.open_results(folder / "results/study").summary


def test_one_files_global_state_does_not_reach_another(tmp_path):
    # As jax_enable_x64 does, each sets something that belongs to the whole process.
    for name in "a", "b", "c":
        source = f"""
            import os
            os.environ["LOADED_{name}"] = "1"

            def loaded():
                return sum(key.startswith("LOADED_") for key in os.environ)

            @fs.algorithm
            def f(problem):
                return problem.start / loaded()

            @fs.metric
            def zero(problem, design):
                return 0 * problem.trials
        """
        write_methods(tmp_path, source, f"{name}.py")
    done = run(tmp_path, algorithm="[a.py:f, b.py:f]", metrics="c.py:zero", snr_db=[10, 20])
    found = summary(tmp_path, done)
    assert list(found.total_power) == pytest.approx(list(3 * 10 ** (found.snr_db / 10)))


def test_a_method_that_ends_its_process_is_named(tmp_path):
    source = """
        import os, signal
        from ctypes import string_at

        @fs.algorithm
        def segfault(problem):
            string_at(0)

        @fs.algorithm
        def greedy(problem):
            os.kill(os.getpid(), signal.SIGKILL)
    """
    write_methods(tmp_path, source, "a.py")
    write_methods(tmp_path, source, "b.py")
    done = run(tmp_path, "--keep-going", algorithm="[a.py:segfault, b.py:greedy]")
    assert done.returncode and "Traceback" not in done.stderr
    assert "a.py:segfault crashed: Segmentation fault" in done.stderr
    assert "b.py:greedy was killed, most likely for using too much memory" in done.stderr


def test_a_method_may_start_workers_and_find_its_libraries_on_pythonpath(tmp_path):
    # As `pip install --target` or a cluster's module leaves them.
    installed, target = Path(np.__file__).parents[1], tmp_path / "target"
    for folder in installed.glob("numpy*"):
        shutil.copytree(folder, target / folder.name, copy_function=_link)
    (tmp_path / "helper.py").write_text("HALF = 0.5")
    source = """
        import multiprocessing
        import helper

        def half(_):
            return helper.HALF

        @fs.algorithm
        def pooled(problem):
            assert "target" in np.__file__
            with multiprocessing.get_context("spawn").Pool(1) as pool:
                return problem.start * pool.apply(half, [problem])
    """
    write_methods(tmp_path, source, "random.py")
    done = run(
        tmp_path, environment={"PYTHONPATH": str(target)}, algorithm="random.py:pooled", trials=1
    )
    assert summary(tmp_path, done).total_power[0] == pytest.approx(7.5)


def test_a_pool_that_a_method_keeps_does_not_hold_up_the_run(tmp_path):
    source = """
        from concurrent.futures import ProcessPoolExecutor

        pools = []

        @fs.algorithm
        def pooled(problem):
            if not pools:
                pools.append(ProcessPoolExecutor(1))
            return problem.start * pools[0].submit(abs, -0.5).result()
    """
    write_methods(tmp_path, source)
    done = run(tmp_path, algorithm="mine.py:pooled", trials=1)
    assert summary(tmp_path, done).total_power[0] == pytest.approx(7.5)


def _link(source, target):
    try:
        os.link(source, target)
    except OSError:
        shutil.copy(source, target)
