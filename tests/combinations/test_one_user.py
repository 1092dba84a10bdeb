"""A user who is alone reaches the optimum that theory gives."""

import numpy as np
from numpy.testing import assert_allclose

import fairstream as fs
from combinations.laws import law
from fairstream.methods.catalogue import resolve
from reference.sites import best_rate_alone


def capacity(H, budget, sites):
    return best_rate_alone(H, min(H.shape), budget, sites)


def equal_powers(H, budget, sites):
    """The rate on the channel's modes, with the budget split equally among them."""
    gains = np.linalg.svd(H, compute_uv=False) ** 2
    return np.log2(1 + gains * budget / len(gains)).sum()


def least_errors(H, budget, sites):
    """The rate with the powers (level / √gain − 1 / gain)⁺, which give the least sum of MSEs."""
    gains = np.linalg.svd(H, compute_uv=False) ** 2
    while True:
        sinrs = (budget + (1 / gains).sum()) / (gains**-0.5).sum() * gains**0.5 - 1
        if sinrs[-1] > 0:
            return np.log2(1 + sinrs).sum()
        gains = gains[:-1]


OPTIMA = {
    **dict.fromkeys(["wmmse", "proportional", "waterfilling"], capacity),
    **dict.fromkeys(["min_sum_mse", "min_max_mse"], least_errors),
    **dict.fromkeys(["eigen", "zf", "rzf", "slnr", "hybrid", "sdp"], equal_powers),
    **dict.fromkeys(["max_sinr", "max_sinr_modified", "gevd", "gevd_noqr"], equal_powers),
}


def has_a_known_optimum(case):
    name = case["algorithm"].name
    if case.system.K > 1 or name not in OPTIMA or case["algorithm.power"]:
        return False
    return not case["sites"] or name in ("wmmse", "proportional")  # the others only scale down


@law(where=has_a_known_optimum)
def test_one_user_reaches_its_optimum(run):
    inputs, method = run.inputs, resolve("algorithm", run.inputs.algorithm)
    terms = {"snr_db": inputs.snr_db, "budget_db": inputs.budget_db, "sites": inputs.sites}
    design = fs.beamform(inputs.seen, inputs.U0, algorithm=method, stop="rate=1e-12", **terms)
    budget = 10 ** ((inputs.snr_db + inputs.budget_db[0]) / 10)
    sites = 1 if inputs.sites is None else inputs.site_shares.size
    best = [OPTIMA[method.name](H, budget, sites) for H in inputs.seen[:, 0, 0]]
    assert_allclose(fs.sum_rate(inputs.seen, design), best, rtol=1e-3)
