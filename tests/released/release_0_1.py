"""What is frozen of release 0.1."""

from functools import partial
from pathlib import Path

import numpy as np

import fairstream as fs
from released.calls import beamform, bit_errors, defined_in, designed, draw, equalize, metrics

DATA = Path(__file__).parents[1] / "data" / "release-0.1"
UPGRADED = Path(__file__).with_name("upgraded_filters.py")  # in place of my_filters.py
TARGET = "tables"
TOLERANCES = {}
SYSTEMS = SQUARE, UNEQUAL = "(4x4,2)^3", "(4x3,2)(2x4,1)(3x3,2)"
ALGORITHMS = (
    *("dia", "gevd", "gevd_noqr", "max_sinr", "max_sinr_noqr", "max_sinr_modified"),
    *("max_sinr_modified_noqr", "min_sum_mse", "wmmse"),
)
STOPS = "iter=0", "rate=1e-3", "sinr=1e-2"
RULES = "none", "dpca", "balance", "user", "stream", "target_db=8", "rotate"


def plug_in(name):
    return defined_in(UPGRADED)[name]


def made_elsewhere(system):
    H, design = designed(system)
    return metrics(H, fs.Design(design.precoders, design.receivers, snr_db=3, system=system))


def feasible():
    systems = *SYSTEMS, "(2x2,1)^3", "(2x2,1)^4", "(3x3,2)^2", "(4x8,3)^3", "(2x3,1)^4"
    return {"feasible": [fs.feasible(system) for system in systems]}


CALLS = {
    "feasible": feasible,
    "load_channels": lambda: {"H": fs.load_channels(DATA / "measured.npy", SQUARE)},
    "bit_errors defaults": lambda: {"errors": fs.bit_errors(*designed(SQUARE, snr_db=-5))},
    "closed_form": partial(beamform, SQUARE, "closed_form"),
    "max_iterations": partial(beamform, SQUARE, stop="rate=1e-9", max_iterations=5),
    "own filter": lambda: beamform(SQUARE, plug_in("least_leakage")),
    "own class": lambda: beamform(SQUARE, plug_in("MatchedTransmitter")),
    "own object": lambda: beamform(SQUARE, plug_in("MatchedTransmitter")),
    "own rule": lambda: equalize(SQUARE, plug_in("invert_gains")),
}
for modulation in "bpsk", "16qam", "64qam":
    CALLS[f"{modulation} hard"] = partial(bit_errors, SQUARE, "hard", modulation)
for system in SYSTEMS:
    calls = {
        "draw": partial(draw, system, trials=2),
        "draw far": partial(draw, system, trials=range(99_999, 100_001), seed=2**63, starts=2),
        "starts": partial(beamform, system, starts=3),
        "gauss_newton": partial(beamform, system, "gauss_newton", "iter=2"),
        "leakage=1e-3": partial(beamform, system, "dia", "leakage=1e-3"),
        "metrics": lambda system=system: metrics(*designed(system)),
        "Design": partial(made_elsewhere, system),
    }
    calls |= {name: partial(beamform, system, name) for name in ALGORITHMS}
    calls |= {stop: partial(beamform, system, stop=stop, max_iterations=300) for stop in STOPS}
    calls |= {rule: partial(equalize, system, rule) for rule in RULES}
    calls |= {x: partial(bit_errors, system, x, "qpsk") for x in ("hard", "ml", "ml_whitened")}
    CALLS |= {f"{system} {name}": call for name, call in calls.items()}

CHANNELS = """
experiments:
  channels:
    system: (4x4,2)^3
    snr_db: 10
    trials: 2
    algorithm: max_sinr
    stop: iter=1
    channel:
      - rayleigh
      - rician_k: 3
      - tx_correlation: 0.5
      - rx_correlation: 0.7
      - cross_gain_db: -6
      - gain_db: [[0, -3, -10], [-4, 1, -3], [-12, -3, 2]]
      - csi_error: 0.1
      - {rician_k: 1, tx_correlation: 0.2, rx_correlation: 0.3, cross_gain_db: -3, csi_error: 0.05}
      - file: measured.npy
        axes: trial rx tx M N
        cross_gain_db: -3
        csi_error: 0.05
        mean_power: by_trial  # the upgrade step, which for 16 entries gives the same estimates
"""


def channels(results):
    """The inputs under each channel key, which only a study can draw."""
    found = {}
    for _, row in results.summary.iterrows():
        replay = results.replay(row, trial=1)
        name = row.channel.removesuffix(",mean_power=by_trial")
        found[f"{name} H"] = results.inputs("channels", channel=row.channel)[0]
        found[f"{name} estimate"] = replay.H_estimate
        found[f"{name} sum_rate"] = row.sum_rate
    return found


def comparisons(results):
    sides = {"fairness": "dpca"}, {"fairness": "none"}
    numbers = ["a", "b", "difference", "difference_se", "low", "high", "trials", "failed"]
    frames = {name: results.compare(name, *sides) for name in ("sum_rate", "ber")}
    return {name: np.array(frame[numbers], float) for name, frame in frames.items()}
