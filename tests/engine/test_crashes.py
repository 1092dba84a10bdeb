"""A run that is cut short, or finds damage, ends with the same answer when run again."""

import os
import resource
import shutil
import signal
import subprocess

import h5py
import psutil
import pyarrow.parquet as pq
import pytest

from fairstream import FairstreamError
from fairstream.engine.planner import make_plan
from fairstream.report.publish import make_report
from fairstream.storage import hdf5
from fairstream.storage.folder import claim
from lab import assert_same_answer
from studies import SMALL, run_in_process

pytestmark = pytest.mark.slow


def assert_only_whole_files(lab):
    for path in lab.results.glob("[is]*s/**/*.h5"):
        with hdf5.reading(path):
            pass
    for path in lab.results.glob("[!.]*.parquet"):
        pq.read_table(path)
    for path in lab.results.glob("results.h5"):
        with h5py.File(path) as file:
            assert len(file["trials/trial"]) == 256


def assert_resumes(lab, base, **settings):
    """In this process, unless there are settings for a command."""
    kept = lab.shards()
    assert len(lab.launch(**settings) if settings else lab.run()) == 4 - len(kept)
    assert kept.items() <= lab.shards().items()
    assert_same_answer(lab.open(), base.open())
    assert not list(lab.results.rglob("*.partial"))


def await_stop(process):
    """Until the trap has frozen the run."""
    assert os.WIFSTOPPED(os.waitpid(process.pid, os.WUNTRACED)[1])


def test_kill_at_every_stage(base, lab):
    early = ["*.plan", "*/inputs/*.h5", "*/48-64.*.h5", "*/incoming"]
    for moment in *early, "*/study/ber.parquet", "*/study/report.html":
        by = "snakemake" if moment in ("*/48-64.*.h5", "*/study/ber.parquet") else "command"
        kept = lab.shards()
        code, output = lab.attempt(by=by, target="all", env={"TRAP": f"SIGKILL {moment}"})
        assert code == -signal.SIGKILL, output
        assert kept.items() <= lab.shards().items()
        assert_only_whole_files(lab)
        if moment in early:
            with pytest.raises(FairstreamError, match="no finished results"):
                lab.open()
        else:
            assert_same_answer(lab.open(), base.open())
    assert_resumes(lab, base, by="snakemake", target="all")
    assert (lab.results / "report.html").exists()


def test_kill_while_publishing_another_study_and_go_back(base, done):
    done.write(trials=48).fail(env={"TRAP": "SIGKILL */study/ber.parquet"})
    assert set(done.open().summary.trials) == {48}
    assert_resumes(done.write(), base)


def test_ctrl_c(base, done):
    lost = sorted(done.shards())[1::2]
    for name in lost:
        (done.results / name).unlink()
    for by, moment in [
        ("snakemake", f"*{lost[1]}"),
        ("command", f"*{lost[1]}"),
        ("command", "*/.results.h5.*"),
    ]:
        assert "Traceback" not in done.fail(by=by, env={"TRAP": f"SIGINT {moment}"})
        assert_only_whole_files(done)
        assert_same_answer(done.open(), base.open())
    assert_resumes(done, base)


def test_files_that_cannot_grow(base, lab):
    """The limit stops the inputs, and then the tables."""
    sizes = [next(base.results.glob(name)).stat().st_size for name in ("inputs/*/*", "results.h5")]
    assert sizes[0] < 0.9 * sizes[1]
    for size in sizes:
        limit = resource.RLIMIT_FSIZE, [int(0.9 * size)] * 2
        output = lab.fail(preexec_fn=lambda: resource.setrlimit(*limit))
        assert "File too large" in output and "run the study again" in output
        assert "Traceback" not in output
        assert_only_whole_files(lab)
    assert len(lab.shards()) == 4
    assert_resumes(lab, base)


@pytest.fixture
def resize(lab):
    """Puts the results on a disk of their own, and sets its free bytes."""
    lab.results.mkdir(parents=True)
    mount = ["mount", "-t", "tmpfs", "-o", "size=1m", "tmpfs", lab.results]
    if not shutil.which("mount") or subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("cannot mount a tmpfs")

    def resize(free):
        size = psutil.disk_usage(lab.results).used + int(free)
        subprocess.run(["mount", "-o", f"remount,size={size}", lab.results], check=True)

    yield resize
    subprocess.run(["umount", "--lazy", lab.results], check=True)


def test_a_full_disk(base, lab, resize):
    inputs, shard, tables = (
        next(base.results.glob(name)).stat().st_size
        for name in ("inputs/*/*", "shards/*/*/*", "results.h5")
    )
    bookkeeping = next(base.results.glob(".run/*.plan")).stat().st_size + 6 * 4096
    for free, shards in (
        (bookkeeping + inputs + 2.5 * shard, (1, 2, 3)),
        (4 * shard + tables / 2, (4,)),
    ):
        resize(free)
        assert "No space left on device" in lab.fail()
        assert len(lab.shards()) in shards
        assert_only_whole_files(lab)
    resize(10**8)
    assert_resumes(lab, base)


def test_damaged_shards_are_all_named_and_never_aggregated(base, done):
    cut, flipped, swapped, sound = (done.results / name for name in sorted(done.shards()))
    os.truncate(cut, 5000)
    content = bytearray(flipped.read_bytes())
    content[len(content) // 2] ^= 1
    flipped.write_bytes(content)
    shutil.copy(sound, swapped)
    output = done.fail("--forcerun", "aggregate")
    for path in cut, flipped, swapped:
        assert f"{path} is truncated or corrupt. Delete it and run the study again" in output
        path.unlink()
    assert f"{sound} is" not in output and "Traceback" not in output
    assert_same_answer(done.open(), base.open())
    assert (done.results / "report.html").exists()
    assert_resumes(done, base)


def test_damaged_inputs_are_named(base, done):
    os.truncate(inputs := next(done.results.glob("inputs/*/*")), 100)
    (done.results / min(done.shards())).unlink()
    assert f"{inputs} is truncated or corrupt. Delete it" in done.fail()
    inputs.unlink()
    assert_resumes(done, base)


def test_a_second_run_on_the_folder_is_refused(base, lab):
    with lab.started(env={"TRAP": "SIGSTOP */inputs/*.h5"}) as first:
        await_stop(first)
        (lab.results / "run.log").write_text("of the first")
        for by in "command", "snakemake":
            output = lab.write(seed=2).fail(by=by)  # the first run also ignores this edit
            assert "another run is using" in output and "Traceback" not in output
        assert (lab.results / "run.log").read_text() == "of the first"
        os.killpg(first.pid, signal.SIGCONT)
        assert first.wait() == 0
    assert len(lab.shards()) == 4
    assert_same_answer(lab.open(), base.open())


def test_an_edit_during_a_run_makes_no_shard_under_the_old_name(lab):
    lab.write(algorithm="dia").edit("methods/algorithms/dia.py", "", "")
    with lab.started(env={"TRAP": "SIGSTOP */inputs/*.h5"}) as run:
        await_stop(run)
        lab.edit("methods/algorithms/dia.py", "NULL = 1e-10", "NULL = 0.3")
        os.killpg(run.pid, signal.SIGCONT)
        assert "dia.py has changed since this run began" in run.communicate()[0]
    assert run.returncode and not lab.shards()


def test_a_report_is_never_of_another_plans_tables(tmp_path):
    """Another run can finish after Snakemake has planned its jobs, and before it has the lock."""
    (tmp_path / "late.yaml").write_text(f"seed: 2\n{SMALL}")
    late = make_plan(tmp_path / "late.yaml")
    run_in_process(SMALL, tmp_path)
    with pytest.raises(FairstreamError, match="another run has replaced the tables"):
        make_report(late)
    assert not (late.folder / "report.html").exists()


def test_a_run_leaves_others_unfinished_files_alone(tmp_path):
    others = [tmp_path / name for name in (".notes.partial", "nested/shards/.0-8.h5.0a.partial")]
    others[1].parent.mkdir(parents=True)
    for path in others:
        path.touch()
    claim(tmp_path).release()
    assert all(path.exists() for path in others)
