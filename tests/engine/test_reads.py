"""A user's method runs again exactly when something that it has read has changed."""

import json
import os
import shutil
import sys
import threading
from textwrap import dedent

import h5py
import numpy as np
import pandas as pd
import pytest

import fairstream as fs
from studies import invoke, run_in_process, study_of, write_methods

HERE = "import os, json, h5py\nfrom functools import cache\nHERE = Path(__file__).parent\n"


def write(folder, share, before=""):
    """The method `f` sends this share of the budgets, which are 30 in all."""
    method = f"@fs.algorithm\ndef f(problem):\n    return problem.start * float({share}) ** 0.5\n"
    write_methods(folder, f"{HERE}{dedent(before)}\n{method}")


def shards(folder):
    return {path: path.stat().st_mtime_ns for path in folder.glob("results/*/shards/*/*/*.h5")}


def shares(folder, **keys):
    summary = run_in_process(study_of(**{"algorithm": "mine.py:f"} | keys), folder).summary
    return (summary.total_power / 3 / 10 ** (summary.snr_db / 10)).round(9).tolist()


def status(folder):
    return invoke("status", folder / "study.yaml")


def save_hdf5(path, share):
    with h5py.File(path, "w") as file:
        file["share"] = share


def save_behind_link(folder, share):
    save_hdf5(folder / "w.h5", share)
    if not (folder / "links.h5").exists():
        with h5py.File(folder / "links.h5", "w") as file:
            file["share"] = h5py.ExternalLink("w.h5", "share")


def save_parquet(folder, share):
    (folder / "table").mkdir(exist_ok=True)
    pd.DataFrame({"share": [share]}).to_parquet(folder / "table/0.parquet")


def install(folder, name, source, requires=None):
    """As pip would. The folder's name does not show that it holds libraries."""
    (info := folder / f"installed/{name}-1.dist-info").mkdir(parents=True, exist_ok=True)
    (info / "RECORD").write_text(f"{name}.py,sha256={abs(hash(source))},1\n")
    (info / "METADATA").write_text(f"Requires-Dist: {requires}>=1\n" if requires else "")
    (info.parent / f"{name}.py").write_text(source)


def put_files(folder, share):
    (folder / "data").mkdir(exist_ok=True)
    for number in range(10):
        (folder / f"data/{number}").unlink(missing_ok=True)
    for number in range(round(10 * share)):
        (folder / f"data/{number}").touch()


# What the method sends, the code above it, how the share is changed, and what `status` then says.
# Names are put together from pieces where a text in the source must not give them away.
WAYS = {
    "at loading": (
        "SHARE",
        "SHARE = np.load(HERE / ('w' + '.npy'))",
        lambda folder, x: np.save(folder / "w.npy", x),
        "w.npy",
    ),
    "in a cached call": (
        "load()",
        "load = cache(lambda: json.loads((HERE / ('c' + '.json')).read_text()))",
        lambda folder, x: (folder / "c.json").write_text(json.dumps(x)),
        "c.json",
    ),
    "and saved back": (
        "(text := FILE.read_text(), FILE.write_text(text))[0]",
        "FILE = HERE / 'c.json'",
        lambda folder, x: (folder / "c.json").write_text(json.dumps(x)),
        "c.json",
    ),
    "by h5py": (
        "h5py.File(HERE / ('w' + '.h5'))['share'][()]",
        "",
        lambda folder, x: save_hdf5(folder / "w.h5", x),
        "w.h5",
    ),
    "by h5py, for writing too": (
        "read()",
        "def read():\n    with h5py.File(HERE / ('w' + '.h5'), 'a') as f: return f['share'][()]",
        lambda folder, x: save_hdf5(folder / "w.h5", x),
        "w.h5",
    ),
    "behind a link of HDF5": (
        "h5py.File(HERE / 'links.h5')['share'][()]",
        "",
        save_behind_link,
        "w.h5",
    ),
    "by another program": (
        "subprocess.check_output(f'cat w{problem.snr_db:g}.txt', shell=True, cwd=HERE)",
        "import subprocess",
        lambda folder, x: (folder / "w10.txt").write_text(str(x)),
        "w10.txt",
    ),
    "by pyarrow": (
        "pd.read_parquet(HERE / 'table').share[0]",
        "import pandas as pd",
        save_parquet,
        "0.parquet",
    ),
    "a folder": (
        "len(os.listdir(HERE / 'data')) / 10",
        "",
        put_files,
        "the list of files in data/",
    ),
    "a variable": (
        "os.getenv('SHA' + 'RE')",
        "",
        lambda folder, x: os.environ.update(SHARE=str(x)),
        "$SHARE",
    ),
    "a variable, in another program": (
        "subprocess.check_output(['printenv', 'SHARE'])",
        "import subprocess",
        lambda folder, x: os.environ.update(SHARE=str(x)),
        "$SHARE",
    ),
    "a library's library": (
        "outer.inner.SHARE",
        "import outer",
        lambda folder, x: [
            install(folder, "outer", "import inner", requires="inner"),
            install(folder, "inner", f"SHARE = {x}"),
        ],
        "the library inner",
    ),
}


@pytest.mark.parametrize("way", WAYS)
def test_a_change_of_what_was_read_gives_new_numbers(tmp_path, monkeypatch, way):
    share, before, change, name = WAYS[way]
    monkeypatch.setenv("SHARE", "")
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")
    change(tmp_path, 0.5)
    monkeypatch.syspath_prepend(tmp_path / "installed")
    write(tmp_path, share, before)
    assert shares(tmp_path) == [0.5]
    change(tmp_path, 0.2)
    assert f"1 shard: {name} changed" in status(tmp_path)
    assert shares(tmp_path) == [0.2]
    change(tmp_path, 0.5)
    assert "1 shard:" not in status(tmp_path)


def test_the_text_of_any_call_counts(tmp_path):
    for kind, share in ("open", 0.5), ("short", 0.2):
        write(tmp_path, f"fault({kind!r})", "fault = {'open': 0.5, 'short': 0.2}.get")
        assert shares(tmp_path) == [share]


def test_a_file_that_appears_is_noticed(tmp_path):
    reader = """
    def load():
        try:
            return (HERE / ("w" + ".txt")).read_text()
        except FileNotFoundError:
            return 1
    """
    write(tmp_path, "load()", reader)
    assert shares(tmp_path) == [1]
    (tmp_path / "w.txt").write_text("0.5")
    assert shares(tmp_path) == [0.5]


def test_a_variable_counts_only_for_the_method_that_reads_it_and_is_not_stored(
    tmp_path, monkeypatch
):
    monkeypatch.setenv("SHARE", "0.54321")
    write(tmp_path, "os.environ['SHARE']", "@fs.algorithm\ndef g(problem): return problem.start")
    assert shares(tmp_path, algorithm="[mine.py:f, mine.py:g]") == [0.54321, 1]
    files = (path for path in (tmp_path / "results").rglob("*") if path.is_file())
    assert not any(b"0.54321" in path.read_bytes() for path in files)
    monkeypatch.setenv("SHARE", "0.2")
    assert "1 shard: $SHARE changed" in status(tmp_path)


def test_only_our_own_variables_are_ignored(tmp_path, monkeypatch):
    write(tmp_path, "os.getenv('FAIRSTREAM_KEEP_GOING') and os.environ['FAIRSTREAM_SHARE']")
    for share in 0.5, 0.2:
        monkeypatch.setenv("FAIRSTREAM_KEEP_GOING", "0")
        monkeypatch.setenv("FAIRSTREAM_SHARE", str(share))
        assert shares(tmp_path) == [share]
    monkeypatch.setenv("FAIRSTREAM_KEEP_GOING", "1")
    assert "changed" not in status(tmp_path)


def test_what_a_method_writes_and_hidden_files_rerun_nothing(tmp_path):
    source = """
    import subprocess, tempfile

    @fs.algorithm
    def f(problem, *, folder: Path):
        with (HERE / "calls.txt").open("a") as log:
            log.write("called")
        np.save(HERE / f"last_{problem.snr_db}.npy", np.random.default_rng().uniform())
        with h5py.File(HERE / "log.h5", "a") as log:
            log[str(len(log))] = 1
        assert (HERE / "calls.txt").read_text() and os.listdir(HERE)
        with tempfile.TemporaryDirectory() as scratch:
            subprocess.run(["cp", folder / "w.txt", scratch], check=True)
            return problem.start * float(Path(scratch, "w.txt").read_text()) ** 0.5
    """
    write_methods(tmp_path, HERE + dedent(source))
    (tmp_path / "data").mkdir()
    (tmp_path / "data/w.txt").write_text("0.5")
    assert shares(tmp_path, algorithm="mine.py:f(folder=data)", snr_db=[0, 10]) == [0.5, 0.5]
    before = shards(tmp_path)
    for folder in tmp_path, tmp_path / "data":
        (folder / ".DS_Store").write_text("icons")
    assert shares(tmp_path, algorithm="mine.py:f(folder=data)", snr_db=[0, 10]) == [0.5, 0.5]
    assert shards(tmp_path) == before


BY_SNR = "load = cache(lambda snr: (HERE / (f'{snr:g}' + '.txt')).read_text())"


def put_shares_by_snr(folder):
    for snr_db, share in (0, 0.5), (10, 0.4), (20, 0.3):
        (folder / f"{snr_db}.txt").write_text(str(share))


def test_what_only_later_trials_read_is_added_also_behind_a_shared_cache(tmp_path):
    other = "\n@fs.algorithm\ndef g(problem): return problem.start * float(load(problem.snr_db))"
    write(tmp_path, "load(problem.snr_db)", BY_SNR + other)
    put_shares_by_snr(tmp_path)
    keys = {"algorithm": "[mine.py:f, mine.py:g]", "snr_db": [0, 10, 20]}
    assert shares(tmp_path, **keys) == [0.5, 0.4, 0.3, 0.25, 0.16, 0.09]
    assert "shards:" not in status(tmp_path)
    (tmp_path / "20.txt").write_text("0.1")
    assert "6 shards: 20.txt changed" in status(tmp_path)
    assert shares(tmp_path, **keys) == [0.5, 0.4, 0.1, 0.25, 0.16, 0.01]

    # Without its records, a folder is no less right.
    shutil.rmtree(tmp_path / "results/study/.run")
    (tmp_path / "10.txt").write_text("0.2")
    assert shares(tmp_path, **keys) == [0.5, 0.2, 0.1, 0.25, 0.04, 0.01]


@pytest.mark.slow
@pytest.mark.parametrize(("by", "cores"), [("command", 1), ("command", 2), ("snakemake", 2)])
def test_every_way_of_running_plans_again(lab, by, cores):
    model = """
    @fs.channel
    def model(draw):
        H = draw.normal(*draw.system.channel_shape)
        return H * float(Path("ga" + "in").read_text()) if draw.trials[-1] > 4 else H
    """
    write(lab.folder, "load(problem.snr_db)", BY_SNR + dedent(model))
    put_shares_by_snr(lab.folder)
    (lab.folder / "gain").write_text("1")
    keys = {"fairness": "none", "ber": False, "channel": {"model": "mine.py:model"}}
    lab.write(algorithm="mine.py:f", snr_db=[0, 10], **keys).launch(by=by, cores=cores)
    assert lab.open().summary.total_power.tolist() == pytest.approx([1.5, 12])
    assert by == "snakemake" or "sum_rate ± se" in lab.output
    assert not lab.launch()
    (lab.folder / "10.txt").write_text("0.1")
    lab.launch(by=by, cores=cores)
    assert lab.open().summary.total_power.tolist() == pytest.approx([1.5, 3])


def test_a_method_that_always_reads_something_new_is_refused(tmp_path):
    reader = """
    def load():
        try:
            return (HERE / os.urandom(8).hex()).read_text()
        except FileNotFoundError:
            return 1
    """
    write(tmp_path, "load()", reader)
    with pytest.raises(fs.FairstreamError, match="reads something new each time"):
        shares(tmp_path)


def test_each_value_of_a_path_parameter_counts_by_itself(tmp_path):
    source = (
        "@fs.algorithm\ndef f(problem, *, w: Path): return problem.start * float(w.read_text())"
    )
    write_methods(tmp_path, source)
    for name in "a", "b":
        (tmp_path / name).write_text("0.5")
    assert shares(tmp_path, algorithm="{name: 'mine.py:f', w: [a, b]}") == [0.25, 0.25]
    (tmp_path / "a").write_text("0.2")
    assert "1 shard: a changed" in status(tmp_path)


def test_a_relative_path_starts_where_the_run_does(tmp_path, monkeypatch):
    write(tmp_path, "Path('w' + '.txt').read_text()")
    for name, share in ("a", 0.5), ("b", 0.2):
        (tmp_path / name).mkdir()
        (tmp_path / name / "w.txt").write_text(str(share))
        monkeypatch.chdir(tmp_path / name)
        assert shares(tmp_path) == [share]


@pytest.mark.new_process
def test_one_files_setting_reaches_neither_another_file_nor_the_caller(tmp_path):
    write(tmp_path, "os.environ.get('LEAK', 1)")
    source = "import os\nos.environ['LEAK'] = '0.1'\n@fs.algorithm\ndef f(p): return p.start"
    write_methods(tmp_path, source, "first.py")
    assert shares(tmp_path, algorithm="[first.py:f, mine.py:f]") == [1, 1]
    assert "LEAK" not in os.environ


@pytest.mark.new_process
def test_a_file_is_spared_what_the_caller_has_done_to_a_library(tmp_path, monkeypatch):
    write(tmp_path, "np.euler_gamma")
    right = round(np.euler_gamma, 9)
    monkeypatch.setattr(np, "euler_gamma", 0.1)
    assert shares(tmp_path) == [right]


def mapping(*algorithms, **keys):
    experiment = {"system": "(2x2,1)^3", "snr_db": 10, "trials": 12, "stop": "iter=1"} | keys
    return {
        "experiments": {f"e{n}": experiment | {"algorithm": x} for n, x in enumerate(algorithms)}
    }


@pytest.fixture
def imported(tmp_path, monkeypatch):
    """A method and its helper, as a notebook would import them."""
    (tmp_path / "patched_helper.py").write_text("SHARE = 1\ndef scale(F): return F * SHARE**0.5")
    source = "from patched_helper import scale\n@fs.algorithm\ndef f(p): return scale(p.start)"
    write_methods(tmp_path, source, "patched.py")
    monkeypatch.syspath_prepend(tmp_path)
    yield __import__("patched").f, __import__("patched_helper")
    for name in "patched", "patched_helper":
        del sys.modules[name]


@pytest.mark.parametrize("cores", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_an_object_runs_as_it_is_now(tmp_path, imported, cores):
    method, helper = imported
    for helper.SHARE in (0.5, 0.2)[cores - 1 :]:
        results = fs.run(mapping(method), results=tmp_path / "out", cores=cores)
        assert results.summary.total_power.item() == pytest.approx(30 * helper.SHARE)
    assert not any(b"cloudpickle" in x.read_bytes() for x in results.path.rglob("*") if x.is_file())


@pytest.mark.new_process
def test_an_object_and_a_file_go_together(tmp_path, monkeypatch, imported):
    method, helper = imported
    helper.SHARE = 0.5
    monkeypatch.chdir(tmp_path)
    write(tmp_path, 0.2, "@fs.metric\ndef spent(problem, design): return design.powers.sum((1, 2))")
    halved = fs.rule(lambda problem, design: design.F * 0.5**0.5)
    study = mapping(method, "mine.py:f", metrics="mine.py:spent", fairness=["none", halved])
    assert fs.run(study).summary.spent.tolist() == pytest.approx([15, 7.5, 6, 3])


@pytest.mark.new_process
def test_an_object_that_would_change_on_its_way_is_refused(monkeypatch):
    lock = threading.Lock()
    with pytest.raises(fs.FairstreamError, match=r"cannot send <lambda>.*lock"):
        fs.run(mapping(fs.algorithm(lambda problem: lock and problem.start)), cores=2)
    monkeypatch.setattr(np, "euler_gamma", 0.1)
    with pytest.raises(fs.FairstreamError, match="other numbers in another process"):
        fs.run(mapping(fs.algorithm(lambda problem: problem.start * np.euler_gamma)), cores=2)


def test_two_starts_of_one_name_are_refused():
    def scaled(share):
        return fs.algorithm(lambda problem: problem.start * share**0.5)

    @fs.algorithm
    def keep(problem):
        while True:
            yield problem.start

    with pytest.raises(fs.FairstreamError, match="two different methods are named keep"):
        fs.run(mapping(keep.using(start=scaled(1)), keep.using(start=scaled(0.5))))
    same = keep.using(start=scaled(0.5))
    assert fs.run(mapping(same, same)).summary.total_power.tolist() == pytest.approx([15, 15])
