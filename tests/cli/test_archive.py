"""`archive` and `export`: results for a stranger, and for MATLAB."""

import shutil
import socket
import subprocess
from zipfile import ZipFile

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from scipy.io import loadmat

import fairstream as fs
from studies import contents, invoke, run_in_process, study_of, write_methods

SOURCE = """
import os
from helper import SCALE

@fs.algorithm
def mine(problem):
    here = Path(__file__).parent
    share = np.loadtxt(here / "data" / "share.txt") * float((here / ".token").read_text())
    return problem.start * SCALE * share * (len(os.environ.get("LAB_KEY", "")) < 99)
"""
STUDY = """\
# Our study.
results: ../out
experiments:
  e:
    system: (2x2,1)^3
    snr_db: [0, 10]
    trials: 12
    algorithm: [mine.py:mine, eigen]
figures:
  rate: {x: snr_db, y: sum_rate, reference: theirs.csv}
"""
FILES = {
    "helper.py": "SCALE = 0.5",
    "data/share.txt": "0.9",
    ".token": "0.987654321",
    "theirs.csv": "curve,x,y\na,0,1",
    "notes.txt": "private",
    "data/other.txt": "private",
}


@pytest.fixture(scope="module")
def own(tmp_path_factory):
    folder = tmp_path_factory.mktemp("archive") / "project"
    (folder / "data").mkdir(parents=True)
    for name, text in FILES.items():
        (folder / name).write_text(text)
    write_methods(folder, SOURCE)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("LAB_KEY", "secret-value")
        return run_in_process(STUDY, folder, report=True)


def unpacked(results, folder, *options):
    printed = invoke("archive", results.path, folder / "a.zip", *options)
    with ZipFile(folder / "a.zip") as archive:
        archive.extractall(folder / "new")
        assert set(archive.namelist()) <= set(printed.splitlines())
    return folder / "new"


def everything_in(folder):
    """With the tables as text, since they are compressed."""
    tables = (pd.read_parquet(path).to_csv().encode() for path in folder.rglob("*.parquet"))
    return b"\n".join([*map(str.encode, contents(folder)), *contents(folder).values(), *tables])


def test_it_holds_what_was_read_and_nothing_private(own, tmp_path):
    new = unpacked(own, tmp_path)
    names = {name for name in contents(new) if not name.startswith("results/")}
    assert names == {
        "ARCHIVE.md",
        "study.yaml",
        "mine.py",
        "helper.py",
        "data/share.txt",
        "theirs.csv",
    }
    assert (new / "study.yaml").read_text() == STUDY.replace("results: ../out\n", "")
    guide = (new / "ARCHIVE.md").read_text()
    assert ".token" in guide and "$LAB_KEY" in guide and f"numpy=={np.__version__}" in guide
    whole = everything_in(new)
    for text in "secret-value", "0.987654321", "private", own.path.parent.name, "site-packages":
        assert text.encode() not in whole
    copy = fs.open_results(new / "results/study")
    assert set(own.jobs.host) == {socket.gethostname()} and copy.jobs.host.isna().all()
    assert_frame_equal(copy.summary, own.summary)
    assert contents(copy.path / "figures") == contents(own.path / "figures")
    copy.plot(x="snr_db", y="sum_rate")
    for ask in lambda: copy.trials, lambda: copy.rank("sum_rate"), lambda: copy.plot(cdf="jain"):
        with pytest.raises(fs.FairstreamError, match="made without --trials"):
            ask()
    assert "without --trials" in invoke("query", copy.path, "from trials", fails=True)


def test_a_stranger_replays_it_and_gets_the_same_numbers(own, tmp_path, capsys):
    new = unpacked(own, tmp_path, "--trials", "--inputs")
    (new / ".token").write_text(FILES[".token"])
    copy = fs.open_results(new / "results/study")
    assert_frame_equal(copy.trials, own.trials)
    assert contents(copy.path / "inputs") == contents(own.path / "inputs")
    row = copy.trials.iloc[5]
    again = copy.replay(row)
    assert fs.sum_rate(again.H, again.design) == pytest.approx(row.sum_rate)
    rerun = fs.run(new / "study.yaml")
    assert rerun.path == copy.path and (rerun.path / "shards").exists()
    assert_frame_equal(rerun.summary, own.summary)
    assert not capsys.readouterr().err


def test_a_file_that_has_changed_is_refused(own, tmp_path):
    shutil.copytree(own.path.parent, tmp_path / "copy")
    (tmp_path / "copy/project/data/share.txt").write_text("1")
    printed = invoke("archive", tmp_path / "copy/out", tmp_path / "a.zip", fails=True)
    assert "data/share.txt has changed" in printed and not (tmp_path / "a.zip").exists()
    assert "must end in .zip" in invoke("archive", own.path, tmp_path / "study.yaml", fails=True)


WITH_PATHS = """
@fs.algorithm
def mine(problem):
    list((Path(__file__).parent / "data").iterdir())
    return problem.start

@fs.metric
def cost(problem, design, *, path: Path):
    return np.full(len(problem.H), np.loadtxt(path))
"""


@pytest.mark.slow
def test_absolute_paths_become_relative(tmp_path):
    project, far = tmp_path / "project", tmp_path / "faraway"
    project.mkdir(), far.mkdir()
    np.save(far / "H.npy", fs.draw("(2x2,1)^3", 12, seed=5)[0])
    (project / "data").mkdir(), (project / "data/unread.txt").write_text("private")
    (project / "w.txt").write_text("2")
    write_methods(project, WITH_PATHS)
    channel = f"{{file: {far}/H.npy, axes: trial rx tx N M}}"
    keys = {"algorithm": f"{project}/mine.py:mine", "channel": channel, "stop": None}
    keys["metrics"] = f"mine.py:cost(path={project}/w.txt)"
    results = run_in_process(study_of(**keys), project, report=True)
    new = unpacked(results, tmp_path, "--trials", "--inputs")
    for text in "faraway", tmp_path.parent.name, "tmp-":
        assert text.encode() not in everything_in(new)
    assert not list(new.rglob("*.h5")) and "  elsewhere/H.npy" in (new / "ARCHIVE.md").read_text()
    printed = invoke("archive", results.path, tmp_path / "b.zip", "--inputs")
    assert "No inputs are packed for file=elsewhere/H.npy" in printed
    assert "The methods list the folder data" in printed
    archived = fs.open_results(new / "results/study").summary
    shutil.copytree(far, new / "elsewhere")
    assert_frame_equal(fs.run(new / "study.yaml").summary, archived)
    assert_array_equal(archived.sum_rate, results.summary.sum_rate)
    assert archived["cost(path=w.txt)"].tolist() == [2]


UPLINK = """
experiments:
  up:
    system: (4x(2,1)^2)^2
    link: up
    samples: 3
    snr_db: [0, 10]
    trials: 6
    channel: {csi_error: [0, 0.1]}
    algorithm: zf
    save_designs: true
    ber: {detector: hard}
"""
# The sum-rate of trial 2, from the channels and the design alone.
OCTAVE = """
load out.mat; d = designs(end); c = channels(d.channels); rate = 0;
for s = 1:3, for k = 1:4
  for j = 1:4
    g(j) = abs(d.V(:,1,k,s,2)' * c.H(:,:,j,c.transmitter(k),s,2)' * d.F(:,1,j,s,2))^2;
  end
  rate += log2(1 + g(k) / (1 + sum(g) - g(k))) / 3;
end, end
printf("%.12g %.12g %s", rate, ber_summary.errors(1) / ber_summary.bits(1), summary.channel{end})
"""


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    folder = tmp_path_factory.mktemp("export")
    results = run_in_process(UPLINK, folder)
    invoke("export", results.path, folder / "out.mat", "--experiment", "up", "--trials", 4)
    return results, folder


def test_an_export_has_matlabs_order_of_axes(exported):
    results, folder = exported
    found = loadmat(folder / "out.mat", simplify_cells=True)
    assert_array_equal(found["summary"]["sum_rate"], results.summary.sum_rate)
    assert list(found["users"]["link"]) == list(results.users.link)
    H, _ = results.inputs("up", 4, channel="csi_error=0.1")
    plain, estimated = found["channels"]
    assert estimated["H"].shape == (2, 4, 4, 2, 3, 4) and not plain["H_estimate"].size
    assert_array_equal(estimated["H"][:, :, 3, 1, 2, 1], H[1 * 3 + 2, 3, 1])
    assert [design["channels"] for design in found["designs"]] == [1, 1, 2, 2]
    for options, message in [
        (["--trials", 2], "go together"),
        (["--experiment", "up", "--trials", 7], "from 1 to 6"),
        (["--experiment", "down", "--trials", 1], "unknown experiment"),
    ]:
        assert message in invoke("export", results.path, folder / "x.mat", *options, fails=True)


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("octave"), reason="needs Octave")
def test_octave_finds_a_trials_rate_from_an_export(exported):
    results, folder = exported
    command = ["octave", "--no-gui", "--quiet", "--no-history", "--eval", OCTAVE]
    rate, ber, channel = subprocess.check_output(command, cwd=folder, text=True).split()
    expected = results.table("trials", csi_error=0.1, snr_db=10, trial=1).sum_rate.item()
    assert_allclose([float(rate), float(ber)], [expected, results.ber_summary.ber[0]])
    assert channel == "csi_error=0.1"
