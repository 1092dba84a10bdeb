"""Files of channels and precoders as people really save them."""

import h5py
import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal

import fairstream as fs

SYSTEM = "(4x(1,1)^3)^1"


def cells_of(arrays, shape):
    cells = np.empty(len(arrays), object)
    cells[:] = list(arrays)
    return cells.reshape(shape)


def test_a_file_that_this_process_has_open(tmp_path):
    H = fs.draw(SYSTEM, 5)[0]
    with h5py.File(tmp_path / "H.h5", "w") as file:
        file["H"] = H
    with h5py.File(tmp_path / "H.h5"):
        assert_array_equal(fs.load_channels(tmp_path / "H.h5", SYSTEM), H)


@pytest.mark.parametrize(
    ("arrange", "axes"),
    [
        (lambda H: cells_of(H, (1, 6)), None),
        (lambda H: cells_of(H, (6, 1)), "trial rx M"),
        (lambda H: cells_of(H.mT, (1, 6)), "trial M rx"),
        (lambda H: cells_of(H, (2, 3)), "trial sample rx M"),
        (lambda H: cells_of(H.reshape(18, 4, 1), (6, 3)), "trial rx M"),
        (lambda H: cells_of(H.transpose(1, 2, 0), (1, 3)), "rx M trial"),
    ],
)
def test_cells_of_whole_matrices(tmp_path, arrange, axes):
    H = fs.draw(SYSTEM, 6)[0]
    scipy.io.savemat(tmp_path / "H.mat", {"H": arrange(H[:, :, 0, 0])})
    assert_array_equal(fs.load_channels(tmp_path / "H.mat", SYSTEM, axes=axes), H)


@pytest.mark.parametrize("in_cells", [False, True])
def test_precoders_side_by_side_with_several_streams(tmp_path, in_cells):
    system = "(4x(2,2)(1,1))(2x2,1)^2"
    H, U0 = fs.draw(system, 6)
    F = fs.beamform(H, U0, algorithm="random", snr_db=10, system=system).F
    W = np.concatenate([F[:, 0], *(F[:, k, :, :1] for k in (1, 2, 3))], axis=2)
    scipy.io.savemat(
        tmp_path / "W.mat", {"W": cells_of(W, (1, 6)) if in_cells else W.transpose(1, 2, 0)}
    )
    algorithm = f"from_file(path='{tmp_path}/W.mat')"
    assert_allclose(fs.beamform(H, U0, algorithm=algorithm, snr_db=10, system=system).F, F)


def test_the_unit_of_precoders(tmp_path):
    def rates(unit, **keys):
        algorithms = ["zf", {"name": "from_file", "path": tmp_path / "W.npy"} | unit]
        experiment = {"system": SYSTEM, "trials": 4, "samples": 2, "algorithm": algorithms} | keys
        return fs.run({"experiments": {"e": experiment}}).trials.sum_rate.to_numpy().reshape(2, -1)

    H, U0 = fs.draw(SYSTEM, 8)
    np.save(tmp_path / "W.npy", fs.beamform(H, U0, algorithm="zf", snr_db=0, system=SYSTEM).F)
    assert_allclose(*rates({"unit": "budget"}, snr_db=[10, 20], budget_db=3))
    assert_allclose(*rates({"unit": "mw"}, power_dbm=0, noise_dbm=-20))
    assert_allclose(*rates({"unit": "watt"}, power_dbm=30, noise_dbm=10))
    assert_allclose(rates({"unit": "noise"}, snr_db=20)[1], rates({}, snr_db=0)[0])
    with pytest.raises(fs.FairstreamError, match=r"under half of the budget.*unit=budget"):
        rates({}, snr_db=20)
    with pytest.raises(fs.FairstreamError, match="needs power_dbm and noise_dbm"):
        rates({"unit": "mw"}, snr_db=20)


@pytest.mark.parametrize(
    ("scale", "keys", "snr_db", "warning"),
    [
        (1e-5, {"direct_gain_db": 100}, 10, ""),
        (1e5, {"layout": "cells"}, 10, ""),
        (1, {"direct_gain_db": -100}, 10, "far too weak"),
        (1, {"layout": "cells"}, 10, "far too weak"),
        (None, {"layout": "cells", "direct_gain_db": 100}, 10, ""),
    ],
)
def test_the_warning_on_scale_counts_all_gains(tmp_path, capsys, scale, keys, snr_db, warning):
    if scale:
        np.save(tmp_path / "H.npy", scale * fs.draw(SYSTEM, 4)[0])
        keys = keys | {"file": tmp_path / "H.npy"}
    experiment = {"system": SYSTEM, "trials": 4, "snr_db": snr_db, "algorithm": "zf"}
    fs.run({"experiments": {"e": experiment | {"channel": keys}}})
    said = capsys.readouterr().err
    assert warning in said and bool(warning) == ("warning" in said)
