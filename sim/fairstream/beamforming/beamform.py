"""Run an algorithm from one or more starts."""

from typing import Any

import numpy as np

from fairstream import limits
from fairstream.beamforming.forms import AlgorithmForm, Observer
from fairstream.beamforming.stop import MAX_ITERATIONS, ONCE, Stop
from fairstream.errors import FairstreamError
from fairstream.methods.catalogue import resolve
from fairstream.methods.record import Method
from fairstream.model import arguments
from fairstream.model.design import Design, put, taken
from fairstream.model.metrics import measure
from fairstream.model.problem import Problem
from fairstream.model.setting import Setting
from fairstream.model.starts import unit_columns
from fairstream.model.system import System
from fairstream.values import count


def beamform(
    H: np.ndarray,
    U0: np.ndarray,
    *,
    algorithm: str | Any,
    snr_db: float,
    stop: str | None = None,
    system: System | str | None = None,
    max_iterations: int = MAX_ITERATIONS,
    budget_db: Any = None,
    weights: Any = None,
    seed: int = 1,
    first_trial: int = 0,
) -> Design:
    """Run an algorithm, by name or your own, from U0 until the stop.

    Where U0 has a leading axis of starts, each trial keeps the start with the best sum-rate.
    `system` is needed for unequal users and shared transmitters. `seed` and `first_trial` give
    an algorithm that draws random numbers those of a study.

    >>> import fairstream as fs
    >>> H, U0 = fs.draw("(2x2,1)^3", trials=5)
    >>> design = fs.beamform(H, U0, algorithm="dia", snr_db=0, stop="leakage=1e-8")
    >>> bool(design.converged.all() and fs.leakage(H, design).max() <= 1e-8)
    True
    """
    H, starts = arguments.as_channels(H), [U0] if np.ndim(U0) != 5 else list(U0)
    starts = [arguments.as_precoders("U0", U) for U in starts or [U0]]
    system = arguments.system_of(H, starts[0].shape[-1], system)
    setting = Setting.checked(system, snr_db, budget_db, weights)
    problem = Problem.checked(H, setting, seed, first_trial)
    for U in starts:
        arguments.require_shape("U0", U, (len(H), *system.precoder_mask.shape), system)
        arguments.require_finite("U0", U)
    method = resolve("algorithm", algorithm)
    method.require(system, problem.trials.max(initial=-1) + 1)
    if stop is None and method.iterates:
        raise FairstreamError(f'{method.name} iterates, so it needs a stop, such as stop="iter=50"')
    cap = count("max_iterations", max_iterations, 1, limits.ITERATIONS)
    ending = ONCE if stop is None else Stop.parse(stop, cap)
    if ending.kind == "iter" and ending.value > cap:
        raise FairstreamError(f"{ending} needs max_iterations above {cap}")
    return best_start(method, problem, starts, ending)[0]


def run_from(
    method: Method[AlgorithmForm],
    problem: Problem,
    U0: np.ndarray,
    number: int,
    stop: Stop,
    observe: Observer | None = None,
) -> Design:
    """From the start with this number."""
    problem = problem.starting_from(unit_columns(U0, problem.system), number)
    if method.iterates:
        start = method.values["start"]
        first = start.form.transmitters(start, problem)
        problem = problem.starting_from(first.precoders, number, first.powers)
    return method.form.run(method, problem, stop, observe)


def best_start(
    method: Method[AlgorithmForm], problem: Problem, starts: Any, stop: Stop
) -> tuple[Design, np.ndarray]:
    """Each trial's design with the best sum-rate, weighted if the method is, and its start."""

    def rate_of(design: Design) -> np.ndarray:
        metrics = measure(problem, design)
        return metrics.weighted_sum_rate if method.weighted else metrics.sum_rate

    designs = (run_from(method, problem, U0, number, stop) for number, U0 in enumerate(starts))
    best, chosen = next(designs), np.zeros(len(problem.H), int)
    if len(starts) == 1:
        return best, chosen
    best_rate = rate_of(best)
    for start, design in enumerate(designs, start=1):
        rate = rate_of(design)
        better = np.isfinite(rate) & ~(rate <= best_rate)
        chosen[better], best_rate[better] = start, rate[better]
        put(best, better, taken(design, better))
    return best, chosen
