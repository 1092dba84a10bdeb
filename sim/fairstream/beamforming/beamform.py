"""Run an algorithm from one or more starts."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from fairstream import catalogue, limits
from fairstream.beamforming import batch_loop, lane_loop
from fairstream.beamforming.own import own_steps
from fairstream.beamforming.stop import MAX_ITERATIONS, Stop
from fairstream.errors import FairstreamError
from fairstream.lanes.array import Array
from fairstream.lanes.functions import minimum
from fairstream.lanes.index import each
from fairstream.lanes.kernel import kernel
from fairstream.lanes.matrix import normalised
from fairstream.model import plugins
from fairstream.model.design import (
    Design,
    as_array,
    as_channels,
    per_trial,
    require_finite,
    require_shape,
)
from fairstream.model.metrics import measure
from fairstream.model.network import precoders
from fairstream.model.system import System, User
from fairstream.values import count

Loop = Callable[..., Design]  # (H, start, stop, cap, observe=None)


def beamform(
    H: np.ndarray,
    U0: np.ndarray,
    *,
    algorithm: str | Any,
    snr_db: float,
    stop: str,
    system: System | str | None = None,
    max_iterations: int = MAX_ITERATIONS,
) -> Design:
    """Alternate V = f(H, U, p) and U = f(H̄, V, p) from U0 until the stop.

    `algorithm` is a name, or your own function f. Where U0 has a leading axis of starts, each
    trial keeps the start with the best sum-rate. `system` is needed for unequal users only.

    >>> import fairstream as fs
    >>> H, U0 = fs.draw("(2x2,1)^3", trials=5)
    >>> design = fs.beamform(H, U0, algorithm="dia", snr_db=0, stop="leakage=1e-8")
    >>> bool(design.converged.all() and fs.leakage(H, design).max() <= 1e-8)
    True
    """
    H = as_channels(H)
    starts = [U0] if np.ndim(U0) != 5 else list(U0)
    starts = [as_array("U0", U, "trial, user, M, stream") for U in starts or [U0]]
    trials, K, _, N, M = H.shape
    if system is None and not H[:1].all():
        _refuse_padding(H)
    system = System.parse(system or System((User(M, N, starts[0].shape[-1]),) * K))
    require_shape("H", H, (trials, *system.channel_shape), system)
    for U in starts:
        require_shape("U0", U, (trials, *system.precoder_mask.shape), system)
        require_finite("U0", U)
    ending, cap = Stop.parse(stop), count("max_iterations", max_iterations, 1, limits.ITERATIONS)
    if ending.kind == "iter" and ending.value > cap:
        raise FairstreamError(f"{ending} needs max_iterations above {cap}")
    return best_start(loop_of(algorithm, system), H, starts, system, snr_db, ending, cap)[0]


def _refuse_padding(H: np.ndarray) -> None:
    """Users that lack their last antenna in every trial, while others have it, are unequal."""
    for has_last in H[..., -1, :].any((0, 2, 3)), H[..., -1].any((0, 1, 3)):
        if has_last.any() and not has_last.all():
            raise FairstreamError("H looks padded with zeros for unequal users: give system=")


def loop_of(algorithm: str | Any, system: System) -> Loop:
    """The algorithm, in the loop that runs it. Refuses a system that it cannot serve."""
    if isinstance(algorithm, str) and catalogue.is_plugin(algorithm):
        algorithm = plugins.load(algorithm)
    elif isinstance(algorithm, str):
        module = catalogue.module(catalogue.ALGORITHMS, catalogue.algorithm_name(algorithm))
        if hasattr(module, "check"):
            module.check(system)
        if not hasattr(module, "step"):
            return partial(lane_loop.run, module)
        receive = partial(lane_loop.run, module, stop=Stop("iter", 0), cap=0)
        steps = batch_loop.Steps(receive, module.step, getattr(module, "ITERATES", True))
        return partial(batch_loop.run, steps)
    plugins.require_equal_users(system)
    return partial(batch_loop.run, own_steps(algorithm))


@kernel("U", "shortest")
def _normalise(system: System, U: Array, shortest: Array) -> None:
    shortest.set(math.inf)
    for k in each(system.K, unroll=False):
        X = precoders(system, U, k)
        for l in each(X.columns):
            shortest.set(minimum(X.norm2(l), shortest.value))
        X.assign(normalised(X))


def starting_design(U0: np.ndarray, system: System, snr_db: float) -> Design:
    """Unit columns and the equal split."""
    U = U0.copy() if system.has_equal_users else U0 * system.precoder_mask
    _normalise(system, U=U, shortest=(shortest := np.zeros(len(U))))
    if not shortest.all():
        raise FairstreamError("U0 has a column of zeros. For unequal users, give system=")
    receivers = np.zeros((len(U), system.K, system.N, system.d), complex)
    return Design(U, receivers, snr_db=snr_db, system=system)


def best_start(
    loop: Loop, H: np.ndarray, starts: Any, system: System, snr_db: float, stop: Stop, cap: int
) -> tuple[Design, np.ndarray]:
    """Each trial's design with the best sum-rate, and the start that gave it."""
    designs = (loop(H, starting_design(U0, system, snr_db), stop, cap) for U0 in starts)
    best, chosen = next(designs), np.zeros(len(H), int)
    if len(starts) == 1:
        return best, chosen
    best_rate = measure(H, best).sum_rate
    for start, design in enumerate(designs, start=1):
        rate = measure(H, design).sum_rate
        better = np.isfinite(rate) & ~(rate <= best_rate)
        chosen[better], best_rate[better] = start, rate[better]
        for name, values in per_trial(design).items():
            getattr(best, name)[better] = values[better]
    return best, chosen
