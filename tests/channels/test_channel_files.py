import io
import multiprocessing
import pickle
import random
import struct
import subprocess
import sys
import zipfile
from itertools import permutations, product
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy.io import savemat
from scipy.sparse import eye_array

from fairstream.channels.files import load_channels
from fairstream.errors import FairstreamError
from fairstream.model.system import System

DATA = Path(__file__).parents[1] / "data" / "channel-files"
TRUTH = np.load(DATA / "truth.npz")["H"]
SQUARE, WIDE, UNEQUAL = "(4x4,2)^3", "(5x2,1)^3", "(5x2,1)(2x4,1)(4x1,1)"
HEADER, *ROWS = (DATA / "long.csv").read_text().splitlines()


def coded(system, trials=2):
    """Channels whose entries spell their place, so that any mix-up of axes shows."""
    system = System.parse(system)
    places = np.indices((trials, *system.channel_shape)) + 1
    return (np.tensordot([10000, 1000, 100, 10, 1], places, 1) - 0.5j) * system.channel_mask


def cells_of(H, system):
    users = System.parse(system).users
    cells = np.empty((len(users), len(users), len(H)), object)
    for rx, tx, trial in np.ndindex(cells.shape):
        cells[rx, tx, trial] = H[trial, rx, tx, : users[rx].N, : users[tx].M]
    return cells


def blocks_of(H, system):
    return np.array([np.block(c.tolist()) for c in np.moveaxis(cells_of(H, system), 2, 0)])


def as_matlab(values):
    while values.ndim > 2 and values.shape[-1] == 1:
        values = values[..., 0]
    return values


def save_npy(path, values):
    with path.open("wb") as file:
        np.save(file, values)


def save_npz(path, values, **others):
    with path.open("wb") as file:
        np.savez_compressed(file, channels=values, seed=1, snr_db=[0, 10], **others)


def save_hdf5(path, values):
    with h5py.File(path, "w") as file:
        file["run/channels"] = values


def save_v5(path, values, **options):
    savemat(path, {"H": as_matlab(values), "K": 3, "note": "text"}, appendmat=False, **options)


def save_v7(path, values):
    save_v5(path, values, do_compression=True)


def save_v73(path, values):
    def put(name, array):
        array = as_matlab(array).T
        if array.dtype == object:
            names = (f"#refs#/{index}" for index in range(array.size))
            references = [put(*pair).ref for pair in zip(names, array.flat, strict=True)]
            file[name] = np.array(references, h5py.ref_dtype).reshape(array.shape)
        else:
            file[name] = np.ascontiguousarray(array).view([("real", float), ("imag", float)])
        file[name].attrs["MATLAB_class"] = np.bytes_("cell" if array.dtype == object else "double")
        return file[name]

    with h5py.File(path, "w", userblock_size=512) as file:
        put("H", values)


def save_csv(path, H, system):
    mask = np.broadcast_to(System.parse(system).channel_mask, H.shape)
    rows = [[*index, H[*index].real, H[*index].imag] for index in np.argwhere(mask)]
    np.savetxt(path, rows, delimiter=",", header=HEADER)


WRITERS = {
    "csv": save_csv,
    **{
        f"{save.__name__}-{layout}": lambda path, H, system, save=save, arrange=arrange: save(
            path, arrange(H, system)
        )
        for saves, layouts in {
            (save_npy, save_npz, save_hdf5): {"array": lambda H, _: H, "blocks": blocks_of},
            (save_v5, save_v7, save_v73): {
                "array": lambda H, _: H.transpose(3, 4, 1, 2, 0),
                "blocks": lambda H, system: blocks_of(H, system).transpose(1, 2, 0),
                "cells": cells_of,
            },
        }.items()
        for save in saves
        for layout, arrange in layouts.items()
    },
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "channels"


def refusal(*arguments, **options):
    with pytest.raises(FairstreamError) as caught:
        load_channels(*arguments, **options)
    return str(caught.value)


@pytest.mark.parametrize(
    "name",
    ["truth.npz", "numpy_5d.npy", "octave_v7_5d.mat", "v73_5d.mat", "long.csv"],
)
@pytest.mark.parametrize("system", [SQUARE, None])
def test_samples_equal_the_truth(name, system):
    np.testing.assert_array_equal(load_channels(DATA / name, system), TRUTH, strict=True)


def test_block_and_cell_samples_equal_the_truth():
    assert np.array_equal(load_channels(DATA / "pyphysim_big_trials.npy", SQUARE), TRUTH)
    assert np.array_equal(load_channels(DATA / "octave_v7_cell_trial0.mat", SQUARE), TRUTH[:1])
    assert "Give system" in refusal(DATA / "pyphysim_big_trials.npy")


@pytest.mark.parametrize("name", ["octave_coded_v6.mat", "octave_coded_v7.mat", "octave_coded.h5"])
def test_files_that_octave_wrote(name):
    expected = {"array": (WIDE, 2), "one_trial": (WIDE, 1), "blocks": (UNEQUAL, 2)}
    if name.endswith(".mat"):
        expected |= {"cells": (UNEQUAL, 2), "deep_cells": (UNEQUAL, 2)}
    for variable, (system, trials) in expected.items():
        H = load_channels(DATA / name, system, variable=variable)
        np.testing.assert_array_equal(H, coded(system, trials))
    assert "set variable to one of: array" in refusal(DATA / name, WIDE)
    assert "Did you mean 'blocks'" in refusal(DATA / name, WIDE, variable="block")


@pytest.mark.parametrize("writer", WRITERS)
@pytest.mark.parametrize("system", [SQUARE, WIDE, UNEQUAL, "(1x1,1)^3", "(4x1,1)^2", "(6x7,2)"])
def test_every_format_and_layout(path, writer, system):
    for trials in (1, 5):
        WRITERS[writer](path, coded(system, trials), system)
        H = load_channels(path, system)
        np.testing.assert_array_equal(H, coded(system, trials), strict=True)
        assert H.flags.c_contiguous and H.flags.writeable


@pytest.mark.parametrize("writer", ["csv", "save_v7-cells", "save_v73-cells"])
def test_unequal_users_show_without_a_system(path, writer):
    WRITERS[writer](path, coded(UNEQUAL), UNEQUAL)
    np.testing.assert_array_equal(load_channels(path), coded(UNEQUAL))


@pytest.mark.parametrize("writer", WRITERS)
def test_a_wrong_system_or_a_nan_is_refused(path, writer):
    H = coded(WIDE)
    WRITERS[writer](path, H, WIDE)
    for other in ("(2x5,1)^3", "(5x2,1)^2", "(5x2,1)^4", "(5x2,1)^2(4x2,1)"):
        assert str(path) in refusal(path, other)
    H[1, 2, 0, 1, 4] = np.nan
    WRITERS[writer](path, H, WIDE)
    named = "line 161: re is nan" if writer == "csv" else "trial 1, rx 2, tx 0, row 1, col 4"
    assert named in refusal(path, WIDE)


@pytest.mark.parametrize("save", [save_npy, save_v73])
def test_any_order_of_axes_can_be_named(path, save):
    H, names = coded(SQUARE), np.array(["trial", "rx", "tx", "N", "M"])
    for order in permutations(range(5)):
        save(path, H.transpose(order))
        assert np.array_equal(load_channels(path, SQUARE, axes=" ".join(names[[*order]])), H)


def test_axes_of_blocks_and_cells_can_be_named(path):
    H = coded(UNEQUAL)
    save_npy(path, blocks_of(H, UNEQUAL).T)
    assert np.array_equal(load_channels(path, UNEQUAL, axes="tx*M rx*N trial"), H)
    save_v7(path, cells_of(H, UNEQUAL).T)
    assert np.array_equal(load_channels(path, UNEQUAL, axes="trial tx rx N M"), H)
    assert "set axes" in refusal(path, UNEQUAL)
    assert "Name each" in refusal(path, UNEQUAL, axes="rx rx N M")


@pytest.mark.parametrize(("save", "usual"), [(save_npy, "01234"), (save_v73, "34120")])
def test_another_common_layout_is_never_misread(path, save, usual):
    others = {"01234", "34120", "12340", "03412", "01324"} - {usual}
    for K, N, M, trials, order in product([2, 3], [1, 2, 3], [2, 3], [1, 2, 3], others):
        H = coded(system := f"({M}x{N},1)^{K}", trials)
        save(path, H.transpose(*map(int, order)))
        try:
            assert np.array_equal(load_channels(path, system), H), (system, trials, order)
        except FairstreamError as error:
            assert "axes" in str(error)


def test_an_ambiguous_shape_offers_each_reading(path):
    save_npy(path, coded("(3x3,1)^3", 7))
    assert "'trial rx tx N M' or 'trial N M rx tx'" in refusal(path, "(3x3,1)^3")
    save_npy(path, blocks_of(coded(SQUARE, 12), SQUARE))
    assert "'trial rx*N tx*M' or 'rx*N tx*M trial'" in refusal(path, SQUARE)


def test_hdf5_from_an_unknown_writer_needs_its_axes(path):
    """MATLAB's h5write turns H(N, M, rx, tx, trial) into the shape of NumPy's layout."""
    reversed_ = TRUTH.transpose(3, 4, 1, 2, 0).T
    with h5py.File(path, "w") as file:
        file["H_re"], file["H_im"] = reversed_.real, reversed_.imag
    assert "'trial tx rx M N'" in refusal(path, SQUARE)
    assert np.array_equal(load_channels(path, SQUARE, axes="trial tx rx M N"), TRUTH)
    with h5py.File(path, "a") as file:
        file["H_re"].attrs["axes"] = "trial tx rx M N"
    assert np.array_equal(load_channels(path, SQUARE), TRUTH)


@pytest.mark.parametrize("dtype", ["complex64", ">c16", "float32", "int32"])
def test_other_number_types(path, dtype):
    values = np.asfortranarray(coded(WIDE).real.astype(dtype))
    save_npy(path, values)
    H = load_channels(path, WIDE, values="amplitude")
    np.testing.assert_array_equal(H, coded(WIDE).real + 0j, strict=True)


def csv_of(header=HEADER, rows=ROWS):
    return "\n".join([header, *rows]) + "\n"


def from_one(row, columns):
    return ",".join(str(int(v) + 1) if i in columns else v for i, v in enumerate(row.split(",")))


RESAVED = {
    "from 1": csv_of(rows=[from_one(row, range(5)) for row in ROWS]),
    "users from 1": csv_of(rows=[from_one(row, (1, 2)) for row in ROWS]),
    "shuffled": csv_of(rows=random.Random(1).sample(ROWS, len(ROWS))),
    "columns reversed": "\n".join(",".join(row.split(",")[::-1]) for row in [HEADER, *ROWS]),
    "decimal commas": csv_of().replace(",", ";").replace(".", ","),
    "quoted decimal commas": "\n".join(
        '"' + row.replace(",", '"|"').replace(".", ",").replace("|", ",") + '"'
        for row in [HEADER, *ROWS]
    ),
    "tabs": csv_of().replace(",", "\t"),
    "spaces": csv_of().replace(",", " "),
    "title and blank rows": "Channels of room 5\n" + csv_of().replace("\n", ",,\n,,,,,,\n"),
    "aligned": csv_of().replace(",", "   ").replace("\n", " \n  "),
    "title": 'Channels, "room 5; rx and tx\n\n' + csv_of(),
    "names": csv_of("Trial, RX, Transmitter, Row, Column, Real, Imag"),
    "CRLF and blank rows": csv_of().replace("\n", ",,\r\n,,,,,,\r\n"),
    "CR": csv_of().replace("\n", "\r"),
    "pandas index": csv_of("," + HEADER, [f"{n},{row}" for n, row in enumerate(ROWS)]),
    "joined": csv_of(rows=ROWS[:144]) + csv_of(rows=ROWS[144:]),
    "minus signs": csv_of().replace("-", "−"),
    "BOM": csv_of().encode("utf-8-sig"),
    "UTF-16": csv_of().encode("utf-16"),
    "Windows-1252": ("Kanäle\n" + csv_of()).encode("cp1252"),
}


@pytest.mark.parametrize("form", RESAVED)
def test_resaved_csv(path, form):
    content = RESAVED[form]
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    np.testing.assert_array_equal(load_channels(path, SQUARE), TRUTH)


@pytest.mark.parametrize(
    "raw", [csv_of().encode("utf-16-le"), csv_of().encode("utf-16")[:-1]], ids=["unmarked", "cut"]
)
def test_unmarked_or_cut_utf_16_is_refused(path, raw):
    path.write_bytes(raw)
    assert "as UTF-8" in refusal(path, SQUARE)


BAD_CSV = {
    "trial 0, rx 0, tx 0, row 1, col 1 is missing": csv_of(rows=ROWS[:5] + ROWS[6:]),
    "trial 1, rx 2, tx 2, row 3, col 3 is missing": csv_of(rows=ROWS[:-1]),
    "trial 0, rx 0, tx 0, row 0, col 0 is missing": csv_of(rows=[r for r in ROWS if r[2] != "0"]),
    "line 290: trial 0, rx 0, tx 0, row 0, col 3 repeats line 5": csv_of(rows=[*ROWS, ROWS[3]]),
    "trial 2 is missing": csv_of(rows=[*ROWS, "99999999,0,0,0,0,1,1"]),
    "line 2: im is empty": csv_of(rows=["0,0,0,0,0,1.5"]),
    "line 2: re is 'n/a'": csv_of(rows=["0,0,0,0,0,n/a,1"]),
    "line 2: im is inf": csv_of(rows=["0,0,0,0,0,1,1e999"]),
    "line 2: row is 0.5": csv_of(rows=["0,0,0,0.5,0,1,1"]),
    "line 2: rx is -1": csv_of(rows=["0,-1,0,0,0,1,1"]),
    "line 2: (4x4,2)^3 has no": csv_of(rows=["0,3,0,0,0,1,1"]),
    "separate the fields by semicolons": csv_of().replace(".", ","),
    "mix points and commas": csv_of(rows=["0,0,0,0,0,1.5,2"]) + '0,0,0,0,1,"1,234",2',
    "decimals or thousands": csv_of(rows=["0,0,0,0,0,1.234,2"]).replace(",", ";"),
    "header lacks im": csv_of(HEADER[:-3]),
    "column re is repeated": csv_of(HEADER + ",real"),
    "no rows": HEADER,
    "CSV with the header": "\n".join(ROWS),
    "save -v7": "# Created by Octave 9\n",
}


@pytest.mark.parametrize("message", BAD_CSV)
def test_bad_csv_is_refused_by_name(path, message):
    path.write_text(BAD_CSV[message])
    assert message in refusal(path, SQUARE)


def test_no_pickle_is_loaded(path, tmp_path):
    class Trap:
        def __reduce__(self):
            return Path.touch, (tmp_path / "ran",)

    for save in (save_npy, save_npz, lambda path, values: path.write_bytes(pickle.dumps(values))):
        save(path, np.full((3, 3), Trap()))
        assert "pickles are not read" in refusal(path, SQUARE)
    assert not (tmp_path / "ran").exists()


def test_hdf5_reads_no_other_file(path, tmp_path):
    save_hdf5(other := tmp_path / "other.h5", TRUTH)
    TRUTH.tofile(raw := tmp_path / "raw")
    layout = h5py.VirtualLayout(TRUTH.shape, complex)
    layout[:] = h5py.VirtualSource(other, "run/channels", TRUTH.shape)
    with h5py.File(path, "w") as file:
        file["link"] = file["group/link"] = h5py.ExternalLink(other, "run/channels")
        file.create_dataset("raw", TRUTH.shape, complex, external=[(raw, 0, TRUTH.nbytes)])
        file.create_virtual_dataset("virtual", layout)
    for variable in ("link", "group/link"):
        assert "no variable" in refusal(path, SQUARE, variable=variable)
    for variable in ("raw", "virtual"):
        assert "other files" in refusal(path, SQUARE, variable=variable)


def test_declared_sizes_are_refused_before_allocating(path):
    shape = (10**9, 3, 3, 4, 4)
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": "<c16", "fortran_order": False, "shape": shape}
    )
    path.write_bytes(header.getvalue())
    assert "over the limit" in refusal(path, SQUARE)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("H.npy", header.getvalue())
    assert "over the limit" in refusal(path, SQUARE)
    with h5py.File(path, "w") as file:
        file.create_dataset("H", shape, complex, chunks=True)
    assert "over the limit" in refusal(path, SQUARE)
    for shape, reason in ((3, 3), "over the limit"), ((2, 5), "damaged"):  # all cells, and one
        save_v5(path, cells_of(coded(WIDE), WIDE))
        small, huge = (struct.pack("<2i", *pair) for pair in (shape, (30_000, 30_000)))
        path.write_bytes(path.read_bytes().replace(small, huge, 1))
        assert reason in refusal(path, WIDE, variable="H")


def test_values_that_are_no_channels(path):
    cells = cells_of(coded(WIDE), WIDE)
    cells[1, 2, 0] = np.empty((0, 0))
    save_v7(path, cells)
    assert "the cell {2,3,1} is empty" in refusal(path, WIDE)
    for value in (np.zeros(2, [("field", object)]), "text", eye_array(12)):
        savemat(path, {"H": value}, appendmat=False)
        assert "full numeric array" in refusal(path, SQUARE)
    save_npy(path, TRUTH.astype(str))
    assert "expected numbers" in refusal(path, SQUARE)
    save_npy(path, TRUTH[:0])
    assert "empty" in refusal(path, SQUARE)
    path.write_bytes((DATA / "numpy_5d.npy").read_bytes() * 2)
    assert "more than one array" in refusal(path, SQUARE)
    with h5py.File(path, "w") as file:
        file.create_dataset("H", TRUTH.shape, complex)
    assert "never written" in refusal(path, SQUARE)
    assert "No such file" in refusal(path.with_name("absent.npy"))
    assert "not a file" in refusal(path.parent)


@pytest.mark.parametrize("writer", [name for name in WRITERS if name != "csv"])
def test_a_file_cut_short_is_refused(path, writer):
    WRITERS[writer](path, TRUTH, SQUARE)
    whole = path.read_bytes()
    for length in (0, 5, 130, len(whole) // 2):
        path.write_bytes(whole[:length])
        assert str(path) in refusal(path, SQUARE)


def test_numpy_and_csv_files_need_no_heavy_import():
    script = f"""
import sys, fairstream
for name in "truth.npz", "long.csv":
    fairstream.load_channels({str(DATA)!r} + "/" + name)
assert not {{"h5py", "pandas", "scipy"}} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.parametrize("kind", [8, 200])
def test_a_matlab_file_with_a_damaged_type_is_refused(path, kind, capfd):
    """SciPy 1.17 ends with a segmentation fault on these."""
    savemat(path, {"H": np.ones((3, 3))}, appendmat=False)
    sound, damaged = struct.pack("<II", 9, 72), struct.pack("<II", kind, 72)
    path.write_bytes(path.read_bytes().replace(sound, damaged))
    assert "damaged" in refusal(path, "(1x1,1)^3")
    assert not capfd.readouterr().err


def test_a_worker_of_a_pool_reads_a_matlab_file():
    with multiprocessing.get_context("fork").Pool(1) as pool:
        H = pool.apply(load_channels, [DATA / "octave_v7_5d.mat"])
    np.testing.assert_array_equal(H, TRUTH)
