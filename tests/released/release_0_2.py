"""What is frozen of release 0.2."""

from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

import fairstream as fs
from released import release_0_1
from released.calls import (
    arrays,
    beamform,
    bit_errors,
    defined_in,
    designed,
    draw,
    equalize,
    metrics,
)
from studies import invoke

DATA = Path(__file__).parents[1] / "data" / "release-0.2"
TARGET = "all"
SQUARE, SHARED, PAIRS = "(4x4,2)^3", "(6x(2,2)(2,1))(5x2,1)", "(1x1,1)^4"
SETTING = {"budget_db": [0, -3], "weights": [1, 2, 0.5]}  # of SHARED
NEW_ALGORITHMS = (
    *("cca", "eigen", "min_max_mse", "proportional", "random", "random_powers", "rzf", "sdp"),
    *("slnr", "waterfilling", "max_sinr(power=balance)", "max_sinr(momentum=true)"),
    *("wmmse(momentum=true)", "wmmse(start=slnr)", "max_sinr(start=eigen)"),
)
NETWORK_ALGORITHMS = "zf", "zf(scope=all)", "gevd", "max_sinr", "min_sum_mse", "wmmse"
NEW_RULES = "dpca(updates=in_turn)", "target_rate(bits=3)"
# These search until a tolerance holds, so their last digits depend on the processor's rounding.
SEARCHING_RULES = "alpf", "alpf(offset=2)", "max_sum_sinr", "cca"
TOLERANCES = {f"{system} rule {x}": 1e-4 for system in (SQUARE, SHARED) for x in SEARCHING_RULES}
DRAWS = {
    "pairs": (PAIRS, {"layout": "pairs"}),
    "pairs itu1411": (PAIRS, {"layout": "pairs(side_m=300, far_m=90)", "path_loss": "itu1411"}),
    "cells": (SHARED, {"layout": "cells(spacing_m=200)", "direct_gain_db": 3}),
    "7 cells": ("(2x(1,1)^2)^7", {"layout": "cells", "shadowing_db": 8}),
    "19 cells": ("(1x1,1)^19", {"layout": "cells", "path_loss": "log_distance(exponent=3)"}),
    "shadowing": (SHARED, {"shadowing_db": 6}),
    "shaped": (SHARED, {"rician_k": 2, "tx_correlation": 0.5, "cross_gain_db": -6}),
}


def mine(name):
    return defined_in(DATA / "mine.py")[name]


def own_draw():
    channel = {
        "model": mine("keyhole").using(rank=2),
        "layout": mine("scattered"),
        "path_loss": mine("free_space").using(carrier_ghz=5),
    }
    return draw(SQUARE, trials=range(5, 7), seed=3, channel=channel)


def drawn(system, channel, trials):
    H = fs.draw(system, trials, seed=4, channel=channel)[0]
    return with_levels(H)


def with_levels(H):
    """Path losses make H tiny, and an absolute tolerance would then accept any value."""
    norms = np.linalg.norm(H, axis=(3, 4), keepdims=True)
    return {"fading": H / norms, "gain_db": 20 * np.log10(norms)}


def own_rule():
    H, design = designed(SHARED, **SETTING)
    rule = mine("back_off").using(least=0.25)
    return arrays(H, fs.equalize(H, design, rule=rule, seed=9, first_trial=70_000))


def searched(system, rule, **more):
    found = equalize(system, rule, **more)
    return {name: found[name] for name in ("sum_rate", "fairness_converged")}


def network_metrics():
    H, design = designed(SHARED, **SETTING)
    return metrics(H, design) | {"user_rates": fs.user_rates(H, design), "F": design.F}


def made_elsewhere():
    H, design = designed(SHARED, "slnr", **SETTING)
    keys = {"snr_db": 10, "system": SHARED, **SETTING}
    given = fs.Design(design.precoders, design.receivers, design.powers / 2, **keys)
    return metrics(H, given) | arrays(H, fs.Design.of(H, design.F / 2, **keys))


def gains_from_file(variable, values):
    return {"H": fs.load_channels(DATA / "measured.npz", PAIRS, variable=variable, values=values)}


CALLS = {
    "draw shared": partial(draw, SHARED, trials=2, starts=2),
    "own draw": lambda: with_levels(own_draw()["H"]),
    "own generator": lambda: beamform(SHARED, mine("jitter").using(step=0.3), **SETTING),
    "own generator far": lambda: beamform(SQUARE, mine("jitter"), seed=9, first_trial=70_000),
    "own generator starts": lambda: beamform(SQUARE, mine("jitter"), starts=3),
    "own generator start": lambda: beamform(SQUARE, mine("jitter").using(start="eigen")),
    "own generator stop": lambda: beamform(SQUARE, mine("jitter"), "rate=0.05"),
    "own function": lambda: beamform(SQUARE, mine("matched").using(power="half"), None),
    "own start": lambda: beamform(SQUARE, f"wmmse(start='{DATA}/mine.py:matched')"),
    "own rule": own_rule,
    "from_file": partial(beamform, PAIRS, f"from_file(path='{DATA}/measured.npz')"),
    "file of powers": partial(gains_from_file, "power", "power"),
    "file of decibels": partial(gains_from_file, "db", "db"),
    "network metrics": network_metrics,
    "Design": made_elsewhere,
    "network bit_errors": partial(bit_errors, SHARED, "ml_whitened", "16qam"),
    "dia momentum": partial(beamform, SQUARE, "dia(momentum=true)"),
    "pairs wmmse": partial(beamform, PAIRS, "wmmse(start=random_powers)", starts=3),
    "pairs proportional": partial(beamform, PAIRS, "proportional", "iter=30", snr_db=30),
    "pairs min_max_mse": partial(beamform, PAIRS, "min_max_mse", "iter=30", snr_db=30),
}
for name, (system, channel) in DRAWS.items():
    CALLS[f"draw {name}"] = partial(drawn, system, channel, range(99_999, 100_001))
for system, setting in (SQUARE, {}), (SHARED, SETTING):
    for name in NEW_ALGORITHMS:
        CALLS[f"{system} {name}"] = partial(beamform, system, name, **setting)
    for name in NEW_RULES:
        CALLS[f"{system} rule {name}"] = partial(equalize, system, name, **setting)
    for name in SEARCHING_RULES:
        CALLS[f"{system} rule {name}"] = partial(searched, system, name, **setting)
for name in NETWORK_ALGORITHMS:
    CALLS[f"{SHARED} {name}"] = partial(beamform, SHARED, name, **SETTING)
for name in release_0_1.RULES:
    CALLS[f"{SHARED} rule {name}"] = partial(equalize, SHARED, name, **SETTING)

CHANNELS = """
experiments:
  channels:
    system: (6x(2,2)(2,1))(5x2,1)
    power_dbm: 20
    noise_dbm: {density: -174, bandwidth_hz: 1e7, figure_db: 9}
    budget_db: [0, -3]
    weights: [1, 2, 0.5]
    trials: 2
    algorithm: slnr
    metrics: [tdma, interference_free, mine.py:lottery]
    channel:
      - {layout: cells, shadowing_db: 8, csi_error: 0.1}
      - {layout: pairs, path_loss: itu1411, rician_k: 3, direct_gain_db: 2.5}
      - {layout: mine.py:scattered(side_m=400), path_loss: mine.py:free_space, csi_error: 0.05}
"""


def channels(results):
    found = {}
    for _, row in results.summary.iterrows():
        replay = results.replay(row, trial=1)
        inputs = {"H": results.inputs("channels", channel=row.channel)[0]}
        inputs["estimate"] = replay.H_estimate
        for name, H in inputs.items():
            found |= {f"{row.channel} {name} {key}": x for key, x in with_levels(H).items()}
        for name in "snr_db", "weighted_sum_rate", "tdma", "interference_free", "lottery":
            found[f"{row.channel} {name}"] = row[name]
    return found


OWN = "--from own --where fairness=none"
AT_10 = f"{OWN} --where snr_db=10"
COMMANDS = (
    f"plot {AT_10} --x algorithm_step --y sum_rate --relative-to algorithm=wmmse",
    f"plot {AT_10} --cdf user_rate",
    f"plot {AT_10} --x iteration --y sum_rate",
    f"plot {OWN} --x snr_db --y ber --panels algorithm",
    f"plot {OWN} --x snr_db --y user_rate --percentile 25",
    f"plot {OWN} --x snr_db --y sum_rate --below 6",
    "plot --from cells --x algorithm --y user_rate --curves user",
    f"table {OWN} --value sum_rate --value lottery --columns snr_db",
)


def numbers_of(frame, *columns):
    return np.array(frame[list(columns)].apply(pd.to_numeric, errors="coerce"), float)


def shown(file):
    """The numbers in the CSV file of a figure or a table."""
    frame = pd.read_csv(file)
    return numbers_of(frame, *(x for x in ("x", "y", "value", "low", "high") if x in frame))


def comparisons(results):
    sides, keys = ({"fairness": "mine.py:back_off"}, {"fairness": "none"}), {"experiment": "own"}
    interval = "difference", "low", "high"
    found = {
        name: numbers_of(results.compare(name, *sides, **keys), "a", "b", *interval)
        for name in ("sum_rate", "ber", "lottery", "sinr_ratio")
    }
    found["rank"] = numbers_of(results.rank("sum_rate", **keys), "rank", *interval, "p", "tied")
    found["snr_at"] = numbers_of(results.snr_at(ber=0.1, **keys), "snr_db", "low", "high")
    for _, row in results.table("summary", fairness="none", **keys).iterrows():
        design = results.designs(row)
        found[f"design {row.algorithm} {row.snr_db}"] = design.F
        found[f"receivers {row.algorithm} {row.snr_db}"] = design.receivers
    with TemporaryDirectory() as folder:
        for command in COMMANDS:
            name, *options = command.split()
            invoke(name, results.path, *options, "-o", Path(folder, "shown"))
            found[command] = shown(Path(folder, "shown.csv"))
    return found
