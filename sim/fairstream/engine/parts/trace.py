"""The first trials, step by step: the algorithm's iterations, or the steps of a rule."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from fairstream.engine import cost
from fairstream.engine.evaluation import Batch, mean_over_users
from fairstream.engine.identity import Cell
from fairstream.engine.part import Part, Rows, Sums
from fairstream.model.design import Design, joined, taken
from fairstream.model.measures import measure
from fairstream.model.problem import Problem
from fairstream.model.system import System
from fairstream.plugins.record import Method
from fairstream.solvers.solve import apply_rule, run_from
from fairstream.solvers.user_forms import evaluate
from fairstream.storage import schema
from fairstream.storage.columns import BY_TRIAL, TRACED, Outcome
from fairstream.storage.shards import ShardFile

if TYPE_CHECKING:
    from fairstream.study.experiment import Experiment

_MOST_STEPS = 100_000
_WAITING_BYTES = 2**23
_STEP_SECONDS, _STEPS_OF_A_RULE = 5e-5, 300


@dataclass(frozen=True, kw_only=True)
class TracePart(Part):
    """The built-in columns, or else the one of a metric."""

    trace: int  # the number of trials
    metric: str | None = None
    joined_by = "step"

    @classmethod
    def wanted_by(cls, experiment: "Experiment", methods: dict[str, Any]) -> Iterator[Self]:
        if not experiment.trace:
            return
        rules = [None, *map(str, experiment.fairness)]
        for rule, metric in product(rules, [None, *map(str, experiment.metrics)]):
            columns = (methods["metrics"][metric]["column"],) if metric else ()
            yield cls(rule=rule, trace=experiment.trace, metric=metric, columns=columns)

    @property
    def methods(self) -> dict[str, str]:
        return super().methods | ({"metric": self.metric} if self.metric else {})

    @classmethod
    def evaluate_all(cls, parts: Sequence[Self], batch: Batch) -> list[Sums]:
        of_metrics = [part for part in parts if part.metric]
        metrics = [batch.load("metric", str(part.metric)) for part in of_metrics]
        trials = max(part.trace for part in parts) - batch.block.trials.start
        if batch.file and (found := list(_histories(batch, parts[0].rule, metrics, trials))):
            rows = np.concatenate(found)
            rows = rows[np.argsort(rows[:, 0], kind="stable")]
            width = rows.shape[1] - len(metrics)
            for part in parts:
                columns = width + of_metrics.index(part) if part.metric else slice(width)
                batch.file.append(part.name, rows[rows[:, 0] < part.trace, columns])
        return [{} for _ in parts]

    def kept_rows(self, shard: ShardFile, system: System, trials: range) -> Iterator[Rows]:
        for rows in shard.rows(self.name):
            if self.metric:
                yield {"traces": {self.columns[0]: rows}}
            else:
                yield {"traces": dict(zip(schema.trace_columns([system]), rows.T, strict=True))}

    def seconds(self, cell: Cell, trials: range) -> float:
        steps = _STEPS_OF_A_RULE if self.rule else cost.iterations(cell)
        return len(range(trials.start, min(trials.stop, self.trace))) * steps * _STEP_SECONDS


def _histories(
    batch: Batch, rule: str | None, metrics: list[Method], trials: int
) -> Iterator[np.ndarray]:
    """Run the batch's first trials again, under an observer."""
    block, cell, starts = batch.block, batch.cell, batch.starts[: max(trials, 0)]
    method = batch.load("rule", rule) if rule else batch.load("algorithm", cell.algorithm)
    if method.solver.observes_batches and not method.alone:
        together = [np.flatnonzero(starts == start) for start in np.unique(starts)]
    else:
        together = list(np.arange(len(starts))[:, None])
    for some in together:
        seen, history = block.seen.part(some), _History(block.true.part(some), metrics)
        if not rule:
            start = int(starts[some[0]])
            run_from(method, seen, block.U0[start, some], start, cell.ending, history.observe)
        if not rule or history.follow(method, seen, taken(batch.design, some)):
            yield history.rows()


class _History:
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
        columns += [
            mean_over_users(evaluate(x, problem, design, outcome.valid)) for x in self.metrics
        ]
        self._rows.append(np.column_stack([problem.trials, step[:, 1:], *columns]))
        self._waiting, self._waiting_trials = [], 0
