"""Mean sum-rates that were measured apart from this code, each with its error."""

import numpy as np
import pytest

import fairstream as fs

SQUARE, SINGLE, DOWNLINK = "(4x4,2)^3", "(3x3,1)^4", "(8x(2,2)^4)^1"


@pytest.mark.parametrize(
    ("system", "snr_db", "rates", "error"),
    [
        (SQUARE, 30, {"wmmse": 49.1, "wmmse(momentum=true)": 53.8, "wmmse(ramp=250)": 54.3}, 0.3),
        (SQUARE, 50, {"wmmse": 68.9, "wmmse(momentum=true)": 75.1, "wmmse(ramp=250)": 85.8}, 0.3),
        (SINGLE, 50, {"wmmse": 53.0, "wmmse(momentum=true)": 61.3, "wmmse(ramp=250)": 72.8}, 0.3),
        (SQUARE, 0, {"hybrid": 7.3, "dia": 6.3}, 0.1),
        (SQUARE, 10, {"hybrid": 19.3, "dia": 17.2}, 0.2),
        (SQUARE, 30, {"hybrid": 48.1, "dia": 52.4}, 0.3),
        (DOWNLINK, 20, {"rci": 31.9, "rzf": 33.8}, 0.1),
    ],
)
def test_a_mean_sum_rate_is_within_the_errors_of_both_runs(system, snr_db, rates, error):
    H, U0 = fs.draw(system, trials=400)
    for algorithm, expected in rates.items():
        keys = {"algorithm": algorithm, "snr_db": snr_db, "stop": "iter=300", "system": system}
        found = fs.sum_rate(H, fs.beamform(H, U0, **keys))
        allowed = 3 * np.hypot(found.std() / np.sqrt(len(found)), error)
        assert found.mean() == pytest.approx(expected, abs=allowed), algorithm
