"""Channel files as researchers save them are read right, or refused with advice that helps."""

import bz2
import gzip
import io
import pickle
import tarfile
import zipfile

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

import fairstream as fs
from studies import run_in_process

CELL, LINKS, UNEQUAL = "(5x(2,1)^3)", "(5x2,1)^3", "(5x2,1)(2x4,1)(4x6,1)"
SIZES = [(2, 5), (4, 2), (6, 4)]  # N and M of UNEQUAL

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def refusal(*arguments, **options):
    with pytest.raises(fs.FairstreamError) as caught:
        fs.load_channels(*arguments, **options)
    return str(caught.value)


def study(channel, system, algorithm="eigen"):
    keys = f"system: {system}, snr_db: 10, trials: 7, algorithm: {algorithm}, channel: {channel}"
    return f"experiments:\n  a: {{{keys}}}\n"


def six_digits(H):
    parts = [float(f"{x:.6g}") for x in H.view(float).flat]
    return np.array(parts).view(complex).reshape(H.shape)


@pytest.mark.parametrize("rounded", [np.complex64, six_digits])
@pytest.mark.parametrize("rank", [1, 2])
def test_zero_forcing_nulls_no_rounding_error(tmp_path, rank, rounded):
    system, random = "(10x(4,1)^3)", np.random.default_rng(0)
    shapes = (200, 3, 1, 4, rank), (200, 3, 1, rank, 10)
    left, right = (random.normal(size=(*shape, 2)) @ [1, 1j] for shape in shapes)
    left[:100, :, :, 1] = left[:100, :, :, 0] + 1e-3 * left[:100, :, :, 1]  # nearly parallel rows
    exact = left @ right
    np.save(tmp_path / "H.npy", rounded(exact))
    H = fs.load_channels(tmp_path / "H.npy", system)
    design = fs.beamform(H, fs.draw(system, 200)[1], algorithm="zf", snr_db=10, system=system)

    expected = 0
    for k in range(3):
        others = np.delete(right, k, axis=1).reshape(200, -1, 10)
        free = np.eye(10) - np.linalg.pinv(others) @ others
        expected += np.log2(1 + 10 / 3 * np.linalg.matrix_norm(exact[:, k, 0] @ free, ord=2) ** 2)
    assert_allclose(fs.sum_rate(H, design), expected, rtol=1e-4)


@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
def test_zero_forcing_holds_for_more_streams_than_the_rank(dtype):
    system, random = "(10x(4,2)^3)", np.random.default_rng(0)
    shapes = (50, 3, 1, 4, 1), (50, 3, 1, 1, 10)
    left, right = (random.normal(size=(*shape, 2)) @ [1, 1j] for shape in shapes)
    H, U0 = (left @ right).astype(dtype), fs.draw(system, 50)[1]
    design = fs.beamform(H, U0, algorithm="zf", snr_db=10, system=system)
    assert abs(H[:, 1:, 0] @ design.F[:, :1]).max() < 1e-5
    assert design.powers[..., 0].all() and not design.powers[..., 1].any()


def test_zero_forcing_nulls_a_weak_direction_and_a_weak_user():
    system = "(6x(2,1)^3)"
    H, U0 = fs.draw(system, 20)
    H[:, 1, :, 1] = H[:, 1, :, 0] + 1e-4 * H[:, 1, :, 1]
    H[:, 2] *= 1e-9
    U = fs.beamform(H, U0, algorithm="zf", snr_db=10, system=system).precoders
    assert abs(H[:, 1, 0] @ U[:, 0]).max() < 1e-12
    assert abs(H[:, 2, 0] @ U[:, 0]).max() < 1e-21


@pytest.mark.parametrize("values", ["amplitude", "power"])
def test_a_blocked_last_position_can_be_accepted(tmp_path, capsys, values):
    H = abs(fs.draw(LINKS, 7)[0])
    H[[2, 6]] = 0
    np.save(tmp_path / "H.npy", H**2 if values == "power" else H)
    assert "set allow_zeros to true" in refusal(tmp_path / "H.npy", LINKS, values=values)
    assert_allclose(fs.load_channels(tmp_path / "H.npy", LINKS, values=values, allow_zeros=True), H)

    with pytest.raises(fs.FairstreamError, match="set allow_zeros to true"):
        run_in_process(study(f"{{file: H.npy, values: {values}}}", LINKS), tmp_path)
    channel = f"{{file: H.npy, values: {values}, allow_zeros: true}}"
    results = run_in_process(study(channel, LINKS), tmp_path)
    assert_array_equal(results.trials.sum_rate == 0, [0, 0, 1, 0, 0, 0, 1])
    assert_allclose(results.summary.sum_rate, results.trials.sum_rate.sum() / 7)
    assert not results.replay(results.trials.iloc[6]).H.any()


def test_precoders_that_end_in_silence_can_be_accepted(tmp_path):
    H, F = fs.draw(LINKS, 7)
    F[-1] = 0
    np.save(tmp_path / "F.npy", F)
    with pytest.raises(fs.FairstreamError, match="set allow_zeros to true"):
        fs.beamform(H, F + 1, algorithm=f"from_file(path='{tmp_path}/F.npy')", snr_db=0)
    algorithm = f"from_file(path='{tmp_path}/F.npy', allow_zeros=true)"
    design = fs.beamform(H, fs.draw(LINKS, 7)[1], algorithm=algorithm, snr_db=0)
    assert_allclose(design.F, F, atol=1e-15)


def test_allowing_zeros_accepts_no_unwritten_trial(tmp_path):
    H = fs.draw(LINKS, 7)[0]
    with h5py.File(tmp_path / "H.h5", "w") as file:
        file.create_dataset("H", H.shape, complex, chunks=(1, *H.shape[1:]))[:6] = H[:6]
    assert "never written" in refusal(tmp_path / "H.h5", LINKS, allow_zeros=True)


def save(path, variables):
    """Each variable has its trials first, which in a MATLAB file become last."""
    if path.suffix == ".npz":
        np.savez(path, **variables, snr_db=[0, 10])
    elif path.suffix == ".h5":
        with h5py.File(path, "w") as file:
            file.update(variables)
    else:
        orders = {3: (1, 2, 0), 4: (2, 3, 1, 0)}
        savemat(path, {name: x.transpose(orders[x.ndim]) for name, x in variables.items()})
    return path


def by_link(H, name):
    links = np.ndindex(3, 3)
    return {name(k, j): H[:, k, j, : SIZES[k][0], : SIZES[j][1]] for k, j in links}


NUMBERED = {
    "H<rx>": (CELL, lambda H: {f"H{k + 1}": H[:, k, 0] for k in range(3)}),
    "ue_<rx>": ("(5x(2,1)^12)", lambda H: {f"ue_{k}": H[:, k, 0] for k in range(12)}),
    "padded<rx>": (CELL, lambda H: {f"padded{k:03}": H[:, k] for k in range(3)}),
    "to<rx>": (UNEQUAL, lambda H: {f"to{k}": H[:, k, :, : SIZES[k][0]] for k in range(3)}),
    "bs<tx>": ("(5x(2,1)^2)^3", lambda H: {f"bs{c + 1}": H[:, :, c] for c in range(3)}),
    "H<rx><tx>": (UNEQUAL, lambda H: by_link(H, lambda k, j: f"H{k + 1}{j + 1}")),
    "t<tx>_r<rx>": (UNEQUAL, lambda H: by_link(H, lambda k, j: f"t{j}_r{k}")),
}


@pytest.mark.parametrize("suffix", [".npz", ".h5", ".mat"])
@pytest.mark.parametrize("pattern", NUMBERED)
def test_a_variable_for_each_user_or_link(tmp_path, pattern, suffix):
    system, split = NUMBERED[pattern]
    H = fs.draw(system, 7)[0]
    path = save(tmp_path / f"H{suffix}", split(H))
    assert_array_equal(fs.load_channels(path, system, variable=pattern), H)


@pytest.mark.parametrize("pattern", ["H<rx>", "ue_<rx>", "padded<rx>", "H<rx><tx>"])
def test_the_refusal_gives_the_pattern(tmp_path, pattern):
    system, split = NUMBERED[pattern]
    path = save(tmp_path / "H.npz", split(fs.draw(system, 7)[0]))
    assert refusal(path, system).endswith(f"set it to {pattern}")


def test_numbered_groups_parts_and_named_axes(tmp_path):
    H = fs.draw(CELL, 7)[0]
    path = save(tmp_path / "H.h5", {f"user{k}/H": H[:, k, 0].T for k in range(3)})
    assert_array_equal(fs.load_channels(path, CELL, variable="user<rx>/H", axes="M N trial"), H)
    parts = {"re": H.real, "im": H.imag}
    variables = {f"H{k}_{name}": x[:, k, 0] for k in range(3) for name, x in parts.items()}
    path = save(tmp_path / "H.npz", variables)
    for variable in "H<rx>", ["H<rx>_re", "H<rx>_im"]:
        assert_array_equal(fs.load_channels(path, CELL, variable=variable), H)


def test_numbered_channels_and_precoders_in_a_study(tmp_path):
    H, U0 = fs.draw(CELL, 7, seed=3)
    variables = {f"H{k}": H[:, k, 0] for k in range(3)} | {f"F{k}": U0[:, k] for k in range(3)}
    save(tmp_path / "both.mat", variables)
    algorithm = "from_file(path=both.mat, variable=F<user>, unit=noise)"
    results = run_in_process(study("{file: both.mat, variable: H<rx>}", CELL, algorithm), tmp_path)
    assert_array_equal(results.inputs("a")[0], H)
    expected = fs.sum_rate(H, fs.Design.of(H, U0, snr_db=10, system=CELL))
    assert_allclose(results.trials.sum_rate, expected)


def test_numbered_variables_that_do_not_fit_are_refused(tmp_path):
    H, path = fs.draw(CELL, 7)[0][:, :, 0], tmp_path / "H.npz"

    def message(variables, variable="H<rx>", system=CELL, **options):
        return refusal(save(path, variables), system, variable=variable, **options)

    two = {"H1": H[:, 0], "H2": H[:, 1]}
    three = two | {"H3": H[:, 2]}
    for variables in two, two | {"H4": H[:, 2]}, three | {"H4": H[:, 2]}, three | {"H03": H[:, 2]}:
        assert "needs 3 values of <rx>" in message(variables)
    assert "from 6 to 7 trials" in message(two | {"H3": H[:6, 2]})
    assert "H3: the shape (7, 1, 5) fits no" in message(two | {"H3": H[:, 2, :1]})
    assert "trial 0, rx 2, tx 0" in message(two | {"H3": H[:, 2] * np.nan})
    assert "no variable fits G<rx>" in message(three, "G<rx>")
    assert "may hold <rx> and <tx>" in message(three, "H<k>")
    assert "give the system" in message(three, system=None)
    assert "those of one variable" in message(three, axes="trial rx N M")
    for names in ["H1", "H2"], ["H1", "H2", "H3"]:
        assert "such as H<rx>" in message(three, names)
    square = {name: x[:2, :, :2] for name, x in three.items()}
    assert "fits more than one order" in message(square, system="(2x(2,1)^3)")


def zipped(*names):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name in names:
            archive.writestr(name, "content")
    return buffer.getvalue()


def tarred():
    with tarfile.open(fileobj=(buffer := io.BytesIO()), mode="w") as archive:
        archive.addfile(tarfile.TarInfo("H.npy"))
    return buffer.getvalue()


POINTER = f"version https://git-lfs.github.com/spec/v1\noid sha256:{'0' * 64}\nsize 9\n".encode()
UNREAD = [
    *((f"H.{suffix}", POINTER, "git lfs pull") for suffix in ("mat", "npy", "h5", "csv")),
    ("H.mat", b"/annex/objects/SHA256E-s9--00.mat\n", "git annex get"),
    ("H.mat", b"\n<!DOCTYPE html>\n<html>", "web page"),
    ("H.mat", b"", "is empty"),
    ("H.pt", zipped("H/data.pkl", "H/data/0", "H/version"), "PyTorch"),
    ("old.pt", pickle.dumps(0x1950A86A20F9469CFC6C, protocol=2), "PyTorch"),
    ("H.safetensors", (128).to_bytes(8, "little") + b'{"H":{"dtype":"F32"', "safetensors file"),
    ("H.csv.gz", gzip.compress(b"rx,tx"), "Unpack"),
    ("H.csv.bz2", bz2.compress(b"rx,tx"), "Unpack"),
    ("H.tar", tarred(), "Unpack"),
    ("H.zip", zipped("H.mat"), "Unpack"),
    ("H.xlsx", zipped("[Content_Types].xml", "xl/workbook.xml"), "is a spreadsheet"),
    ("H.parquet", b"PAR1\x15\x04", "Parquet"),
    ("H.npy", np.ones(90, complex).tobytes(), "tofile"),
]


@pytest.mark.parametrize(
    ("name", "content", "advice"), UNREAD, ids=[f"{name} {advice}" for name, _, advice in UNREAD]
)
def test_a_file_of_another_kind_is_named(tmp_path, name, content, advice):
    (tmp_path / name).write_bytes(content)
    assert advice in refusal(tmp_path / name, LINKS).removeprefix(str(tmp_path / name))
