"""A formula, building blocks and the built-in form of one algorithm agree."""

from numpy.testing import assert_allclose

from combinations.laws import law
from combinations.own_methods import BLOCKS, FORMULAS
from fairstream.plugins.catalogue import resolve


def assert_same_as_built_in(run, forms):
    """Without the options that only the built-in form has."""
    name = run.case["algorithm"].name
    start = resolve("algorithm", run.inputs.algorithm).values["start"]
    built_in = resolve("algorithm", name)
    if name == "max_sinr":  # the built-in form leaves a start's powers aside, unlike a formula
        start = "eigen"
    else:
        built_in = built_in.using(leap=False)
    own, built_in = (
        run.inputs.but(algorithm=method.using(start=start), stop="iter=4", U0=run.inputs.U0[:1])
        for method in (forms[name], built_in)
    )
    # A user's streams may be mixed in another way, so only the users' rates are compared.
    assert_allclose(*(each.rates(each.design)[..., 0] for each in (own, built_in)), atol=1e-6)


def has_a_formula(case):
    """A formula serves one user, so it cannot price a budget that users or sites divide."""
    if case["algorithm"].name == "max_sinr":
        return case.has_full_rank or case.system.d == 1  # the formula switches no stream off
    has_own_budget = not case.system.shares_transmitters and not (
        case["sites"] and not case["link"]
    )
    return case["algorithm"].name in FORMULAS and has_own_budget


def gets_receivers(case):
    """In an uplink they need the errors, and a user's method gives none of its own here."""
    return not case["link"] or case.knows_the_errors or not case.has_estimate


@law(where=lambda case: has_a_formula(case) and gets_receivers(case))
def test_a_formula_agrees_with_the_built_in_form(run):
    assert_same_as_built_in(run, FORMULAS)


@law(where=lambda case: case["algorithm"].name in BLOCKS and gets_receivers(case))
def test_building_blocks_agree_with_the_built_in_form(run):
    assert_same_as_built_in(run, BLOCKS)
