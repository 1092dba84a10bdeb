"""A user who is alone reaches the optimum that theory gives."""

import numpy as np
from numpy.testing import assert_allclose

import fairstream as fs
from combinations.laws import law
from fairstream.plugins.catalogue import resolve
from reference.sites import best_rate_alone


def modes(H):
    """Their gains, as many as the channel has rank."""
    gains = np.linalg.svd(H, compute_uv=False) ** 2
    return gains[gains > 1e-10 * gains.sum()]


def capacity(H, budget, sites):
    return best_rate_alone(H, min(H.shape), budget, sites)


def equal_powers(H, budget, sites):
    """The rate on the channel's modes, with the budget split equally among them."""
    return np.log2(1 + modes(H) * budget / min(H.shape)).sum()


def least_errors(H, budget, sites):
    """The rate with the powers (level / √gain − 1 / gain)⁺, which give the least sum of MSEs."""
    gains = modes(H)
    while True:
        sinrs = (budget + (1 / gains).sum()) / (gains**-0.5).sum() * gains**0.5 - 1
        if sinrs[-1] > 0:
            return np.log2(1 + sinrs).sum()
        gains = gains[:-1]


def equal_sinrs(H, budget, sites):
    """The rate on the channel's modes, with powers that give them all one SINR."""
    gains = modes(H)
    return len(gains) * np.log2(1 + budget / (1 / gains).sum())


OPTIMA = {
    **dict.fromkeys(["wmmse", "proportional", "waterfilling"], capacity),
    **dict.fromkeys(["min_sum_mse", "min_max_mse"], least_errors),
    **dict.fromkeys(["eigen", "zf", "rzf", "slnr", "hybrid", "sdp"], equal_powers),
    **dict.fromkeys(["max_sinr", "max_sinr_modified", "gevd", "gevd_noqr"], equal_powers),
}


def has_a_known_optimum(case):
    name = case["algorithm"].name
    if case.system.K > 1 or name not in OPTIMA:
        return False
    return not case["sites"] or name in ("wmmse", "proportional")  # the others only scale down


@law(where=has_a_known_optimum)
def test_one_user_reaches_its_optimum(run):
    inputs, method = run.inputs, resolve("algorithm", run.inputs.algorithm)
    terms = {"snr_db": inputs.snr_db, "budget_db": inputs.budget_db, "sites": inputs.sites}
    terms["system"] = inputs.system
    design = fs.beamform(inputs.seen, inputs.U0, algorithm=method, stop="rate=1e-12", **terms)
    budget = 10 ** ((inputs.snr_db + inputs.budget_db[0]) / 10)
    sites = 1 if inputs.sites is None else inputs.site_shares.size
    optimum = equal_sinrs if run.case["algorithm.power"] else OPTIMA[method.name]
    best = [optimum(H, budget, sites) for H in inputs.seen[:, 0, 0]]
    assert_allclose(fs.sum_rate(inputs.seen, design), best, rtol=1e-3)
