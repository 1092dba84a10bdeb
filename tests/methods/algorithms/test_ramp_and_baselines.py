"""The ramp, `rci` and the detector `lmmse`, against plain NumPy and closed forms."""

from math import comb

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fairstream as fs
from reference.beamforming import STEPS, scene_of
from reference.filters import FILTERS, mmse
from reference.mse import first_state
from studies import run_methods


def ramped(H, U0, algorithm, snr_db, ramp, iterations):
    F, state = U0 / U0.shape[-1] ** 0.5, first_state(U0)
    level_db = 0
    for n in range(1, iterations + 1):
        before, level_db = level_db, snr_db * min(n / ramp, 1)
        scene = scene_of(H, U0.shape[-1], level_db)
        F, state = STEPS[algorithm](scene, F * 10 ** ((level_db - before) / 20), state)
    return scene.design(F, FILTERS.get(algorithm, mmse))


def covariances(design):
    """What each user is sent, whichever way its streams are mixed."""
    U = design.precoders
    return U * design.powers[:, :, None, :] @ U.conj().swapaxes(-1, -2)


@pytest.mark.parametrize("algorithm", ["wmmse", "min_sum_mse", "max_sinr"])
@pytest.mark.parametrize("iterations", [6, 9])
def test_the_ramp_against_numpy(algorithm, iterations):
    H, U0 = fs.draw("(4x4,2)^3", 5)
    options = {"algorithm": f"{algorithm}(ramp=6)", "stop": f"iter={iterations}"}
    design = fs.beamform(H, U0, snr_db=30, **options)
    expected = ramped(H, U0, algorithm, 30, 6, iterations)
    assert_allclose(covariances(design), covariances(expected), atol=1e-6)
    # It does not matter whether a loss stands in the channels or in the SNR.
    faint = fs.beamform(H * 1e-4, U0, snr_db=110, **options)
    assert_allclose(fs.sum_rate(H * 1e-4, faint), fs.sum_rate(H, design), rtol=1e-7)


def test_no_stop_ends_the_ramp():
    H, U0 = fs.draw("(4x4,2)^3", 5)
    for algorithm in "wmmse(ramp=20,momentum=true)", "max_sinr(ramp=20,power=balance)":
        design = fs.beamform(H, U0, algorithm=algorithm, snr_db=30, stop="rate=1000")
        assert (design.iterations >= 20).all() and design.converged.all()
        assert_allclose(design.powers.sum(-1).max(1), 1000)
    with pytest.raises(fs.FairstreamError, match="needs at least 20 iterations"):
        fs.beamform(H, U0, algorithm="wmmse(ramp=20)", snr_db=30, stop="iter=19")


def test_rci_against_its_definition():
    system = "(6x(2,2)(3,1))(3x2,2)"
    H, U0 = fs.draw(system, 5)
    U = fs.beamform(H, U0, algorithm="rci", snr_db=10, system=system).precoders
    for t in range(5):
        strongest = np.linalg.svd(H[t, 1, 0])[0][:, :1].conj().T @ H[t, 1, 0]
        found = np.hstack([U[t, 0], U[t, 1, :, :1]]), U[t, 2, :3]
        for X, columns in zip(
            (np.vstack([H[t, 0, 0, :2], strongest]), H[t, 2, 1, :2, :3]), found, strict=True
        ):
            expected = X.conj().T @ np.linalg.inv(X @ X.conj().T + len(X) / 10 * np.eye(len(X)))
            overlaps = abs((columns.conj() * expected).sum(0))
            assert_allclose(overlaps, np.linalg.norm(expected, axis=0))


def test_rci_is_rzf_for_single_antennas():
    H, U0 = fs.draw(system := "(4x(1,1)^3)^2", 5)
    ours, theirs = (
        fs.beamform(H, U0, algorithm=x, snr_db=10, system=system) for x in ("rci", "rzf")
    )
    assert_allclose(fs.user_rates(H, ours), fs.user_rates(H, theirs))


def test_lmmse_is_hard_behind_mmse_filters_whatever_the_design_has():
    H, U0 = fs.draw("(4x4,2)^3", 30)
    design = fs.beamform(H, U0, algorithm="dia", snr_db=5, stop="iter=5")
    options = {"modulation": "16qam", "symbols": 20}
    errors = fs.bit_errors(H, design, detector="lmmse", **options)
    behind = fs.Design.of(H, design.F, snr_db=5)
    assert (errors == fs.bit_errors(H, behind, detector="hard", **options)).all()
    assert errors.sum() < fs.bit_errors(H, design, detector="hard", **options).sum()


def test_lmmse_alone_combines_at_the_maximal_ratio(tmp_path):
    ber = "{modulation: bpsk, detector: lmmse, interference: false}"
    keys = {"system": "(1x3,1)^2", "algorithm": "dia", "snr_db": 0, "trials": 20_000, "ber": ber}
    row = run_methods(tmp_path, "", **keys).ber_summary.iloc[0]
    p = (1 - 0.5**0.5) / 2
    expected = p**3 * sum(comb(2 + k, k) * (1 - p) ** k for k in range(3))
    assert abs(row.ber - expected) < 4 * row.ber_se
    assert abs(row.ber_model - expected) < 4 * row.ber_model_se
