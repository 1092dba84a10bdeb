"""What every built-in method gets by being in the catalogue: `fs.check`, and its reference."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fairstream as fs
import reference
from fairstream.model.design import problem_of
from fairstream.model.system import System
from fairstream.plugins.catalogue import ROLES, modules, resolve
from numerics import CELLS, SQUARE, UNEQUAL, UNEQUAL_CELLS, assert_same_design, terms_of
from reference.baselines import METRICS
from reference.beamforming import scene_of

OF_DESIGNS = "sum_rate_bound", "rate_instant", "rate_hardening", "outage"  # see tests/combinations
# Values for required parameters, and the variants that take another path.
VARIANTS = {
    "target_db": [{"target_db": 8}],
    "target_rate": [{"bits": 2}],
    "pilots": [{"length": 5, "snr_db": 0, "assign": "random"}],
    "dpca": [{}, {"updates": "in_turn"}],
    "alpf": [{}, {"offset": 2}],
    "max_sinr": [{}, {"momentum": True}, {"power": "balance"}],
    "dia": [{}, {"momentum": True}],
    "hybrid": [{}, {"weight": 0}],
    "wmmse": [{}, {"momentum": True}, {"start": "eigen"}],
}
# Their reference is in the test named here.
ELSEWHERE = {
    "closed_form": "test_alignment.py",
    "gauss_newton": "test_alignment.py",
    "from_file": "test_own_methods.py",
    "mmse": "test_uplink.py",
    "min_power": "test_min_power.py",
    "rci": "test_ramp_and_baselines.py",
    "random_powers": "test_baselines.py",
}
# The reference is another solver, so the two agree in their aim and not to the last digits.
AIMS = {
    "alpf": lambda H, design: reference.sum_rate(H, design, "streams"),
    "max_sum_sinr": lambda H, design: reference.sinr(H, design).sum((1, 2)),
}
SYSTEMS = SQUARE, UNEQUAL, CELLS, UNEQUAL_CELLS
# Each iterating method takes seconds to compile for a system. So all run on the plainest and on the
# most general one, and only these, which have the loops that the rest share, on the two between.
ON_ALL_SYSTEMS = "max_sinr", "dia", "wmmse", "min_sum_mse", "waterfilling"
SEARCHING_RULES = "alpf", "max_sum_sinr"


def cases(role, without=()):
    return [
        pytest.param(method, values, id=str(method))
        for name in modules(role)
        if name not in without
        for values in VARIANTS.get(name, [{}])
        for method in [resolve(role, name).using(**values)]
    ]


def cases_on_systems(role, without):
    found = []
    for case in cases(role, without):
        method, values = case.values
        is_slow = method.iterates if role == "algorithm" else method.name in SEARCHING_RULES
        systems = SYSTEMS
        if is_slow and str(method) not in ON_ALL_SYSTEMS:
            systems = SQUARE, UNEQUAL_CELLS
        found += [pytest.param(method, values, x, id=f"{method}-{x}") for x in systems]
    return found


def setting(system):
    """Unequal budgets and weights, wherever the users are unequal."""
    shape = System.parse(system)
    if shape.has_equal_users:
        return {"snr_db": 10}
    vectors = {"budget_db": np.linspace(-4, 2, shape.C), "weights": np.linspace(2, 1, shape.K)}
    return {"snr_db": 10} | vectors


def assert_within_budgets(design):
    spent = [
        design.powers[:, design.system.transmitter == c].sum((1, 2)) for c in range(design.system.C)
    ]
    assert (np.transpose(spent) <= 10 ** (1 + design.budget_db / 10) * (1 + 1e-12)).all()


@pytest.mark.parametrize(
    ("method", "values"),
    [case for role in ROLES for case in cases(role, without=["from_file", "min_power"])],
)
def test_check(method, values):
    fs.check(method, system="(1x1,1)^3" if method.name == "rate_hardening" else SQUARE)


@pytest.mark.parametrize(("method", "values", "system"), cases_on_systems("algorithm", ELSEWHERE))
def test_algorithm(method, values, system):
    is_slow = method.name == "cca"
    H, U0 = fs.draw(system, trials=2 if is_slow else 11, seed=2)
    for n in (2,) if is_slow else (0, 1, 12):
        options = setting(system) | {"stop": f"iter={n}"}
        design = fs.beamform(H, U0, algorithm=method, system=system, **options)
        options |= terms_of(system) | {"algorithm": method.name, "values": values}
        assert_same_design(design, reference.beamform(H, U0, **options), 2e-3 if is_slow else 1e-7)
        assert_within_budgets(design)
        assert design.converged.all() and (design.iterations == n * method.iterates).all()


@pytest.mark.parametrize(("method", "values", "system"), cases_on_systems("rule", ["cca"]))
def test_rule(method, values, system):
    H, U0 = fs.draw(system, trials=9, seed=1)
    options = {"algorithm": "max_sinr", "stop": "iter=16", "system": system, **setting(system)}
    design = fs.beamform(H, U0, **options)
    before = design.F
    fair = fs.equalize(H, design, rule=method)
    expected = reference.equalize(H, design, method.name, **values)
    assert_within_budgets(fair)
    assert_array_equal(design.F, before)
    assert_array_equal(fair.iterations, design.iterations)
    assert fair.fairness_converged.all()
    if aim := AIMS.get(method.name):
        assert aim(H, fair).mean() == pytest.approx(aim(H, expected).mean(), rel=0.005)
    else:
        assert_same_design(fair, expected, 1e-7)


@pytest.mark.parametrize("system", SYSTEMS)
@pytest.mark.parametrize(("method", "values"), cases("metric", without=OF_DESIGNS))
def test_metric(method, values, system):
    H, U0 = fs.draw(system, trials=11, seed=1)
    design = fs.beamform(H, U0, algorithm="random", system=system, **setting(system))
    expected = METRICS[method.name](scene_of(H, 2, **setting(system), **terms_of(system)))
    assert_allclose(method(problem_of(H, design), design), expected, rtol=1e-10)
