"""What BLAS computes for a large array is what the lanes compute."""

from dataclasses import fields

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fairstream as fs
from fairstream.methods.algorithms import slnr
from fairstream.model import design as designs
from fairstream.model.condensed import is_worth_condensing
from fairstream.model.design import problem_of
from fairstream.model.measures import measure

SYSTEMS = "(32x(2,2)^6)^2", "(12x(1,1)^8)^3"


@pytest.mark.parametrize("system", SYSTEMS)
@pytest.mark.parametrize("snr_db", [10, 120])
def test_one_inverse_gives_the_directions_of_the_lanes(monkeypatch, system, snr_db):
    H, U0 = fs.draw(system, 4, channel={"shadowing_db": 10})
    H[1, 1] = H[1, 0] + 1e-4 * H[1, 1]  # nearly parallel users
    H[2, 2] = 0
    for name in "zf", "rzf", "slnr":
        found = []
        for is_faster in True, False:
            monkeypatch.setattr(slnr, "_is_faster", lambda *_, answer=is_faster: answer)
            design = fs.beamform(H, U0, algorithm=name, snr_db=snr_db, system=system)
            found.append(np.log2(1 + fs.sinr(H, design)))
        assert_allclose(*found, atol=1e-6, err_msg=name)


def test_a_condensed_network_has_the_same_measures(monkeypatch):
    system = "(128x(2,2)^2(1,1))(100x(2,1)^3)"
    H, U0 = fs.draw(system, 3)
    H[1, 0] = 0
    found = []
    for is_condensed in True, False:
        monkeypatch.setattr(designs, "is_worth_condensing", lambda _, answer=is_condensed: answer)
        design = fs.beamform(H, U0, algorithm="eigen", snr_db=10, system=system, budget_db=[0, 5])
        fair = fs.equalize(H, design, rule="stream")
        metrics = measure(problem_of(H, fair), fair)
        arrays = [getattr(metrics, each.name) for each in fields(metrics) if each.name != "sinr"]
        found.append([fair.receivers, fair.powers, *metrics.sinr.values(), *arrays])
    assert is_worth_condensing(design.system)
    for first, second in zip(*found, strict=True):
        assert_allclose(first, second, rtol=1e-8, atol=1e-10)


def test_an_array_may_have_1024_antennas():
    H, U0 = fs.draw(system := "(1024x(1,1)^4)", 2, channel={"model": "local_scattering"})
    design = fs.beamform(H, U0, algorithm="zf", snr_db=0, system=system)
    gains = 1 / np.linalg.inv(H[:, :, 0, 0] @ H[:, :, 0, 0].conj().mT).diagonal(0, 1, 2).real
    assert_allclose(fs.user_rates(H, design), np.log2(1 + gains / 4))
