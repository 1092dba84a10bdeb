"""What every method must do, tried on a few trials: by `fs.check`, and in every run."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fairstream.channels.forms import loss_db, place
from fairstream.channels.inputs import Channels
from fairstream.channels.keys import Channel
from fairstream.channels.statistics import Statistics
from fairstream.errors import FairstreamError, TrialError
from fairstream.model.design import Design, changed, taken
from fairstream.model.measures import measure
from fairstream.model.problem import Draw, Problem
from fairstream.model.setting import SLACK, Setting
from fairstream.model.system import System
from fairstream.plugins.catalogue import identify, resolve
from fairstream.plugins.record import Method
from fairstream.solvers.solve import apply_rule, best_start
from fairstream.solvers.stops import ONCE, Stop
from fairstream.solvers.user_forms import evaluate
from fairstream.transmission.detection import count_errors

TRIALS = 6
_PARTS = slice(0, 1), slice(1, 2), slice(3, None)
ROUNDING = 1e-5  # libraries may add in another order for another batch, and in single precision
_SAME, _NUDGE, _MARGIN = 1e-6, 1e-6, 10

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
_OR_ALONE = " Or declare it with @fs.{}(alone=True), which calls it with one trial at a time."


@dataclass(frozen=True)
class Sample:
    """A few trials to try a method on."""

    problem: Problem
    stop: Stop
    design: Design | None = None  # for a rule, a metric or a detector
    starts: np.ndarray | None = None  # [start, trial, user, M, stream], if not the problem's one

    @classmethod
    def usual(
        cls, system: System, trials: range, seed: int = 1, stop: Stop = ONCE, samples: int = 1
    ) -> Sample:
        """With Rayleigh fading, at 10 dB."""
        channels = Channels(system.downlink, seed=seed, samples=samples)
        return cls(channels.block(channels.inputs(trials), trials, Setting(system, 10)).seen, stop)

    @property
    def trials(self) -> int:
        return len(self.problem.trials) // self.problem.samples

    def designed_by(self, algorithm: Method) -> Sample:
        starts = [self.problem.U0] if self.starts is None else self.starts
        design, _ = best_start(algorithm, self.problem, starts, self.stop)
        return replace(self, design=design)

    def part(self, trials: slice | np.ndarray) -> Sample:
        positions = self.problem.entries(trials)  # which gives copies
        design = self.design and taken(self.design, positions)
        starts = None if self.starts is None else self.starts[:, positions]
        return Sample(self.problem.part(positions), self.stop, design, starts)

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
        require_independent(method, sample, whole, _PARTS)


def outputs(method: Method, sample: Sample) -> list[np.ndarray]:
    """All that the method gives, as arrays [trial, number]."""
    problem = sample.problem
    system = problem.system
    draw = Draw(system, problem.seed, 0, 0)
    draw.trials = problem.trials
    gains = np.ones(problem.H.shape[:3])
    if method.role == "channel":
        draw.side.update(gains=gains, angle_deg=180 * draw.uniform(*gains.shape[1:]) - 90)
        arrays = list(method.solver.run(method, draw).values())
    elif method.role == "estimator":
        statistics = Statistics(Channel(), draw, 0 * gains[..., None])
        model = resolve("channel", "rayleigh")
        arrays = [method.solver.run(method, problem.H, statistics, model, problem.setting).estimate]
    elif method.role == "layout":
        arrays = [each for each in place(method, draw) if isinstance(each, np.ndarray)]
    elif method.role == "path_loss":
        arrays = [loss_db(method, draw, 1000 * draw.uniform(system.K, system.C))]
    else:
        arrays = _outputs_on_channels(method, sample)
    return by_trial(arrays, sample.trials)


def by_trial(arrays: Iterable[np.ndarray], trials: int) -> list[np.ndarray]:
    return [array.reshape(trials, -1) * 1.0 for array in arrays if array.size]


def comparable(problem: Problem, design: Design) -> list[np.ndarray]:
    """A solver may pick another phase for another batch, which no measure shows."""
    measures = measure(problem, design)
    arrays = abs(design.F) ** 2, measures.stream_rates, np.nan_to_num(design.objective)
    return by_trial(arrays, len(problem.trials) // problem.samples)


def _outputs_on_channels(method: Method, sample: Sample) -> list[np.ndarray]:
    problem = sample.problem
    if method.role == "algorithm":
        sample = sample.designed_by(method)
    design = sample.design
    assert design is not None
    if method.role == "metric":
        return [evaluate(method, problem, design, measure(problem, design).valid)]
    if method.role == "detector":
        return [
            count_errors(problem, design, modulation="qpsk", detector=method, symbols=50).errors
        ]
    if method.role == "rule":
        design = apply_rule(method, problem, design)
    overspent = (problem.setting.loads(design.F) > 1 + SLACK).any(1)
    if overspent.any():
        raise TrialError(
            str(method), problem.trial_at(int(overspent.argmax())), "it exceeds a power budget"
        )
    return comparable(problem, design)


def _sample_for(method: Method, system: System, trials: int, stop: Stop) -> Sample:
    sample = Sample.usual(system, range(trials), stop=stop, samples=method.fewest_samples)
    if method.role in ("rule", "metric", "detector"):
        return sample.designed_by(resolve("algorithm", "max_sinr"))
    return sample


def require_independent(
    method: Method,
    sample: Sample,
    whole: list[np.ndarray],
    parts: Iterable[slice],
    harmless: float = 0,
) -> float:
    """Refuse the method if these parts of the sample, run by themselves, differ from the whole.

    Gives the largest gap that has proved to be rounding. Given back, it spares that proof.
    """
    for part in parts:
        positions = np.arange(sample.trials)[part]
        try:
            gaps = _gaps(whole, outputs(method, sample.part(part)), part)
        except TrialError as error:
            name, trial, problem = error.args
            problem = f"{problem}. That happens only in a smaller batch, which any shard may have."
            raise TrialError(name, trial, problem) from error.__cause__
        if gaps.max() > max(_SAME, _MARGIN * harmless):
            position = int(positions[gaps.argmax()])
            if fault := _fault(method, sample, whole, position, gaps.max()):
                trial = sample.problem.trial_at(position * sample.problem.samples)
                raise TrialError(str(method), trial, fault)
            harmless = gaps.max()
    return harmless


def _fault(
    method: Method, sample: Sample, whole: list[np.ndarray], position: int, gap: float
) -> str | None:
    """Why a trial comes out otherwise in a smaller batch, unless that is only rounding."""
    if largest_gap(whole, outputs(method, sample)) > ROUNDING:
        return _NOT_REPEATABLE
    depends = _DEPENDS_ON_BATCH
    if method.role in ("algorithm", "rule", "metric"):
        depends += _OR_ALONE.format(method.role)
    # In the same place of a batch of the same size, a sound method rounds alike.
    copies = sample.part(np.full(sample.trials, position))
    if _gaps(whole, outputs(method, copies))[position] > _SAME:
        return depends
    # That leaves the size and the place. A long iteration can blow their rounding up, but then it
    # does the same to a nudge of its inputs.
    if gap > ROUNDING and gap > _MARGIN * largest_gap(whole, outputs(method, sample.nudged())):
        return depends
    return None


def largest_gap(expected: list[np.ndarray], found: list[np.ndarray]) -> float:
    return _gaps(expected, found).max()


def _gaps(
    whole: list[np.ndarray], found: list[np.ndarray], part: slice = slice(None)
) -> np.ndarray:
    """[trial]: the largest difference, relative to the largest number of its kind."""
    gaps = np.zeros(len(found[0]))
    for expected, other in zip(whole, found, strict=True):
        # A metric has one column if all its trials have failed.
        if len({expected.shape[1], other.shape[1]} - {1}) > 1:
            return gaps + np.inf
        expected, other = np.nan_to_num(expected), np.nan_to_num(other)
        gaps = np.maximum(gaps, abs(other - expected[part]).max(1) / (abs(expected).max() or 1))
    return gaps
