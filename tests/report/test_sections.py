"""A report from kept sections, or from several cores, is the one that a fresh start gives."""

import shutil

import pytest

import fairstream as fs
from fairstream.report import build, sections
from fairstream.storage import layout
from studies import contents, flip_a_bit, run_in_process

STUDY = """\
results: out
experiments:
  first: &first {system: "(2x2,1)^3", snr_db: [0, 10], trials: 16, algorithm: eigen}
  second: {<<: *first, snr_db: [5, 20], algorithm: slnr}
figures:
  one: {from: first, x: snr_db, y: sum_rate, formats: [png]}
  two: {from: second, x: algorithm, y: sum_rate, curves: snr_db, formats: [png]}
"""


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    return run_in_process(STUDY, tmp_path_factory.mktemp("sections"), report=True).path.parent


@pytest.fixture
def made(monkeypatch):
    """The names of the figures that are drawn, and of the experiments that are compared."""
    names, make = set(), sections._make

    def recording(results, section):
        names.update(section.arguments[1:2] if section.page else section.arguments)
        return make(results, section)

    monkeypatch.setattr(sections, "_make", recording)
    return names


def assert_as_if_fresh(out, scratch, cores=1):
    scratch.mkdir()
    build.write_report(fs.open_results(out), scratch, cores)
    assert contents(scratch).items() <= contents(out).items()


@pytest.mark.parametrize(
    ("old", "new", "redone"),
    [
        ("[5, 20]", "[5, 20, 30]", {"two", "second"}),
        ("[0, 10]", "[0, 10, 30]", {"one", "first", "two", "second"}),  # the SNRs' colours move
        ("x: snr_db,", "x: snr_db, title: Rate,", {"one"}),
        ("algorithm: eigen", "algorithm: [eigen, zf]", {"one", "first", "two", "second"}),
    ],
)
def test_an_edit_redoes_the_sections_that_it_bears_on(finished, tmp_path, made, old, new, redone):
    copy = shutil.copytree(finished, tmp_path / "copy")
    out = run_in_process(STUDY.replace(old, new), copy, report=True).path
    assert made == redone and len([*(out / layout.SECTIONS).iterdir()]) == 5
    assert_as_if_fresh(out, tmp_path / "fresh")


def test_damaged_sections_are_made_again_and_cores_change_nothing(finished, tmp_path, made):
    copy = shutil.copytree(finished, tmp_path / "copy")
    paths = (copy / "out" / layout.SECTIONS).iterdir()
    sound, cut, flipped, swapped, _ = sorted(paths, key=lambda path: b"is_cut" in path.read_bytes())
    cut.write_bytes(cut.read_bytes()[:-9])
    content = bytearray(flipped.read_bytes())
    content[100] ^= 1
    flipped.write_bytes(content)
    shutil.copy(sound, swapped)
    (copy / "out" / layout.REPORT).unlink()
    out = run_in_process(STUDY, copy, report=True).path
    assert len(made) == 3
    assert_as_if_fresh(out, tmp_path / "fresh", cores=2)


def test_a_figure_of_damaged_trials_stops_the_report_and_is_drawn_after_the_repair(
    finished, tmp_path
):
    copy = shutil.copytree(finished, tmp_path / "copy")
    run_in_process(STUDY, copy)  # learns the copies' times
    flip_a_bit(part := copy / "out" / layout.TABLES["trials"])
    study = STUDY.replace("x: snr_db, y: sum_rate", "cdf: sum_rate")
    with pytest.raises(fs.FairstreamError, match="is damaged"):
        run_in_process(study, copy, report=True)
    part.unlink()
    out = run_in_process(study, copy, report=True).path
    assert (out / "figures/one.png").exists()


def test_damage_does_not_turn_the_papers_report_into_the_plain_one(finished, tmp_path, monkeypatch):
    results = fs.open_results(shutil.copytree(finished / "out", tmp_path / "out"))
    results.study["report"] = "paper"
    flip_a_bit(results.path / layout.TABLES["user_trials"])
    monkeypatch.setattr("fairstream.paper.reproduction.page_of", lambda _: results.user_trials)
    with pytest.raises(fs.FairstreamError, match="is damaged"):
        build.write_report(results, tmp_path)
