"""Exact alignment, and whether a system allows it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fairstream as fs
import reference
from numerics import SQUARE, assert_same_design, designed, users
from reference.algebra import adjoint


def assert_aligned(H, design):
    assert design.converged.all()
    assert reference.leakage(H, design).max() <= 1e-10  # the budget is 1
    for k, (*_, d) in enumerate(design.system.users):
        U = design.precoders[:, k, :, :d]
        assert abs(adjoint(U) @ U - np.eye(d)).max() < 1e-10
    options = {"algorithm": "dia", "snr_db": 0, "stop": "iter=0", "users": users(design.system)}
    assert_same_design(design, reference.beamform(H, design.precoders, **options), 1e-6)


@pytest.mark.parametrize("system", ["(2x2,1)^3", SQUARE, "(6x6,3)^3"])
def test_closed_form_is_the_best_exact_solution(system):
    H, design = designed(system, "closed_form", 0, "iter=50")
    assert_aligned(H, design)
    assert (design.iterations == 1).all()
    best = reference.sum_rate(H, reference.closed_form(H, 0))
    assert_allclose(reference.sum_rate(H, design), best, rtol=1e-8)


@pytest.mark.parametrize("system", [SQUARE, "(4x4,2)(3x4,1)(5x3,2)", "(5x5,2)^4"])
def test_gauss_newton_aligns(system):
    assert_aligned(*designed(system, "gauss_newton", 0, "leakage=1e-10"))


def test_gauss_newton_needs_a_tenth_of_the_iterations_of_dia():
    newton, dia = (designed(SQUARE, a, 0, "leakage=1e-10", 100)[1] for a in ("gauss_newton", "dia"))
    assert newton.converged.all()
    assert np.median(newton.iterations) <= np.median(dia.iterations) / 10


@pytest.mark.parametrize(
    "system", ["(2x2,1)^3", SQUARE, "(6x6,3)^3", "(5x5,2)^4", "(2x3,1)^4", "(3x4,3)"]
)
def test_feasible(system):
    assert fs.feasible(system) is True


@pytest.mark.parametrize(
    "system", ["(2x2,1)^4", "(3x3,2)^2", "(4x8,3)^3", "(5x11,4)^3", "(1x1,1)^2"]
)
def test_infeasible(system):
    assert fs.feasible(system) is False


def test_an_infeasible_system_is_marked_as_not_converged():
    H, U0 = fs.draw("(2x2,1)^4", trials=3, seed=1)
    options = {"snr_db": 10, "stop": "leakage=1e-10", "max_iterations": 30}
    assert not fs.beamform(H, U0, algorithm="gauss_newton", **options).converged.any()


def test_dia_settles_where_the_null_space_is_smaller_than_the_streams():
    H, U0 = fs.draw("(5x5,3)^2", trials=16, seed=1)
    design = fs.beamform(H, U0, algorithm="dia", snr_db=10, stop="sinr=1e-6", max_iterations=6000)
    assert design.converged.all()
