"""Calls of the public interface, for every release's frozen numbers. Each gives arrays by name."""

import runpy
from functools import cache, partial

import fairstream as fs

BY_TRIAL = "iterations", "converged", "fairness_rounds", "fairness_converged", "target_met"


@cache
def defined_in(file):
    return runpy.run_path(str(file))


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


def equalize(system, rule, **more):
    H, design = designed(system, **more)
    return arrays(H, fs.equalize(H, design, rule=rule))


def metrics(H, design):
    rates = {
        f"sum_rate {k}": fs.sum_rate(H, design, kind=k) for k in ("shannon", "filtered", "streams")
    }
    sinrs = {f"sinr {kind}": fs.sinr(H, design, kind=kind) for kind in ("sf_prime", "sf", "gf")}
    return rates | sinrs | {"leakage": fs.leakage(H, design)}


def bit_errors(system, detector, modulation):
    H, design = designed(system, snr_db=0)
    keys = {"modulation": modulation, "detector": detector}
    count = partial(fs.bit_errors, H, design, **keys, symbols=40, seed=5)
    return {"with interference": count(), "without": count(interference=False)}
