"""What every method must do, tried on a few trials: by `fs.check`, and once in every run."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fairstream.errors import FairstreamError, TrialError
from fairstream.methods.catalogue import identify, resolve
from fairstream.methods.channel_forms import loss_db, place
from fairstream.methods.guard import quietly
from fairstream.methods.record import Method
from fairstream.methods.solve import apply_rule, best_start
from fairstream.methods.stops import ONCE, Stop
from fairstream.methods.transmission import count_errors
from fairstream.methods.user_forms import evaluate
from fairstream.model.design import Design, changed, taken
from fairstream.model.measures import measure
from fairstream.model.problem import Draw, Problem
from fairstream.model.setting import SLACK, Setting
from fairstream.model.system import System

TRIALS = 6
_PARTS = slice(0, 1), slice(1, 2), slice(3, None)
_ROUNDING = 1e-5  # libraries may add in another order for another batch, and in single precision
_NUDGE, _MARGIN = 1e-6, 10

_RANDOM_NUMBERS = "take random numbers only from .normal() and .uniform() of the first argument"
_NOT_REPEATABLE = (
    f"a second run gives other numbers. Keep nothing between calls, and {_RANDOM_NUMBERS}."
)
_DEPENDS_ON_BATCH = (
    "its result depends on the other trials of the batch, and so on shard_trials. Sum and scale "
    "by trial, put a network in eval mode, "
    "end trials with problem.design(F, converged=…) and not with `break`, "
    f"and {_RANDOM_NUMBERS}."
)


@dataclass(frozen=True)
class Sample:
    """A few trials to try a method on."""

    problem: Problem
    stop: Stop
    design: Design | None = None  # for a rule, a metric or a detector

    @classmethod
    def usual(cls, system: System, trials: range, seed: int = 1, stop: Stop = ONCE) -> Sample:
        """With Rayleigh fading, at 10 dB."""
        draw = Draw(system, seed, trials.start, len(trials))
        H = resolve("channel", "rayleigh")(draw) * system.channel_mask
        problem = Problem(H, Setting(system, 10), seed=seed, first_trial=trials.start)
        return cls(problem.starting_from(problem.U0, 0), stop)

    def designed_by(self, algorithm: Method) -> Sample:
        design, _ = best_start(algorithm, self.problem, [self.problem.U0], self.stop)
        return replace(self, design=design)

    def part(self, trials: slice) -> Sample:
        design = self.design and taken(self.design, trials)
        return replace(self, problem=self.problem.part(trials), design=design)

    def nudged(self) -> Sample:
        """With inputs that differ by a little more than single precision rounds."""
        noise = np.random.default_rng(0)

        def nudge(values: np.ndarray) -> np.ndarray:
            return values * (1 - _NUDGE * noise.uniform(size=values.shape))

        problem = self.problem.part(slice(None))
        problem.H = nudge(problem.H)
        design = self.design and changed(self.design, powers=nudge(self.design.powers))
        return replace(self, problem=problem, design=design)


def check(method: Any, *, system: System | str = "(4x4,2)^3") -> None:
    """Try a method on a few trials, and raise `FairstreamError` if it breaks a rule.

    It must give finite arrays of the right shape within the budgets, the same ones each time,
    and for a trial the same ones whatever else is in the batch. A formula must also give the same
    numbers in NumPy as when it is compiled.

    >>> check("wmmse(start=eigen)", system="(4x(2,1)^2)^2")
    """
    method, system = identify(method), System.parse(system)
    method.require(system, TRIALS)
    # A long run shows a generator that ends by its data, and a short one a path that differs.
    lengths = [4, 200] if method.iterates else [4]
    for iterations in lengths:
        sample = _sample_for(method, system, TRIALS, Stop("iter", iterations))
        whole = outputs(method, sample)
        if method.is_built_in and not np.isfinite(np.hstack(whole)).all():
            raise FairstreamError(f"{method} gives a NaN or an infinity")
        if fault := _dependence(method, sample, whole):
            raise TrialError(str(method), *fault)


def exercise(method: Method, system: System) -> None:
    """Call the method, so that it imports what it needs."""
    with quietly():
        outputs(method, _sample_for(method, system, 2, Stop("iter", 4)))


def warning_for(method: Method, sample: Sample) -> str | None:
    """What a run should say of a method whose numbers depend on more than the trial."""
    whole = outputs(method, sample)
    try:
        fault = _dependence(method, sample, whole)
    except TrialError as error:
        return f"{error}. That happened only in a smaller batch, which any shard may have."
    if fault is None:
        return None
    return f"{method.name} cannot be trusted: {fault[1]}"


def outputs(method: Method, sample: Sample) -> list[np.ndarray]:
    """All that the method gives, as arrays [trial, number]."""
    problem = sample.problem
    system = problem.system
    draw = Draw(system, problem.seed, int(problem.trials[0]), len(problem.trials))
    if method.role == "channel":
        arrays = list(method.runner.run(method, draw).values())
    elif method.role == "layout":
        arrays = list(place(method, draw))
    elif method.role == "path_loss":
        arrays = [loss_db(method, draw, 1000 * draw.uniform(system.K, system.C))]
    else:
        arrays = _outputs_on_channels(method, sample)
    return [array.reshape(len(problem.trials), -1) * 1.0 for array in arrays if array.size]


def _outputs_on_channels(method: Method, sample: Sample) -> list[np.ndarray]:
    problem = sample.problem
    if method.role == "algorithm":
        sample = sample.designed_by(method)
    design = sample.design
    assert design is not None
    if method.role == "metric":
        return [evaluate(method, problem, design, measure(problem, design).sound)]
    if method.role == "detector":
        return [
            count_errors(problem, design, modulation="qpsk", detector=method, symbols=50).errors
        ]
    if method.role == "rule":
        design = apply_rule(method, problem, design)
    overspent = (problem.setting.loads(design.F) > 1 + SLACK).any(1)
    if overspent.any():
        raise TrialError(
            str(method), problem.trials[overspent.argmax()], "it exceeds a power budget"
        )
    # A solver may pick another phase for another batch, which no measure shows.
    sent = np.einsum(
        "tkml,tkl,tknl->tkmn", design.precoders, design.powers, design.precoders.conj()
    )
    rates = measure(problem, design).stream_rates
    return [sent, design.powers, rates, np.nan_to_num(design.objective)]


def _sample_for(method: Method, system: System, trials: int, stop: Stop) -> Sample:
    sample = Sample.usual(system, range(trials), stop=stop)
    if method.role in ("rule", "metric", "detector"):
        return sample.designed_by(resolve("algorithm", "max_sinr"))
    return sample


def _dependence(method: Method, sample: Sample, whole: list[np.ndarray]) -> tuple[int, str] | None:
    """The first trial that comes out otherwise in another batch, and why."""
    for part in _PARTS:
        trials = sample.problem.trials[part]
        if not len(trials):
            continue
        gaps = _gaps(whole, outputs(method, sample.part(part)), part)
        if gaps.max() <= _ROUNDING:
            continue
        trial = int(trials[gaps.argmax()])
        if _gaps(whole, outputs(method, sample), slice(None)).max() > _ROUNDING:
            return trial, _NOT_REPEATABLE
        # A long iteration can blow rounding up. Then it does the same to a nudge of its inputs.
        sensitivity = _gaps(whole, outputs(method, sample.nudged()), slice(None)).max()
        if gaps.max() > _MARGIN * sensitivity:
            return trial, _DEPENDS_ON_BATCH
    return None


def _gaps(whole: list[np.ndarray], found: list[np.ndarray], part: slice) -> np.ndarray:
    """[trial]: the largest difference, relative to the largest number of its kind."""
    gaps = []
    for expected, other in zip(whole, found, strict=True):
        expected, other = np.nan_to_num(expected), np.nan_to_num(other)
        gaps.append(abs(other - expected[part]).max(1) / (abs(expected).max() or 1))
    return np.max(gaps, axis=0)
