"""The loop of the algorithms that run on lanes.

An algorithm is a module with `receive(link)`, which is also its transmit step on the reverse
network, unless it has `transmit(old, new, budget)`.
"""

from collections.abc import Callable
from types import ModuleType
from typing import Any

import numpy as np

from fairstream.beamforming.stop import Stop, reached
from fairstream.lanes.array import Array, total, variable
from fairstream.lanes.code import only_if
from fairstream.lanes.functions import is_finite
from fairstream.lanes.kernel import kernel
from fairstream.lanes.matrix import normalised
from fairstream.lanes.numbers import Mask, Real, real, where
from fairstream.model.design import Design, changed, kernel_arguments
from fairstream.model.network import Link, Network
from fairstream.model.reception import Reception
from fairstream.model.system import System

Observer = Callable[[Design], None]
_PASSES, _PROGRESS, _CONVERGED = range(3)


@kernel("U", "V", "p", "state")
def iterate(
    system: System,
    algorithm: ModuleType,
    kind: str,
    state: Array,
    budget: Real,
    value: Real,
    cap: Real,
    **design: Any,
) -> Mask:
    """One pass: the transmit step, but for a trial that has just come in, then the receivers."""
    network, n = Network(system, **design), state[_PASSES]
    with only_if((n > 0).any()):
        _transmit(algorithm, network, budget, only=n > 0)

    progress, health = variable(0), variable(0)
    for link in network.links():
        link.V.assign(algorithm.receive(link))
        progress.set(progress.value + _progress(kind, link, budget))
        health.set(health.value + total(link.d, lambda l: link.V[0, l].re))

    sound = is_finite(progress.value + health.value)
    converged = sound & reached(kind, value, n, progress.value, state[_PROGRESS])
    state[_PASSES], state[_PROGRESS] = n + 1, progress.value
    state[_CONVERGED] = where(converged, 1, 0)
    done = converged | ~sound | (n >= cap)
    if hasattr(algorithm, "transmit"):
        with only_if(done.any()):
            for link in network.links():
                link.V.assign(normalised(link.V), only=done)
    return done


def _transmit(algorithm: ModuleType, network: Network, budget: Real, only: Mask) -> None:
    if hasattr(algorithm, "transmit"):
        new = network.with_own_transmitters()
        algorithm.transmit(network, new, budget)
        network.take_transmitters(new, only)
    else:
        for link in network.reverse().links():
            link.V.assign(algorithm.receive(link), only)


def _progress(kind: str, link: Link, budget: Real) -> Real:
    """The user's share of what the stop watches."""
    if kind == "rate":
        return link.rate()
    if kind == "sinr":
        return Reception(link, budget).sum_sinr()
    return Reception(link, budget).sum_leakage() / budget if kind == "leakage" else real(0)


def run(
    algorithm: ModuleType,
    H: np.ndarray,
    start: Design,
    stop: Stop,
    cap: int,
    observe: Observer | None = None,
) -> Design:
    U, V, p = start.precoders.copy(), start.receivers.copy(), start.powers.copy()
    design, state = changed(start, precoders=U, receivers=V, powers=p), np.zeros((len(H), 3))

    def current() -> Design:
        iterations = state[:, _PASSES].astype(int) - 1
        return changed(design, iterations=iterations, converged=state[:, _CONVERGED] > 0)

    iterate(
        start.system,
        algorithm,
        stop.kind,
        observe=observe and (lambda: observe(current())),
        state=state,
        budget=start.budget,
        value=stop.value,
        cap=cap,
        **kernel_arguments(H, design),
    )
    return current()
