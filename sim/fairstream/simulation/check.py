"""`fs.check`: what every method must do, built in or not."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fairstream.beamforming.beamform import best_start
from fairstream.beamforming.stop import Stop
from fairstream.channels.forms import loss_db, place
from fairstream.errors import FairstreamError, TrialError
from fairstream.fairness.equalize import apply_rule
from fairstream.link.transmission import count_errors
from fairstream.methods.catalogue import identify, resolve
from fairstream.methods.record import Method
from fairstream.metrics.forms import evaluate
from fairstream.model.design import Design
from fairstream.model.problem import Draw, Problem
from fairstream.model.setting import Setting
from fairstream.model.system import System

_TRIALS, _PARTS = range(11), (range(3, 4), range(5, 11))
_STOP, _SNR_DB = Stop("iter", 4), 10
_ROUNDING = 1e-8  # libraries may add in another order for another batch


def check(method: Any, *, system: System | str = "(4x4,2)^3") -> None:
    """Try a method on a few trials, and raise `FairstreamError` if it breaks a rule.

    It must give finite arrays of the right shape within the budgets, the same ones each time,
    and for a trial the same ones whatever else is in the batch.

    >>> check("wmmse(start=eigen)", system="(4x(2,1)^2)^2")
    """
    method, system = identify(method), System.parse(system)
    method.require(system, len(_TRIALS))
    whole = exercise(method, system, _TRIALS)
    for trials in _TRIALS, *_PARTS:
        expected, found = whole[trials.start : trials.stop], exercise(method, system, trials)
        differs = ~(abs(found - expected) <= _ROUNDING * abs(expected).max(1, keepdims=True))
        for position in np.flatnonzero(differs.any(1))[:1]:
            raise TrialError(str(method), trials[position], _DIFFERS[trials == _TRIALS])


_DIFFERS = {
    True: "a second run gives other numbers. Keep nothing between calls, and take random "
    "numbers from .normal() and .uniform() of the first argument.",
    False: "its result depends on the other trials of the batch. Sum, scale and stop by trial, "
    "and take random numbers from .normal() and .uniform() of the first argument.",
}


def exercise(method: Method, system: System, trials: range) -> np.ndarray:
    """All that the method gives on these trials, [trial, number]."""
    draw = Draw(system, 1, trials.start, len(trials))
    H = resolve("channel", "rayleigh")(draw) * system.channel_mask
    problem = Problem(H, Setting(system, _SNR_DB), first_trial=trials.start)

    def designed(algorithm: str | Method = "max_sinr") -> Design:
        return best_start(resolve("algorithm", algorithm), problem, [problem.U0], _STOP)[0]

    def sent(design: Design) -> list[np.ndarray]:
        for position in np.flatnonzero(problem.setting.overspent(design.powers).any(1))[:1]:
            raise TrialError(str(method), trials[position], "it overspends a budget")
        return [design.F, design.receivers]

    link: dict[str, Any] = {"modulation": "qpsk", "detector": method, "symbols": 50}
    by_role: dict[str, Callable[[], Any]] = {
        "algorithm": lambda: sent(designed(method)),
        "rule": lambda: sent(apply_rule(method, problem, designed())),
        "detector": lambda: [count_errors(problem, designed(), **link).errors],
        "metric": lambda: [evaluate(method, problem, designed(), np.ones(len(H), bool))],
        "channel": lambda: [method.form.run(method, draw)],
        "layout": lambda: place(method, draw),
        "path_loss": lambda: [loss_db(method, draw, 1000 * draw.uniform(system.K, system.C))],
    }
    numbers = np.hstack([array.reshape(len(H), -1) for array in by_role[method.role]()])
    if not np.isfinite(numbers).all():
        raise FairstreamError(f"{method} gives a NaN or an infinity")
    return numbers
