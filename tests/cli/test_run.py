"""What `fairstream run` shows, and when it needs Snakemake."""

import os

import pytest

from studies import study_of, write_methods

pytestmark = pytest.mark.slow

SOURCE = """
    def helper():
        raise KeyError("oops")

    @fs.algorithm
    def failing(problem):
        return helper()

    @fs.algorithm
    def stopping(problem):
        breakpoint()

    @fs.algorithm
    def noisy(problem):
        print("I was here")
        np.log(np.zeros(1))
        np.mean([])
        return problem.start
"""


def write(folder, method, **keys):
    write_methods(folder, SOURCE)
    (folder / "s.yaml").write_text(study_of(algorithm=f"mine.py:{method}", **keys))


def test_one_core_and_a_run_with_nothing_to_do_need_no_snakemake(lab):
    (lab.folder / "snakemake.py").write_text("raise SystemExit('Snakemake was imported')")
    env = {"PYTHONPATH": f"{lab.project / 'sim'}{os.pathsep}{lab.folder}"}
    assert len(lab.launch(target="all", env=env)) == 4
    assert lab.launch(target="all", cores=8, env=env) == [] and "sum_rate" in lab.output
    assert "Snakemake was imported" in lab.fail("--keep-going", env=env)


@pytest.mark.parametrize("limit", ["--jobs=1", "--core 1"])
def test_a_limit_of_one_core_reaches_snakemake_however_it_is_spelt(tmp_path, shell, limit):
    """The first is one of our options, and the second an abbreviation that only Snakemake knows."""
    (tmp_path / "s.yaml").write_text(study_of(algorithm="max_sinr"))
    shell(f"fairstream run s.yaml {limit} --keep-going tables", tmp_path)
    assert "Provided cores: 1 " in (tmp_path / "results/s/run.log").read_text()


@pytest.mark.parametrize("cores", [1, 2])
def test_the_numbers_come_before_the_report_is_drawn(lab, cores):
    """This report waits for the test, which first reads the numbers."""
    go = lab.folder / "go"
    waiting = f"""
    import os, time
    began = time.monotonic()
    while not os.path.exists({str(go)!r}):
        assert time.monotonic() < began + 120
        time.sleep(0.02)
"""
    lab.edit("report/build.py", "folder, *_):\n", f"folder, *_):{waiting}")
    by_snakemake = ["--keep-going"] if cores > 1 else []
    with lab.started(*by_snakemake, target="all", cores=cores) as run:
        assert any("sum_rate" in line for line in run.stdout)
        go.touch()
        assert "Report: " in run.stdout.read() and run.wait() == 0


@pytest.mark.parametrize("cores", [1, 2])
def test_an_error_shows_the_users_traceback_once(tmp_path, shell, cores):
    write(tmp_path, "failing", snr_db=[0, 10])
    error = shell(f"fairstream run s.yaml --cores {cores}", tmp_path, check=False).stderr
    assert error.count("Traceback") == error.count("in helper") == error.count("in failing") == 1
    assert error.count('  File "') == 2  # and none of ours
    assert "failing failed on trial 0" in error and "KeyError: 'oops' (mine.py, line 6)" in error


def test_breakpoint_fails_and_says_what_to_use(tmp_path, shell):
    write(tmp_path, "stopping")
    error = shell("timeout 120 fairstream run s.yaml --cores 1", tmp_path, check=False).stderr
    assert "breakpoint() has no terminal" in error and "fairstream try" in error


def test_warnings_are_summarised_and_the_log_holds_one_run(tmp_path, shell):
    for snr_db in [0, 5, 10], 20:
        write(tmp_path, "noisy", snr_db=snr_db)
        done = shell("fairstream run s.yaml --cores 1 tables", tmp_path)
        first, second = (line for line in done.stderr.splitlines() if "warning" in line)
        assert "mine.py, line 19: RuntimeWarning: divide by zero" in first
        assert "mine.py, line 20: RuntimeWarning: Mean of empty slice" in second
        assert "I was here" not in done.stdout + done.stderr
    assert (tmp_path / "results/s/run.log").read_text().count("I was here") == 1
