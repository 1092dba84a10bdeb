"""Run an algorithm from one or more starts, and a rule on its design."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fairstream import limits
from fairstream.errors import FairstreamError
from fairstream.model.design import Design, assembled, changed, problem_of, put, taken, within_sites
from fairstream.model.measures import Metrics, measure
from fairstream.model.problem import Problem
from fairstream.model.random_numbers import unit_columns
from fairstream.model.setting import (
    Setting,
    as_channels,
    as_precoders,
    require_finite,
    require_shape,
    system_of,
)
from fairstream.model.system import System
from fairstream.plugins.catalogue import resolve
from fairstream.plugins.record import Method
from fairstream.solvers.solver import Observer, Solver, run_method
from fairstream.solvers.stops import MAX_ITERATIONS, ONCE, Stop, aim_of, beats, merit, watched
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
    sites: int | str | None = None,
    seed: int = 1,
    first_trial: int = 0,
    link: str | None = None,
) -> Design:
    """Run an algorithm, by name or your own, from U0 until the stop.

    Where U0 has a leading axis of starts, each trial keeps its best design. `system` is needed
    for unequal users and shared transmitters. If the algorithm draws random numbers, `seed` and
    `first_trial` make them the same as in a study. With `link="up"`, H and U0 are as `fs.draw`
    gives them for an uplink.

    >>> import fairstream as fs
    >>> H, U0 = fs.draw("(2x2,1)^3", trials=5)
    >>> design = fs.beamform(H, U0, algorithm="dia", snr_db=0, stop="leakage=1e-8")
    >>> bool(design.converged.all() and fs.leakage(H, design).max() <= 1e-8)
    True
    """
    H, starts = as_channels(H), [U0] if np.ndim(U0) != 5 else list(U0)
    starts = [as_precoders("U0", U) for U in starts or [U0]]
    system = system_of(H, starts[0].shape[-1], system, link)
    setting = Setting.checked(system, snr_db, budget_db, weights, sites)
    problem = Problem.checked(H, setting, seed, first_trial)
    for U in starts:
        require_shape("U0", U, (len(H), *system.precoder_mask.shape), system)
        require_finite("U0", U)
    method = resolve("algorithm", algorithm)
    method.require(system, problem.trials.max(initial=-1) + 1)
    if stop is None and method.iterates:
        raise FairstreamError(f'{method.name} iterates, so it needs a stop, such as stop="iter=50"')
    cap = count("max_iterations", max_iterations, 1, limits.ITERATIONS)
    ending = ONCE if stop is None else Stop.parse(stop, cap)
    if ending.kind == "iter" and ending.value > cap:
        raise FairstreamError(f"{ending} needs max_iterations above {cap}")
    method.solver.require_stop(method, ending)
    return best_start(method, problem, starts, ending)[0]


def run_from(
    method: Method[Solver],
    problem: Problem,
    U0: np.ndarray,
    number: int,
    stop: Stop,
    observe: Observer | None = None,
) -> Design:
    """Run the algorithm from U0, which is the start with this number."""
    problem = problem.starting_from(unit_columns(U0, problem.system), number)
    design = assembled(problem.setting, problem.U0)
    if method.iterates:
        start = method.values["start"]
        first = within_sites(start.solver.as_start(start, problem, design))
        design = assembled(problem.setting, first.precoders, p=first.powers)
        design.arrays, design.has_arrays = first.arrays, first.has_arrays
        problem = problem.starting_from(first.precoders, number, first.powers)
        problem = method.solver.aims_at(method, problem).under(design)
    return run_method(method, problem, design, stop, observe)


def best_start(
    method: Method[Solver], problem: Problem, starts: Any, stop: Stop
) -> tuple[Design, np.ndarray]:
    """Each trial's best design, and the number of the start that gave it."""
    designs = (run_from(method, problem, U0, number, stop) for number, U0 in enumerate(starts))
    best, chosen = next(designs), np.zeros(len(problem.H), int)
    for number, design in enumerate(designs, start=1):
        kind = aim_of(method.weighted, design)
        if stop.keeps_best:
            kind = str(stop.watches(kind))
        aimed_at = method.solver.aims_at(method, problem)
        new, old = (merit(kind, watched(kind, aimed_at, each)) for each in (design, best))
        if any(each.solver.ties_samples for each in method.family()):
            new, old = (problem.over_samples(np.mean, each) for each in (new, old))
        better = np.isfinite(new) & (beats(new, old) | np.isnan(old))
        chosen[better] = number
        put(best, better, taken(design, better))
    return best, chosen


def apply_rule(
    rule: Method[Solver], problem: Problem, design: Design, observe: Observer | None = None
) -> Design:
    """The algorithm's objective is that of its own design, so a rule that acts leaves none."""
    design = changed(design, target_met=None)
    if rule.name != "none":
        design.objective = np.full(len(problem.H), np.nan)
    return run_method(rule, problem.under(design), design, ONCE, observe)


def target_met(rule: Method[Solver], metrics: Metrics) -> np.ndarray | None:
    """[trial, user], for a rule that has a target."""
    return rule.solver.met(metrics, **rule.own_values) if rule.solver.met else None


def equalize(
    H: np.ndarray, design: Design, *, rule: str | Callable, seed: int = 1, first_trial: int = 0
) -> Design:
    """The design after a fairness rule: a name, or your own.

    `seed` and `first_trial` give a rule that draws random numbers those of a study.

    >>> import fairstream as fs
    >>> H, U0 = fs.draw("(4x4,2)^3", trials=5)
    >>> design = fs.beamform(H, U0, algorithm="max_sinr", snr_db=10, stop="iter=16")
    >>> sinr = fs.sinr(H, fs.equalize(H, design, rule="dpca"))
    >>> np.allclose(sinr[..., 0], sinr[..., 1])
    True
    """
    problem, method = problem_of(H, design, seed, first_trial), resolve("rule", rule)
    method.require(problem.system)
    fair = apply_rule(method, problem, design)
    if not method.solver.met:
        return fair
    return changed(fair, target_met=target_met(method, measure(problem, fair)))
