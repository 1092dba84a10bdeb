"""The less usual ways to keep channels, precoder files, and channel files in a run."""

import struct
import tracemalloc
from itertools import combinations
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy.io import savemat

import fairstream as fs
from fairstream.channels import files as channel_files
from fairstream.engine.advice import warnings_of
from fairstream.engine.inventory import Inventory
from fairstream.engine.planner import make_plan
from fairstream.engine.tasks import Task
from fairstream.engine.work import run_task
from fairstream.model.system import System
from fairstream.storage.folder import claim
from studies import run_in_process

DATA = Path(__file__).parents[1] / "data" / "channel-files" / "kinds"
TRUTH = dict(np.load(DATA / "truth.npz"))
SYSTEMS = {"H": "(5x3,1)^2", "miso": "(4x1,1)^2", "gains": "(1x1,1)^3"}
H, SYSTEM, GAINS = TRUTH["H"], SYSTEMS["H"], TRUTH["gains"]
MATLAB = H.transpose(3, 4, 1, 2, 0)
KINDS = [
    ("imaginary_beside.npz", "H", {}),
    ("parts_apart.mat", "H", {}),
    ("parts_apart.mat", "H", {"variable": ["Hr", "Hi"]}),
    ("parts_last.npy", "H", {"axes": "trial rx tx N M part"}),
    ("ofdm.npy", "H", {"axes": "trial rx N tx M sample sample"}),
    ("squeezed_miso.npy", "miso", {"axes": "trial rx tx M"}),
    ("in_struct.mat", "H", {}),
    ("in_struct.mat", "H", {"variable": "data.H"}),
    ("power_gains.h5", "gains", {"axes": "trial rx tx", "values": "power"}),
    ("complex_text.csv", "H", {}),
]

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def assert_reads(path, expected=H, system=SYSTEM, **options):
    np.testing.assert_allclose(fs.load_channels(path, system, **options), expected, 1e-14)


def assert_refused(message, path, system=SYSTEM, **options):
    with pytest.raises(fs.FairstreamError) as caught:
        fs.load_channels(path, system, **options)
    assert message in str(caught.value)


def study_of(channel, system=SYSTEM, trials=4, snr_db=10):
    keys = {"system": system, "trials": trials, "snr_db": snr_db, "channel": channel}
    return f"experiments:\n  a: {keys | {'algorithm': 'max_sinr', 'stop': 'iter=1'}}\n"


def plan_of(folder, *arguments, **keys):
    (folder / "study.yaml").write_text(study_of(*arguments, **keys))
    return make_plan(folder / "study.yaml")


@pytest.mark.parametrize(("name", "truth", "options"), KINDS)
def test_each_kind_from_python_and_in_a_study(tmp_path, name, truth, options):
    expected, system = TRUTH[truth], SYSTEMS[truth]
    assert_reads(DATA / name, expected, system, **options)
    assert_reads(DATA / name, expected, None, **options)
    samples = 2 if name == "ofdm.npy" else 1
    study = study_of({"file": str(DATA / name), **options}, system, len(expected) // samples)
    np.testing.assert_allclose(run_in_process(study, tmp_path).inputs("a")[0], expected, 1e-14)


@pytest.mark.parametrize(
    "names",
    [
        "H_r H_i",
        "real_H imag_H",
        "H Him",
        "G G_imaginary",
        "HReal HImag",
        "H_real_part H_imag_part",
    ],
)
def test_parts_are_found_by_their_names(tmp_path, names):
    np.savez(tmp_path / "H.npz", **dict(zip(names.split(), (H.real, H.imag), strict=True)))
    assert_reads(tmp_path / "H.npz")


def test_no_imaginary_part_is_dropped_or_guessed(tmp_path):
    path = tmp_path / "H.npz"
    np.savez(path, H=abs(H), H_re=H.real, H_im=H.imag)
    assert_refused("[H_re, H_im] to join", path)
    np.savez(path, H=H.real, Hi=H.imag)
    assert_refused("[H, Hi] to join", path)
    assert_reads(path, H.real, variable=["H"])
    assert_refused("[Hr, Hi] to join", DATA / "parts_apart.mat", variable="Hr")
    np.savez(path, H=H, H_imag=H.imag, Hr=2 * H, Hi=3 * H)
    assert_reads(path)
    assert_reads(path, 3 * H, variable="Hi")
    assert_refused("real arrays of one shape", path, variable=["Hr", "Hi"])
    assert_refused("[real part, imaginary part]", path, variable=["H", "Hr", "Hi"])


def test_any_range_of_trials_over_several_axes(tmp_path):
    values = np.arange(1, 25).reshape(2, 3, 4, 1, 1) * H[0, :, :, 0, 0]
    np.save(tmp_path / "H.npy", values.transpose(0, 3, 1, 4, 2))
    file = channel_files.open_channels(tmp_path / "H.npy", axes="trial rx sample tx sample")
    for start, stop in combinations(range(25), 2):
        assert np.array_equal(
            file.read(range(start, stop)), values.reshape(24, 2, 2, 1, 1)[start:stop]
        )


def test_named_axes_need_not_be_square(tmp_path):
    np.save(tmp_path / "H.npy", H[:, :, :1])
    assert_reads(tmp_path / "H.npy", H[:, :, :1], None, axes="trial rx tx N M")
    assert_refused("does not fit", tmp_path / "H.npy", axes="trial rx tx N M")


def test_gains(tmp_path):
    path, options = tmp_path / "G.npy", {"system": "(1x1,1)^3", "axes": "trial rx tx"}
    with pytest.warns(UserWarning, match="no negative or complex entry"):
        fs.load_channels(DATA / "power_gains.h5", **options)
    assert_reads(DATA / "power_gains.h5", GAINS**2, **options, values="amplitude")
    decibels, expected = 20 * np.log10(GAINS.real[..., 0, 0]), GAINS.copy()
    decibels[0, 0, 1], expected[0, 0, 1] = -np.inf, 0
    np.save(path, decibels)
    assert_reads(path, expected, **options, values="dB")
    assert_refused("a power is real", DATA / "imaginary_beside.npz", values="power")
    assert_refused("Did you mean 'power'", path, values="powr")
    unequal = System.parse("(2x1,1)(1x1,1)")
    np.save(path, -20.0 * unequal.channel_mask)
    assert_reads(path, 0.1 * unequal.channel_mask[None], unequal, axes="rx tx N M", values="db")


@pytest.mark.parametrize("form", ["({}{:+}j)", "{} + {}i", "{}{:+}im", "{}{:+}*I"])
def test_complex_text(tmp_path, form):
    rows = [
        ";".join([*map(str, index), form.format(value.real, value.imag)])
        for index, value in np.ndenumerate(H)
    ]
    text = "\n".join(["trial;rx;tx;row;col;H", *rows])
    for content in text, text.replace(".", ","):
        (tmp_path / "H.csv").write_text(content + "\n")
        assert_reads(tmp_path / "H.csv")


@pytest.mark.parametrize("text", ["(1.5)", "(1,5)", "1+2k"])
def test_doubtful_complex_text_is_refused(tmp_path, text):
    (tmp_path / "H.csv").write_text(f"rx;tx;row;col;value\n0;0;0;0;{text}\n")
    assert_refused("line 2: value is", tmp_path / "H.csv")


def test_unfinished_files_are_refused(tmp_path):
    assert_refused("trial 3", DATA / "unfinished.h5")
    np.save(tmp_path / "H.npy", np.concatenate([H, 0 * H]))
    assert_refused("from trial 4 on", tmp_path / "H.npy")
    with h5py.File(tmp_path / "H.h5", "w") as file:
        file.create_dataset("H", H.shape, complex, chunks=(1, 1, 2, 3, 5))
        file["H"][:, 0], file["H"][[0, 2, 3], 1] = H[:, 0], H[[0, 2, 3], 1]
    assert_refused("trial 1, rx 1, tx 0, row 0, col 0 (counted from 0) is NaN", tmp_path / "H.h5")
    np.save(tmp_path / "H.npy", np.concatenate([H, 0 * H, H]))
    with pytest.warns(UserWarning, match="trial 4 .* is all zeros"):
        fs.load_channels(tmp_path / "H.npy", SYSTEM)


@pytest.mark.parametrize("compress", [False, True])
def test_matlab_objects_beside_the_channels(tmp_path, compress):
    """A string, a table or a date is an object: no shape, but two more names and a handle."""

    def element(kind, data):
        return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    def matrix(kind, *parts):
        return element(14, element(6, struct.pack("<II", kind, 0)) + b"".join(parts))

    def numbers(name):
        shape = element(5, struct.pack("<ii", 6, 1))
        return matrix(13, shape, element(1, name), element(6, bytes(24)))

    path = tmp_path / "H.mat"
    savemat(path, {"run": {"note": "text", "deep": {"G": MATLAB}}}, do_compression=compress)
    names = (element(1, name) for name in (b"when", b"MCOS", b"datetime"))
    saved = path.read_bytes()
    path.write_bytes(saved[:128] + matrix(17, *names, numbers(b"")) + saved[128:] + numbers(b""))
    assert_reads(path)
    assert_reads(path, variable="run.deep.G")
    assert_refused("when must be a full numeric array", path, variable="when")


@pytest.mark.parametrize("error", [MemoryError(), OSError(12, "Cannot allocate memory")])
def test_lack_of_memory_is_not_damage(monkeypatch, error):
    def fail(*_, **__):
        raise error

    monkeypatch.setattr(np.lib.format, "read_array", fail)
    assert_refused("not enough memory", DATA / "truth.npz")


@pytest.mark.parametrize(
    ("scale", "snr_db", "verdict"),
    [(1e-5, 20, "weak"), (1e4, 20, "strong"), (1e-5, 120, ""), (100, -20, ""), (1, -40, "")],
)
def test_values_that_do_not_suit_the_snr(tmp_path, capsys, scale, snr_db, verdict):
    np.save(tmp_path / "H.npy", H * scale)
    printed = "".join(warnings_of(plan_of(tmp_path, {"file": "H.npy"}, snr_db=snr_db)))
    assert f"far too {verdict}" in printed if verdict else not printed


def save_long(path, values):
    if path.suffix == ".h5":
        with h5py.File(path, "w") as file:
            file["H"] = values
    else:
        (np.save if path.suffix == ".npy" else np.savez)(path, values)


@pytest.mark.parametrize("name", ["H.npy", "H.h5", "H.npz"])
def test_a_job_reads_its_own_trials_and_notices_a_change(tmp_path, name):
    values = np.arange(1, 1 + 24 * 2**13)[:, None, None, None, None] * H[0, :, :, :1, :4]
    save_long(tmp_path / name, values)
    plan = plan_of(tmp_path, {"file": name}, "(4x1,1)^2", len(values))
    first, second, *_, last = Inventory(plan).missing().inputs
    claim(plan.folder).release()
    run_task(plan, Task((first,)))
    make_plan(tmp_path / "study.yaml")  # forgets the open file, as a new process would
    tracemalloc.start()
    run_task(plan, Task((last,)))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < values.nbytes / 3
    with h5py.File(plan.folder / last) as file:
        assert np.array_equal(file["H"], values[-(2**13) :])
    save_long(tmp_path / name, np.asfortranarray(values))
    assert make_plan(tmp_path / "study.yaml").sources.keys() == plan.sources.keys()
    values[2**13 + 5] *= 2
    save_long(tmp_path / name, values)
    with pytest.raises(fs.FairstreamError, match="has changed since the run was planned"):
        run_task(plan, Task((second,)))


def test_precoder_files(tmp_path):
    system = System.parse("(5x3,2)^2(4x3,1)")
    F = fs.draw(system, 7)[1]
    np.save(tmp_path / "F.npy", F)
    savemat(tmp_path / "F.mat", {"F": F.transpose(2, 3, 1, 0), "H": MATLAB})
    for name in "F.npy", "F.mat":
        file = channel_files.open_precoders(tmp_path / name, system)
        assert len(file) == 7
        assert np.array_equal(file.read(range(2, 5)), F[2:5])
    with pytest.raises(fs.FairstreamError, match="it has 7 trials"):
        file.read(range(8))
    with pytest.raises(fs.FairstreamError, match="user = 3, M = 5, stream = 1"):
        channel_files.open_precoders(tmp_path / "F.npy", "(5x3,1)^3")
    with pytest.raises(fs.FairstreamError, match=r"trial 3, user 1, row 0, stream 1 .* no such"):
        channel_files.open_precoders(tmp_path / "F.npy", "(5x3,2)(5x3,1)^2").read(range(3, 4))
    F[4, 1, 2, 0] = np.inf
    np.save(tmp_path / "F.npy", F)
    with pytest.raises(fs.FairstreamError, match=r"trial 4, user 1, row 2, stream 0 .* finite"):
        channel_files.open_precoders(tmp_path / "F.npy", system).read(range(3, 6))
