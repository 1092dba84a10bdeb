"""Nothing is deleted or replaced unless it is proved to be ours, and this study's."""

import shutil

import h5py
import pytest

import fairstream as fs
from released.release_0_1 import DATA
from studies import SMALL, contents, invoke, run_in_process

pytestmark = pytest.mark.usefixtures("bare_report")
MINE = b'{"format_version": 1, "by": "me"}'


def put(path):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(MINE)
    return path


@pytest.mark.parametrize("name", ["summary.parquet", "provenance.json", "figures/a", "inputs/a"])
def test_a_folder_with_a_users_files_is_refused_whatever_its_dot_run(tmp_path, name):
    put(tmp_path / ".run/Main.run.xml")
    mine = put(tmp_path / name)
    with pytest.raises(fs.FairstreamError, match="not a results folder") as refusal:
        run_in_process(SMALL.replace("out", "."), tmp_path)
    assert "Delete" not in str(refusal.value) and mine.read_bytes() == MINE
    with pytest.raises(fs.FairstreamError, match="no finished results"):
        fs.open_results(tmp_path)


@pytest.mark.parametrize("name", ["report.html", "figures/rate.png"])
def test_a_file_that_came_later_is_not_written_over(tmp_path, name):
    mine = put(run_in_process(SMALL, tmp_path).path / name)
    with pytest.raises(fs.FairstreamError, match=f"did not make {name}"):
        run_in_process(SMALL, tmp_path, report=True)
    assert mine.read_bytes() == MINE


def test_a_run_that_made_no_tables_does_not_own_their_names(tmp_path):
    (tmp_path / "own.py").write_text(
        "import fairstream as fs\n@fs.algorithm\ndef f(problem):\n    raise KeyError\n"
    )
    with pytest.raises(fs.FairstreamError, match="KeyError"):
        run_in_process(SMALL.replace("max_sinr", "own.py:f"), tmp_path)
    put(tmp_path / "out/summary.parquet")
    assert "did not make summary.parquet" in invoke("status", tmp_path / "study.yaml", fails=True)


def test_our_files_that_a_user_changed_are_set_aside(tmp_path, capsys):
    out = run_in_process(SMALL, tmp_path, report=True).path
    run_in_process(f"seed: 2\n{SMALL}", tmp_path, report=True)
    assert not (out / "set-aside").exists() and not capsys.readouterr().err
    changed = "summary.parquet", "figures/rate.png"
    *_, beside = (put(out / name) for name in (*changed, "figures/mine.png"))
    run_in_process(f"seed: 3\n{SMALL}", tmp_path, report=True)
    assert contents(out / "set-aside/1") == dict.fromkeys(changed, MINE)
    assert str(out / "set-aside/1") in capsys.readouterr().err
    assert beside.read_bytes() == MINE and (out / "figures/rate.png").read_text() == "3"


@pytest.mark.parametrize("is_listed", [True, False])
def test_the_tables_and_report_of_format_1_are_set_aside_whole(tmp_path, is_listed):
    out = shutil.copytree(DATA / "folder", tmp_path / "out")
    old, report = fs.open_results(out).trials, ["report.html", "figures/rate.png"]
    *_, beside = (put(out / name) for name in (*report, "figures/mine.png"))
    if is_listed:
        (out / ".run/report-files.json").write_text(str(report).replace("'", '"'))
    assert run_in_process(SMALL, tmp_path, report=True).provenance["format_version"] == 3
    assert fs.open_results(out / "set-aside/1").trials.equals(old)
    assert all((out / "set-aside/1" / name).read_bytes() == MINE for name in report)
    assert (beside if is_listed else out / "set-aside/1/figures/mine.png").exists()


def test_a_damaged_provenance_of_format_1_does_not_disown_its_report(tmp_path):
    out = shutil.copytree(DATA / "folder", tmp_path / "out")
    for name in "report.html", "provenance.json":
        put(out / name)
    (out / ".run/report-files.json").write_text('["report.html"]')
    run_in_process(SMALL, tmp_path)
    assert not (out / "report.html").exists() and (out / "set-aside/1/report.html").exists()


def test_clean_deletes_only_files_as_we_wrote_them(tmp_path):
    out = run_in_process(SMALL, tmp_path).path
    [inputs], [shard] = out.glob("inputs/*/*.h5"), out.glob("shards/*/*/*.h5")
    kept = [put(out / "inputs/mine/2024-05.h5"), put(shard.with_name("2024-05.h5")), inputs]
    kept.append(shutil.copy(inputs, out / "inputs/mine/0-20.h5"))
    with h5py.File(inputs, "r+") as file:
        file["notes"] = 1
    run_in_process(f"seed: 2\n{SMALL}", tmp_path)
    assert "Deleted 1 files" in invoke("clean", tmp_path / "study.yaml", "--yes")
    assert not shard.exists() and all(path.exists() for path in kept)


def test_clean_keeps_old_inputs_that_are_now_the_channel_file(tmp_path):
    [inputs] = run_in_process(SMALL, tmp_path).path.glob("inputs/*/*.h5")
    run_in_process(f"{SMALL}    channel: {{file: {inputs}, variable: H}}", tmp_path)
    assert "Deleted 1 files" in invoke("clean", tmp_path / "study.yaml", "--yes")
    assert inputs.exists()


def test_two_studies_in_one_folder(tmp_path):
    first, second = tmp_path / "first.yaml", tmp_path / "second.yaml"
    for seed in 1, 2:
        out = run_in_process(f"seed: {seed}\n{SMALL}", tmp_path, name="first").path
    second.write_text(f"seed: 3\n{SMALL}".replace("small:", "small_too:"))
    assert "warning" not in invoke("status", first)
    assert f"holds the tables of another study, {first}" in invoke("status", second)
    fs.run(second, replace=True)

    assert f"Kept 4 files of another study, {first}" in invoke("clean", second, "--yes")
    assert len([*out.rglob("0-20*.h5")]) == 6
    assert "Deleted 2 files" in invoke("clean", first, "--yes")  # those of its first seed
    for study in first, second:
        assert invoke("status", study).split("\nsmall")[1].splitlines()[0].split()[-6:-4] == [
            "1",
            "0",
        ]

    first.unlink()
    [plan] = (line.strip() for line in invoke("clean", second).splitlines() if ".plan" in line)
    (out / plan).unlink()
    assert "Deleted 2 files" in invoke("clean", second, "--yes")
