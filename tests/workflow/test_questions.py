"""Snakemake's own summaries, graphs and lists, on a new, a finished and an edited study."""

import csv
import re
import zipfile

import pytest

import fairstream as fs
from lab import assert_same_answer

pytestmark = pytest.mark.slow

OUT = "results/study/"
NAMING_RULES = {"parquet_files", "hdf5_file", "report_page"}
EDIT = {"snr_db": [10, 25]}


def ask(lab, *options):
    """Without --cores, which no question needs."""
    code, output = lab.attempt(*options, by="snakemake", target=None)
    assert code == 0 and "Traceback" not in output, output
    return output


def summary(lab, option="--detailed-summary"):
    lines = [line for line in ask(lab, option).splitlines() if "\t" in line]
    rows = csv.DictReader(lines, delimiter="\t", quoting=csv.QUOTE_NONE)
    return {row["output_file"].removeprefix(OUT): row for row in rows}


def jobs(lab):
    """Each job of `--dag`, and whether it is to run."""
    nodes = re.findall(r'label = "(.*?)".*style="(.*?)"', ask(lab, "--dag"))
    return {label: "dashed" not in style for label, style in nodes}


def pending(rows, rule):
    return [name for name, x in rows.items() if (x["rule"], x["plan"]) == (rule, "update pending")]


def test_a_new_study(base, lab):
    rows = summary(lab)
    assert {(row["status"], row["plan"]) for row in rows.values()} == {
        ("missing", "update pending")
    }
    assert {"summary.parquet", "report.html"} < set(rows)
    [stamp] = pending(rows, "shard")
    assert re.fullmatch(r".run/shard/dia_max_sinr_4x4-2-3_10dB_[0-9a-f]{8}.done", stamp)
    assert (base.results / stamp).exists()  # another run, in another folder, gave it this name
    rules = set(re.findall(r'label = "(\w+)"', ask(lab, "--rulegraph")))
    assert rules == {"inputs", "shard", "aggregate", "hdf5", "report", "all"} | NAMING_RULES
    ask(lab, "--report", "about.html")
    assert (lab.folder / "about.html").exists() and not lab.shards()


def test_the_command_writes_snakemakes_report_where_the_user_is(done):
    ours = (done.results / "report.html").read_bytes()
    done.launch("--report", "report.html", target=None)
    assert (done.folder / "report.html").exists()
    assert (done.results / "report.html").read_bytes() == ours


def test_a_finished_study(done):
    rows = summary(done)
    assert {(row["status"], row["plan"]) for row in rows.values()} == {("ok", "no update")}
    assert set(done.shards()) < set(rows)
    [shard] = (row for row in rows.values() if row["rule"] == "shard")
    assert "job shard dia_max_sinr" in shard["shellcmd"]
    assert (done.folder / shard["log-file(s)"]).exists()
    assert "Missing metadata" not in ask(done, "--report", "about.zip")
    with zipfile.ZipFile(done.folder / "about.zip") as report:
        assert any(name.endswith("summary.csv") for name in report.namelist())
        assert b'"rule": "shard"' in report.read("about/report.html")


def test_an_edited_study(done):
    rows = summary(done.write(**EDIT))
    assert "summary.parquet" in pending(rows, "parquet_files")
    assert pending(rows, "hdf5_file") == ["results.h5"]
    assert rows["report.html"]["plan"] == "update pending"
    assert {rows[name]["plan"] for name in done.shards()} == {"no update"}
    shards = {label: is_due for label, is_due in jobs(done).items() if label.startswith("shard")}
    assert {re.search(r"\d+dB", x)[0]: shards[x] for x in shards} == {"10dB": False, "25dB": True}
    assert f"{OUT}summary.parquet" in ask(done, "--list-changes", "params")
    assert not pending(summary(done.write(), "--summary"), "parquet_files")  # the edit is undone


@pytest.mark.parametrize("kind", ["input", "code"])
def test_list_changes(done, kind):
    assert OUT not in ask(done, "--list-changes", kind)
    done.edit("methods/algorithms/dia.py", "NULL = 1e-10", "NULL = 0.3")
    assert f"{OUT}.run/tables.done" in ask(done, "--list-changes", kind)


def test_snakemake_knows_the_jobs_of_a_run_from_python(lab):
    lab.run()
    due = {label.partition("\\")[0]: is_due for label, is_due in jobs(lab).items()}
    assert [due[rule] for rule in ("inputs", "shard", "aggregate", "report")] == [0, 0, 0, 1]


def test_delete_all_output_leaves_a_users_files_and_a_run_starts_again(base, done):
    (done.results / "tables/mine.csv").touch()
    ask(done, "--delete-all-output")
    left = [path for path in done.results.rglob("*") if path.is_file() and ".run" not in path.parts]
    assert {path.name for path in left} == {"mine.csv", "README.md", "fairstream.json"}
    with pytest.raises(fs.FairstreamError, match="no finished results"):
        done.open()
    assert len(done.run()) == 4
    assert_same_answer(done.open(), base.open())


@pytest.mark.parametrize(
    ("by", "target"),
    [
        ("snakemake", "summary.parquet"),
        ("snakemake", f"{OUT}trials/part-000000.parquet"),
        ("command", f"{OUT}summary.parquet"),
    ],
)
def test_a_table_as_the_target_is_never_stale(done, by, target):
    assert done.write(trials=48).launch(by=by, target=target) == []
    assert set(done.open().summary.trials) == {48}


def test_a_deleted_shard_comes_back_under_its_jobs_old_name(base, done):
    for name in done.shards():
        (done.results / name).unlink()
    assert len(done.launch(by="snakemake")) == 4
    assert len([*done.results.glob(".run/shard/*.done")]) == 1
    assert_same_answer(done.open(), base.open())
