"""Calls of the public interface whose numbers are frozen. Each gives arrays by name."""

import runpy
from functools import cache, partial
from pathlib import Path

import numpy as np

import fairstream as fs

DATA = Path(__file__).parents[1] / "data" / "release-0.1"
SYSTEMS = SQUARE, UNEQUAL = "(4x4,2)^3", "(4x3,2)(2x4,1)(3x3,2)"
ALGORITHMS = (
    *("dia", "gevd", "gevd_noqr", "max_sinr", "max_sinr_noqr", "max_sinr_modified"),
    *("max_sinr_modified_noqr", "min_sum_mse", "wmmse"),
)
STOPS = "iter=0", "rate=1e-3", "sinr=1e-2"
RULES = "none", "dpca", "balance", "user", "stream", "target_db=8", "rotate"
BY_TRIAL = "iterations", "converged", "fairness_rounds", "fairness_converged", "target_met"


@cache
def plug_in(name):
    return runpy.run_path(str(DATA / "my_filters.py"))[name]


def designed(system, algorithm="max_sinr", stop="iter=4", starts=None, snr_db=10, **more):
    H, U0 = fs.draw(system, trials=3, seed=1, starts=starts)
    more |= {"algorithm": algorithm, "snr_db": snr_db, "stop": stop, "system": system}
    return H, fs.beamform(H, U0, **more)


def arrays(H, design):
    """The filters of a stream without power are arbitrary."""
    on = (design.powers > 1e-6 * 10 ** (design.snr_db / 10))[:, :, None, :]
    counts = {name: getattr(design, name, None) for name in BY_TRIAL}
    return {name: each for name, each in counts.items() if each is not None} | {
        "precoders": design.precoders * on,
        "receivers": design.receivers * on,
        "powers": design.powers,
        "sum_rate": fs.sum_rate(H, design),
    }


def draw(system, **arguments):
    return dict(zip(("H", "U0"), fs.draw(system, **arguments), strict=True))


def beamform(*arguments, **more):
    return arrays(*designed(*arguments, **more))


def equalize(system, rule):
    H, design = designed(system)
    return arrays(H, fs.equalize(H, design, rule=rule))


def metrics(H, design):
    rates = {
        f"sum_rate {k}": fs.sum_rate(H, design, kind=k) for k in ("shannon", "filtered", "streams")
    }
    sinrs = {f"sinr {kind}": fs.sinr(H, design, kind=kind) for kind in ("sf_prime", "sf", "gf")}
    return rates | sinrs | {"leakage": fs.leakage(H, design)}


def made_elsewhere(system):
    H, design = designed(system)
    return metrics(H, fs.Design(design.precoders, design.receivers, snr_db=3, system=system))


def bit_errors(system, detector, modulation):
    H, design = designed(system, snr_db=0)
    keys = {"modulation": modulation, "detector": detector}
    count = partial(fs.bit_errors, H, design, **keys, symbols=40, seed=5)
    return {"with interference": count(), "without": count(interference=False)}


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
    "own object": lambda: beamform(SQUARE, plug_in("MatchedTransmitter")()),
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
      - {file: measured.npy, axes: trial rx tx M N, cross_gain_db: -3, csi_error: 0.05}
"""


def channels(results):
    """The inputs under each channel key, which only a study can draw."""
    found = {}
    for _, row in results.summary.iterrows():
        replay = results.replay(row, trial=1)
        found[f"{row.channel} H"] = results.inputs("channels", channel=row.channel)[0]
        found[f"{row.channel} estimate"] = replay.H_estimate
        found[f"{row.channel} sum_rate"] = row.sum_rate
    return found


def comparisons(results):
    sides = {"fairness": "dpca"}, {"fairness": "none"}
    numbers = ["a", "b", "difference", "difference_se", "low", "high", "trials", "failed"]
    frames = {name: results.compare(name, *sides) for name in ("sum_rate", "ber")}
    return {name: np.array(frame[numbers], float) for name, frame in frames.items()}
