"""Changing any input of a shard changes its identity."""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import numpy as np
import pytest
import yaml

import fairstream as fs
from fairstream.engine.inventory import Inventory
from fairstream.engine.planner import make_draft
from fairstream.engine.probe import with_records
from fairstream.processes import in_child
from studies import CONFIG, invoke, run_in_process, run_methods, study_of, write_methods

SOURCE = """
@fs.algorithm
def ensemble(problem, *, files: list[Path], weights: dict[str, Path] = {"b": Path("b.txt")}):
    return problem.start * float(files[0].read_text()) * float(weights["b"].read_text())


@fs.algorithm
def checkpoint(problem, *, folder: Path):
    return problem.start * float((folder / "best" / "w.txt").read_text())


class Found(Exception):
    pass


@fs.algorithm
def by_exception(problem):
    try:
        raise Found(problem.start * 0.5)
    except Found as found:
        return found.args[0]
"""


def power(folder, algorithm, source=SOURCE):
    return run_methods(folder, source, algorithm=f"mine.py:{algorithm}").summary.total_power[0]


def test_files_in_containers_are_watched(tmp_path):
    for a, b in (1, 1), (0.5, 1), (0.5, 0.2):
        (tmp_path / "a.txt").write_text(str(a))
        (tmp_path / "b.txt").write_text(str(b))
        assert power(tmp_path, "ensemble(files=[a.txt])") == pytest.approx(30 * (a * b) ** 2)


@pytest.fixture
def checkpoints(tmp_path):
    for name, value in ("best", 0.5), ("last", 0.1):
        (tmp_path / "ck" / name).mkdir(parents=True)
        (tmp_path / "ck" / name / "w.txt").write_text(str(value))
    return tmp_path / "ck"


def test_swapped_subfolders_are_noticed(tmp_path, checkpoints):
    assert power(tmp_path, "checkpoint(folder=ck)") == pytest.approx(7.5)
    for old, new in ("best", "spare"), ("last", "best"), ("spare", "last"):
        (checkpoints / old).rename(checkpoints / new)
    assert power(tmp_path, "checkpoint(folder=ck)") == pytest.approx(0.3)


def test_a_linked_folder_is_watched(tmp_path, checkpoints):
    (checkpoints / "best").rename(tmp_path / "elsewhere")
    (checkpoints / "best").symlink_to(tmp_path / "elsewhere")
    (checkpoints / "loop").symlink_to(checkpoints)
    assert power(tmp_path, "checkpoint(folder=ck)") == pytest.approx(7.5)
    (tmp_path / "elsewhere/w.txt").write_text("0.2")
    assert power(tmp_path, "checkpoint(folder=ck)") == pytest.approx(1.2)
    (checkpoints / "best").unlink()
    (checkpoints / "best").symlink_to("last")
    assert power(tmp_path, "checkpoint(folder=ck)") == pytest.approx(0.3)


def test_a_number_that_is_raised_counts_as_code(tmp_path):
    assert power(tmp_path, "by_exception") == pytest.approx(7.5)
    assert power(tmp_path, "by_exception", SOURCE.replace("* 0.5", "* 0.1")) == pytest.approx(0.3)


EXTENSION = """
#include <Python.h>
double share(void) { return SHARE; }
static PyObject *get(PyObject *self, PyObject *none) { return PyFloat_FromDouble(SHARE); }
static PyMethodDef methods[] = {{"share", get, METH_NOARGS, NULL}, {NULL}};
static struct PyModuleDef module = {PyModuleDef_HEAD_INIT, "NAME", NULL, -1, methods};
PyMODINIT_FUNC PyInit_NAME(void) { return PyModule_Create(&module); }
"""
LOADING = {
    "imported": "import imported\nshare = imported.share",
    "lazy": "def share():\n    import lazy\n    return lazy.share()",
    "linked": "import ctypes\nshare = ctypes.CDLL(next(Path(__file__).parent.glob('*.so'))).share\n"
    "share.restype = ctypes.c_double",
}


def status_elsewhere(folder, **environment):
    command = [sys.executable, "-m", "fairstream", "status", "study.yaml"]
    return subprocess.check_output(command, cwd=folder, env=os.environ | environment, text=True)


@pytest.mark.skipif(not shutil.which("cc"), reason="no C compiler")
@pytest.mark.parametrize("name", LOADING)
@pytest.mark.slow
def test_compiled_code_is_watched(tmp_path, name):
    def build(share):
        (tmp_path / "code.c").write_text(EXTENSION.replace("NAME", name))
        include = sysconfig.get_path("include")
        command = ["cc", "-shared", "-fPIC", f"-DSHARE={share}", f"-I{include}", "code.c"]
        subprocess.run([*command, "-o", f"{name}.so"], cwd=tmp_path, check=True)

    source = LOADING[name] + "\n@fs.algorithm\ndef f(problem):\n    return problem.start * share()"
    build(0.5)
    assert power(tmp_path, "f", source) == pytest.approx(7.5)
    build(0.1)
    assert f"1 shard: {name}.so changed" in invoke("status", tmp_path / "study.yaml")
    assert power(tmp_path, "f", source) == pytest.approx(0.3)
    fs.check(f"{tmp_path}/mine.py:f", system="(2x2,1)^3")
    (tmp_path / f"{name}.so").unlink()  # which is loaded
    build(0.2)
    with pytest.raises(fs.FairstreamError, match="Restart Python"):
        fs.check(f"{tmp_path}/mine.py:f", system="(2x2,1)^3")


def test_a_package_that_is_installed_again_from_a_local_folder_is_noticed(tmp_path, monkeypatch):
    (info := tmp_path / "site-packages/built-1.dist-info").mkdir(parents=True)
    (info / "direct_url.json").write_text('{"url": "file:///built", "dir_info": {}}')
    (info / "RECORD").write_text("built.py,sha256=one,1\n")
    (info.parent / "built.py").write_text("SHARE = 0.5")
    monkeypatch.syspath_prepend(info.parent)
    source = "import built\n@fs.algorithm\ndef f(problem):\n    return problem.start * built.SHARE"
    assert power(tmp_path, "f", source) == pytest.approx(7.5)
    (info / "RECORD").write_text("built.py,sha256=two,1\n")
    assert "1 shard: the library built changed" in invoke("status", tmp_path / "study.yaml")


EXPERIMENT = {
    "system": "(2x2,1)^3",
    "power_dbm": 10,
    "noise_dbm": 0,
    "trials": 4,
    "algorithm": "wmmse(start=start.py:f)",
    "stop": "rate=0.1",
    "fairness": "rule.py:f",
    "metrics": "metric.py:f",
    "ber": {"detector": "ml_whitened(csi=truth)"},
    "channel": {"model": "model.py:f", "layout": "layout.py:f", "path_loss": "loss.py:f"},
}
FILES = {
    "start.py": "@fs.algorithm\ndef f(problem): return problem.start * 0.5",
    "rule.py": "@fs.rule\ndef f(problem, design): return design.F * 0.5",
    "metric.py": "@fs.metric\ndef f(problem, design): return problem.trials * 0.5",
    "model.py": "@fs.channel\ndef f(draw): return draw.normal(3, 3, 2, 2) * 0.5",
    "layout.py": "@fs.layout\ndef f(draw): return draw.uniform(3, 2), draw.uniform(3, 2) * 0.5",
    "loss.py": "@fs.path_loss\ndef f(distance_m): return distance_m * 0.5",
}
# Another value for every key that bears on a number.
CHANGES = {
    "Experiment": {
        "system": "(2x2,2)^3",
        "power_dbm": 11,
        "noise_dbm": 1,
        "budget_db": [0, 0, 1],
        "weights": [1, 1, 2],
        "trials": 5,
        "algorithm": "wmmse(start=start.py:f,momentum=true)",
        "stop": "rate=0.2",
        "starts": 2,
        "fairness": "none",
        "metrics": "tdma",
        "max_iterations": 7,
        "trace": 1,
        "link": "up",
        "samples": 2,
    },
    "Ber": {"modulation": "bpsk", "detector": "ml", "interference": False, "symbols": 2},
    "ChannelSweep": {
        "rician_k": 1,
        "tx_correlation": 0.5,
        "rx_correlation": 0.5,
        "gain_db": [[0, 0, 0], [0, 0, 0], [0, 0, 1]],
        "cross_gain_db": -1,
        "direct_gain_db": 1,
        "shadowing_db": 1,
        "csi_error": 0.1,
        "estimator": "estimator.py:f",
        "sites": 2,
        "model": "rayleigh",
        "layout": "pairs",
        "path_loss": "itu1411",
    },
}
OF_A_FILE = {
    "conjugate": True,
    "estimate": "other.npy",
    "side": {"G": "H.npy"},
    "file": "other.npy",
    "axes": "trial tx rx N M",
    "values": "power",
    "variable": "G",
}
# Each with the keys that it needs, and two values.
OF_AN_ESTIMATE = {
    "mean_power": ({"csi_error": 0.1}, "overall", "by_trial"),
    "error_variance": ({"estimate": "other.npy"}, 0.1, 0.2),
}
# They hold other keys, stand for other keys, or say how much to run and what to keep.
WITHOUT_NUMBERS = {
    *("ber", "channel", "snr_db", "min_errors", "precision", "shard_trials"),
    *("label", "judge_by", "allow_zeros", "save_inputs", "save_trials", "save_designs"),
}


def write(folder, experiment, seed=1):
    (folder / "study.yaml").write_text(
        yaml.safe_dump({"seed": seed, "experiments": {"e": experiment}})
    )


def is_up_to_date(folder):
    plan = with_records(make_draft(folder / "study.yaml", {}, isolate=None), in_child)
    return not Inventory(plan).missing().shards


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    for name, source in FILES.items():
        write_methods(folder, source, name)
    write_methods(folder, "@fs.estimator\ndef f(draw, H): return H", "estimator.py")
    write(folder, EXPERIMENT)
    run_in_process((folder / "study.yaml").read_text(), folder)
    return folder


@pytest.fixture
def copy(finished, tmp_path):
    folder = shutil.copytree(finished, tmp_path / "copy")
    assert is_up_to_date(folder)
    return folder


def test_every_key_of_a_study_is_accounted_for():
    sections = json.loads((CONFIG / "study.schema.json").read_text())["$defs"]
    others = *OF_A_FILE, *OF_AN_ESTIMATE, *WITHOUT_NUMBERS
    for section, changes in CHANGES.items():
        assert set(sections[section]["properties"]) <= {*changes, *others}


def test_every_key_counts(copy):
    for section, changes in CHANGES.items():
        for key, value in changes.items():
            change = {key: value} | ({"mean_power": "overall"} if key == "csi_error" else {})
            if parent := {"Ber": "ber", "ChannelSweep": "channel"}.get(section):
                change = {parent: EXPERIMENT[parent] | change}
            write(copy, EXPERIMENT | change)
            assert not is_up_to_date(copy), key
    write(copy, EXPERIMENT, seed=2)
    assert not is_up_to_date(copy)


def test_every_key_of_a_channel_file_counts(tmp_path):
    gains = np.random.default_rng(1).uniform(size=(2, 12, 3, 3, 2, 2))
    for name in "H.npy", "other.npy":
        with (tmp_path / name).open("wb") as file:
            np.savez(file, H=gains[0] + len(name), G=gains[1])
    channel = {"file": "H.npy", "axes": "trial rx tx N M", "values": "amplitude"}
    run_in_process(study_of(algorithm="dia", channel=channel), tmp_path)
    assert is_up_to_date(tmp_path)
    for key, value in OF_A_FILE.items():
        study = study_of(algorithm="dia", channel=channel | {key: value})
        (tmp_path / "study.yaml").write_text(study)
        assert not is_up_to_date(tmp_path), key
    for key, (others, *values) in OF_AN_ESTIMATE.items():
        sources = set()
        for value in values:
            keys = {"samples": 4, "trials": 3, "channel": channel | others | {key: value}}
            (tmp_path / "study.yaml").write_text(study_of(algorithm="dia", **keys))
            sources |= make_draft(tmp_path / "study.yaml", {}, isolate=None).sources.keys()
        assert len(sources) == 2, key


@pytest.mark.parametrize("name", FILES)
def test_the_code_of_every_role_counts(copy, name):
    write_methods(copy, FILES[name].replace("0.5", "0.25"), name)
    assert not is_up_to_date(copy)


@pytest.mark.parametrize("name", ["ml_whitened.py", "ml.py", "wmmse.py"])
@pytest.mark.slow
def test_the_code_of_built_in_methods_counts(copy, tmp_path, name):
    package = shutil.copytree(Path(fs.__file__).parent, tmp_path / "edited/fairstream")
    [file] = package.rglob(name)
    file.write_text(file.read_text() + "\nEDITED = 1\n")
    assert f"{name} changed" in status_elsewhere(copy, PYTHONPATH=str(package.parent))
