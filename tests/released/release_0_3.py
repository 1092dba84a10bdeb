"""What is frozen of release 0.3."""

from functools import partial
from pathlib import Path

import numpy as np

import fairstream as fs
from released.calls import beamform, bit_errors, defined_in, equalize
from released.release_0_2 import SETTING, SHARED, SQUARE, drawn, numbers_of, with_levels

DATA = Path(__file__).parents[1] / "data" / "release-0.3"
TARGET = "all"
TOLERANCES = {}
DOWNLINK = "(4x(1,1)^3)^1"
NEW_ALGORITHMS = "rci", "hybrid", "hybrid(weight=0.5)", "max_sinr(ramp=2)", "wmmse(ramp=2)"


def mine(name):
    return defined_in(DATA / "mine.py")[name]


def own(system, name, **more):
    return beamform(system, mine(name), **more)


def building_blocks(system, **keys):
    problem = fs.problem(system, 3, snr_db=10, seed=2, **keys)
    G, W = problem.mmse(problem.start)
    F = problem.transmit(G, W, problem.start)
    return {"start": problem.start, "G": G, "W": W, "F": F, "rates": problem.rates(F)}


def knowledge(channel):
    problem = fs.problem(SQUARE, 2, snr_db=10, seed=2, channel=channel)
    return {"H": problem.H, "H_mean": problem.H_mean, "error_variance": problem.error_variance}


def side_information(channel):
    return dict(fs.problem(DOWNLINK, 2, snr_db=10, seed=2, channel=channel).side)


CALLS = {
    "draw scattered": partial(drawn, DOWNLINK, {"layout": "scattered", "sites": 2}, 2),
    "blocks with sites": partial(building_blocks, DOWNLINK, channel={"sites": 2}),
    "csi_error": partial(knowledge, {"csi_error": 0.1, "cross_gain_db": -3}),
    "own estimate": lambda: knowledge({"model": mine("estimated")}),
    "side of a layout": partial(side_information, {"layout": "cells"}),
    "side of a model": lambda: side_information({"model": mine("surface")}),
    "lmmse": partial(bit_errors, SQUARE, "lmmse", "16qam"),
    "sites damped": partial(own, DOWNLINK, "damped", sites=2),
}
for system, setting in (SQUARE, {}), (SHARED, SETTING):
    CALLS[f"{system} blocks"] = partial(building_blocks, system, **setting)
    for name in NEW_ALGORITHMS:
        CALLS[f"{system} {name}"] = partial(beamform, system, name, **setting)
    for name in "damped", "reverse_sinr", "from_blocks":
        CALLS[f"{system} {name}"] = partial(own, system, name, **setting)
for sites in 2, "antennas":
    for name in "rzf", "max_sinr", "min_sum_mse", "wmmse":
        CALLS[f"sites={sites} {name}"] = partial(beamform, DOWNLINK, name, sites=sites)
    for name in "rotate", "stream":
        CALLS[f"sites={sites} rule {name}"] = partial(equalize, DOWNLINK, name, sites=sites)

CHANNELS = """
experiments:
  channels:
    system: (4x4,2)^3
    snr_db: 10
    trials: 2
    algorithm: slnr
    channel:
      - {model: mine.py:estimated(error=0.2), tx_correlation: 0.5, cross_gain_db: -3}
      - {file: measured.npy, estimate: estimate.npy, axes: trial rx tx N M, conjugate: true}
      - {sites: 2, shadowing_db: 4, csi_error: 0.1}
"""


def channels(results):
    found = {}
    for _, row in results.summary.iterrows():
        replay = results.replay(row, trial=1)
        for name, H in {"H": replay.H, "estimate": replay.H_estimate}.items():
            found |= {f"{row.channel} {name} {key}": x for key, x in with_levels(H).items()}
        found[f"{row.channel} sum_rate"] = row.sum_rate
    return found


def comparisons(results):
    sides = {"fairness": "rotate"}, {"fairness": "none"}
    found = {}
    for name in "sum_rate", "weakest_sinr":
        compared = results.compare(name, *sides, experiment="formulas")
        found[name] = numbers_of(compared, "a", "b", "difference", "low", "high")
    design = results.designs("surface")
    return found | {"F": design.F, "theta": np.array(design.arrays["theta"])}
