"""Tables are whole, sound and of one run, or else refused."""

import errno
import os
import shutil
import subprocess
import traceback
from contextlib import ExitStack

import h5py
import pyarrow.parquet as pq
import pytest

import fairstream as fs
from fairstream.storage import layout, schema
from fairstream.storage.folder import claim
from fairstream.storage.tables import TableWriter
from released.release_0_1 import DATA
from studies import SMALL, contents, invoke, run_in_process

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("bare_report")]
RERUN = f"seed: 2\n{SMALL}"


def tables_of(folder):
    results = fs.open_results(folder)
    return [results.table(name).to_csv() for name in layout.TABLES]


def names_in(folder):
    """Without the fragments, which are named by the checksums of their shards."""
    return {name for name in contents(folder) if not name.startswith(layout.FRAGMENTS)}


def test_a_kill_before_any_step_of_publishing(tmp_path, monkeypatch):
    """A copy of the folder, taken before a rename or a deletion, is what a kill there leaves."""
    (study := tmp_path / "study").mkdir()
    out, kills = run_in_process(SMALL, study, report=True).path, []
    answers, kills_by_place = {1: tables_of(out)}, {}

    def after_a_copy(step):
        def copy_and_step(*arguments, **more):
            kills.append(shutil.copytree(study, tmp_path / str(len(kills))))
            place = tuple((frame.filename, frame.lineno) for frame in traceback.extract_stack())
            kills_by_place.setdefault(place, []).append(kills[-1])
            return step(*arguments, **more)

        return copy_and_step

    with monkeypatch.context() as patch:
        for name in "rename", "replace", "unlink":
            patch.setattr(os, name, after_a_copy(getattr(os, name)))
        run_in_process(RERUN, study, report=True)
    answers[2], seeds = tables_of(out), []

    for kill in kills:
        left = kill / "out"
        seeds.append(seed := fs.open_results(left).provenance["seed"])
        assert tables_of(left) == answers[seed]
        in_place = [*left.glob("*.parquet"), *left.glob("[!.]*/*.parquet")]
        found = {x for path in in_place for x in pq.read_table(path)["seed"].to_pylist()}
        if (left / "results.h5").exists():
            with h5py.File(left / "results.h5") as file:
                found.add(file["summary/seed"][0])
        assert len(found) <= 1
        for name in "report.html", "figures/rate.png":
            assert not (left / name).exists() or (left / name).read_text() == str(seed)
    assert seeds == sorted(seeds) and seeds.count(1) > 5 and seeds.count(2) > 30

    # A loop over files leaves many folders of one kind. Its middle one stands for them all.
    whole = names_in(out)
    for alike in kills_by_place.values():
        results = run_in_process(RERUN, alike[len(alike) // 2], report=True)
        assert results.trials.to_csv() == answers[2][4]
        left = names_in(results.path)
        assert left <= whole
        assert all(name.startswith((".run/inputs/", ".run/shard/")) for name in whole - left)


def test_a_full_disk_keeps_the_tables_and_their_report(tmp_path, monkeypatch):
    def close(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    out = run_in_process(SMALL, tmp_path, report=True).path
    before = tables_of(out)
    monkeypatch.setattr(TableWriter, "close", close)
    with pytest.raises(fs.FairstreamError, match=r"cannot make the tables: .*No space"):
        run_in_process(RERUN, tmp_path)
    assert tables_of(out) == before and (out / "report.html").read_text() == "1"
    assert not (out / layout.STAGING).exists()


def flip(path, other):
    content = bytearray(path.read_bytes())
    content[len(content) // 7] ^= 1
    path.write_bytes(content)


DAMAGE = {
    "flipped": flip,
    "cut": lambda path, other: os.truncate(path, path.stat().st_size // 2),
    "lost": lambda path, other: path.unlink(),
    "of another run": lambda path, other: shutil.copy(other, path),
}


@pytest.fixture(scope="module")
def other(tmp_path_factory):
    return run_in_process(RERUN, tmp_path_factory.mktemp("other")).path


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    run_in_process(SMALL, folder)
    return folder


@pytest.fixture
def out(finished, tmp_path):
    """A copy of the results of SMALL, with a report."""
    shutil.copytree(finished, tmp_path, dirs_exist_ok=True)
    return run_in_process(SMALL, tmp_path, report=True).path


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("name", [layout.TABLES["trials"], "provenance.json"])
def test_damage_is_refused_by_every_reader_and_mended(tmp_path, out, other, name, damage):
    sound = tables_of(out)
    DAMAGE[damage](out / name, other / name)
    with pytest.raises(fs.FairstreamError, match=r"(?i)run the study"):
        fs.open_results(out).table("trials")
    assert "the study" in invoke("query", out, "select * from TRIALS", fails=True)
    assert "still to be made" in invoke("status", tmp_path / "study.yaml")
    run_in_process(SMALL, tmp_path, report=True)
    assert tables_of(out) == sound and "up to date" in invoke("status", tmp_path / "study.yaml")


@pytest.mark.parametrize("name", ["results.h5", "figures/rate.png", layout.REPORT_RECORD])
def test_damage_to_what_others_read_is_mended_too(tmp_path, out, name):
    flip(out / name, None)
    damaged = (out / name).read_bytes()
    assert "still to be made" in invoke("status", tmp_path / "study.yaml")
    run_in_process(SMALL, tmp_path, report=True)
    assert (out / name).read_bytes() != damaged
    assert "up to date" in invoke("status", tmp_path / "study.yaml")


def test_a_damaged_marker_stops_nothing(out):
    (out / layout.MARKER).write_text("{")
    assert len(fs.open_results(out).trials) == 20
    claim(out).release()
    assert '"format_version": 3' in (out / layout.MARKER).read_text()


@pytest.mark.parametrize("damage", ["cut", "of another run"])
def test_format_1_is_checked_as_far_as_it_can_be(tmp_path, other, damage):
    out = shutil.copytree(DATA / "folder", tmp_path / "out")
    DAMAGE[damage](out / "summary.parquet", other / "summary.parquet")
    assert "is damaged" in invoke("query", out, "select * from summary", fails=True)


def test_a_column_that_format_1_lacks_is_null(tmp_path, monkeypatch):
    out = shutil.copytree(DATA / "folder", tmp_path / "out")
    monkeypatch.setitem(schema.RUN, "added", float)
    jobs = fs.open_results(out).jobs
    assert len(jobs) == 6 and jobs.added.isna().all()
    assert invoke("query", out, "select count(*), count(added) from jobs").split()[-2:] == [
        "6",
        "0",
    ]


def test_files_are_synced_through_a_handle_that_can_write(tmp_path, monkeypatch):
    """Windows refuses any other. So does a write of no bytes."""
    synced = []
    monkeypatch.setattr(os, "fsync", lambda handle: synced.append(os.write(handle, b"")))
    run_in_process(SMALL, tmp_path)
    assert len(synced) > len(layout.PUBLISHED)


@pytest.fixture
def network_disk(tmp_path):
    """As on NFS, a deleted file stays in its folder under another name while it is open."""
    for name in "disk", "mounted":
        (tmp_path / name).mkdir()
    mount = ["bindfs", tmp_path / "disk", tmp_path / "mounted"]
    if not shutil.which("bindfs") or subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("cannot mount with bindfs")
    yield tmp_path / "mounted"
    subprocess.run(["umount", "--lazy", tmp_path / "mounted"], check=True)


def test_files_that_a_notebook_holds_open_stop_no_run(network_disk):
    with ExitStack() as stack:
        for seed in 1, 2, 3:
            out = run_in_process(f"seed: {seed}\n{SMALL}", network_disk, report=True).path
            for name in "results.h5", "summary.parquet", layout.TABLES["trials"], "report.html":
                stack.enter_context((out / name).open("rb"))
        assert any((out / layout.TRASH).rglob(".*")) and not (out / layout.SET_ASIDE).exists()
    assert run_in_process(f"seed: 4\n{SMALL}", network_disk).provenance["seed"] == 4
    assert not (out / layout.TRASH).exists()
