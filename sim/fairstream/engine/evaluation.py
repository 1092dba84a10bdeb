"""What is computed from a design: a rule's measures, metrics and bit errors, and traces."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fairstream.engine.identity import Curve
from fairstream.engine.timing import timed
from fairstream.methods.inputs import Block
from fairstream.methods.record import Method
from fairstream.methods.solve import apply_rule, target_met
from fairstream.methods.transmission import count_errors
from fairstream.methods.user_forms import evaluate
from fairstream.model.design import Design, joined, taken
from fairstream.model.measures import measure
from fairstream.model.problem import Problem
from fairstream.storage.columns import BY_TRIAL, TRACED, Outcome
from fairstream.storage.moments import Moments

_MOST_STEPS = 100_000  # of a trace
_WAITING_BYTES = 2**23


class Found(NamedTuple):
    moments: dict[str, Moments]
    rows: Callable[[], np.ndarray]  # built only if they are kept


class Evaluation:
    """One rule's design on a block of trials."""

    def __init__(self, rule: Method, block: Block, design: Design) -> None:
        self.rule, self.block = rule, block
        self.design, self.seconds = timed(rule, apply_rule, rule, block.seen, design)
        self.metrics = measure(block.true, self.design)

    def measures(self) -> Found:
        met = target_met(self.rule, self.metrics)
        outcome = Outcome(self.block.seen, self.design, self.metrics, met)
        return Found(outcome.moments() | {"seconds": Moments.one(self.seconds)}, outcome.rows)

    def values_of(self, metric: Method) -> np.ndarray:
        return evaluate(metric, self.block.true, self.design, self.metrics.sound)

    def metric(self, values: np.ndarray) -> Found:
        """Its rows have the trial's value, and then each user's or NaN."""
        by_user = values if values.ndim == 2 else np.empty((len(values), 0))
        moments = {
            name: Moments.of(column[None, None, ~np.isnan(column)])
            for name, column in enumerate([_by_trial(values), *by_user.T])
        }
        named = {f"user {k}" if k else "metric": each for k, each in moments.items()}
        if values.ndim == 1:
            by_user = np.full((len(values), self.design.system.K), np.nan)
        return Found(named, lambda: np.column_stack([_by_trial(values), by_user]))

    def curve(self, curve: Curve, detector: Method, symbols: int) -> Found:
        """Groups are the streams and then their total; variables are the errors and the bits."""

        def moments(errors: np.ndarray) -> Moments:
            both = np.stack([errors, counts.bits]).transpose(2, 3, 0, 1)
            flat = both[self.design.system.stream_mask]
            return Moments.of(np.concatenate([flat, flat.sum(0, keepdims=True)]))

        def rows() -> np.ndarray:
            wrong = np.add(np.argwhere(counts.errors), [self.block.trials.start, 1, 1])
            return np.column_stack([wrong, counts.errors[counts.errors > 0]])

        counts = count_errors(
            self.block.true,
            self.design,
            modulation=curve.modulation,
            detector=detector,
            symbols=symbols,
            interference=curve.interference,
            metrics=self.metrics,
        )
        model = {} if counts.expected is None else {"model": moments(counts.expected)}
        return Found({"errors": moments(counts.errors)} | model, rows)


def _by_trial(values: np.ndarray) -> np.ndarray:
    """A metric's mean over the users that have a value."""
    if values.ndim == 1:
        return values
    with np.errstate(invalid="ignore"):
        return np.divide(sum(np.nan_to_num(values.T)), sum(~np.isnan(values.T)))


class Trace:
    """The history of some trials, step by step, as an observer collects it."""

    def __init__(self, problem: Problem, metrics: list[Method]) -> None:
        self.problem, self.metrics = problem, metrics
        self._steps = np.zeros(len(problem.H), int)
        self._waiting: list[tuple[Design, np.ndarray]] = []
        self._waiting_trials = 0
        self._rows: list[np.ndarray] = []

    def observe(
        self, design: Design, trials: np.ndarray | None = None, constants: tuple | None = None
    ) -> None:
        positions = np.arange(len(self._steps)) if trials is None else trials
        if self._steps[positions[0]] >= _MOST_STEPS:
            return
        step = np.empty((len(positions), 5))
        step[:, 0] = positions
        step[:, 1] = self._steps[positions]
        step[:, 2] = design.fairness_rounds
        step[:, 3:] = constants or np.nan
        self._waiting.append((taken(design, np.arange(len(positions))), step))
        self._steps[positions] += 1
        self._waiting_trials += len(positions)
        if self._waiting_trials * self.problem.H[0].nbytes > _WAITING_BYTES:
            self._measure()

    def follow(self, rule: Method, seen: Problem, design: Design) -> bool:
        """Record a rule from the design that it starts with. False if it does nothing."""
        self.observe(design)
        result = apply_rule(rule, seen, design, self.observe)
        if self._steps[0] == 1:
            self.observe(result)
        return result.powers is not design.powers

    def rows(self) -> np.ndarray:
        """TRACE_STEP, TRACED, each stream's power, and the metrics."""
        self._measure()
        return np.concatenate(self._rows)

    def _measure(self) -> None:
        if not self._waiting:
            return
        designs, steps = zip(*self._waiting, strict=True)
        design, step = joined(designs), np.concatenate(steps)
        problem = self.problem.part(step[:, 0].astype(int))
        outcome = Outcome(problem, design, measure(problem, design), None)
        columns = [BY_TRIAL[name].formula(outcome) for name in TRACED]
        columns.append(design.powers[:, design.system.stream_mask])
        columns += [_by_trial(evaluate(x, problem, design, outcome.sound)) for x in self.metrics]
        self._rows.append(np.column_stack([problem.trials, step[:, 1:], *columns]))
        self._waiting, self._waiting_trials = [], 0
