"""The loop of the algorithms that step in NumPy: users' own, and those that need LAPACK."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fairstream.beamforming.lane_loop import Observer
from fairstream.beamforming.stop import Stop, reached
from fairstream.errors import at_trials
from fairstream.model.design import Design, taken
from fairstream.model.metrics import measure

Step = Callable[[np.ndarray, Design], Design]


@dataclass(frozen=True)
class Steps:
    receive: Step
    transmit: Step
    iterates: bool = True


def run(
    steps: Steps,
    H: np.ndarray,
    start: Design,
    stop: Stop,
    cap: int,
    observe: Observer | None = None,
) -> Design:
    stop = stop if steps.iterates else Stop("iter", 1)
    result = taken(start, active := np.arange(len(H)))
    design, before, n = start, np.zeros(len(H)), 0
    while len(active):
        with at_trials(active):
            design = steps.receive(H, steps.transmit(H, design) if n else design)
        now = _progress(stop.kind, H, design)
        sound = np.isfinite(now) & np.isfinite(design.precoders).all((1, 2, 3))
        converged = sound & reached(stop.kind, stop.value, n, now, before)
        for name in "precoders", "receivers", "powers":
            getattr(result, name)[active] = getattr(design, name)
        result.iterations[active], result.converged[active] = n, converged
        if observe:
            observe(result)
        before, n = now, n + 1
        if not (going := ~converged & sound & (n <= cap)).all():
            active, H, design, before = active[going], H[going], taken(design, going), now[going]
    return result


def _progress(kind: str, H: np.ndarray, design: Design) -> np.ndarray:
    if kind == "iter":
        return np.zeros(len(H))
    metrics = measure(H, design)
    if kind == "sinr":
        return metrics.sinr["sf_prime"].sum((1, 2))
    return metrics.sum_rate if kind == "rate" else metrics.leakage / design.budget
