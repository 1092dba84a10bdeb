"""One rule's design on a block of trials, and the parts that come from it."""

import time
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from fairstream.engine.identity import Cell, Curve
from fairstream.lanes.kernel import Kernel
from fairstream.methods.inputs import Inputs
from fairstream.methods.record import Method
from fairstream.methods.solve import apply_rule, target_met
from fairstream.methods.transmission import count_errors
from fairstream.methods.user_forms import evaluate
from fairstream.model.design import Design, changed, taken
from fairstream.model.measures import measure
from fairstream.model.problem import Problem
from fairstream.storage.columns import Samples
from fairstream.storage.moments import Moments

Result = TypeVar("Result")


def timed(function: Callable[..., Result], *arguments: Any) -> tuple[Result, float]:
    began = _now()
    return function(*arguments), max(_now() - began, 0)


def _now() -> float:
    return time.process_time() - Kernel.compile_seconds


_MOST_STEPS = 100_000


class Trace:
    """Collects rows of COLUMNS followed by each stream's power. Arrays hold one trial."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._rows: list[np.ndarray] = []
        self._waiting: list[tuple[Design, tuple[float, ...]]] = []
        self._steps = 0

    def observe(self, design: Design, constants: tuple[float, ...] | None = None) -> None:
        if self._steps < _MOST_STEPS:
            self._waiting.append((taken(design, [0]), constants or (np.nan, np.nan)))
            self._steps += 1
        if len(self._waiting) * self.problem.H.nbytes > 2**23:
            self._measure()

    def follow(self, rule: Method, seen: Problem, design: Design) -> bool:
        """Record a rule from the design that it starts with. False if it does nothing."""
        self.observe(design)
        result = apply_rule(rule, seen, design, self.observe)
        if self._steps == 1:
            self.observe(result)
        return result.powers is not design.powers

    def rows(self) -> np.ndarray:
        self._measure()
        return np.concatenate(self._rows)

    def _measure(self) -> None:
        if not self._waiting:
            return
        designs, constants = zip(*self._waiting, strict=True)
        fields = "precoders", "receivers", "powers", "fairness_rounds"
        stacked = {
            name: np.concatenate([getattr(each, name) for each in designs]) for name in fields
        }
        design, count = changed(designs[0], **stacked), len(designs)
        metrics = measure(self.problem.part([0] * count), design)
        steps = np.arange(self._steps - count, self._steps)
        columns = [self.problem.trials.repeat(count), steps, design.fairness_rounds]
        columns += [metrics.sum_rate, metrics.leakage, np.array(constants)]
        self._rows.append(np.column_stack([*columns, design.powers[:, design.system.stream_mask]]))
        self._waiting = []


class Block:
    """Some trials of a cell: the problem as it is, and as a design sees it."""

    def __init__(self, cell: Cell, inputs: Inputs, trials: range) -> None:
        def problem(H: np.ndarray) -> Problem:
            seed, csi_error = cell.source.seed, cell.source.channel.csi_error
            made = Problem(
                H, cell.setting, seed=seed, first_trial=trials.start, csi_error=csi_error
            )
            return made.starting_from(inputs.U0[0], 0)

        self.trials, self.U0, self.true = trials, inputs.U0, problem(inputs.H)
        self.seen = self.true if inputs.estimate is inputs.H else problem(inputs.estimate)


class Found(NamedTuple):
    moments: dict[str, Moments]
    rows: Callable[[], dict[str, np.ndarray]]  # built only if they are kept


class Evaluation:
    def __init__(self, rule: Method, block: Block, design: Design) -> None:
        self.rule, self.block = rule, block
        self.design, self.seconds = timed(apply_rule, rule, block.seen, design)
        self.metrics = measure(block.true, self.design)

    def measures(self) -> Found:
        samples = Samples(self.design, self.metrics, target_met(self.rule, self.metrics))
        trials = self.block.trials
        return Found(
            samples.moments() | {"seconds": Moments.one(self.seconds)},
            lambda: {"trials": samples.rows(trials), "users": samples.user_rows(trials)},
        )

    def metric(self, metric: Method) -> Found:
        values = evaluate(metric, self.block.true, self.design, self.metrics.sound)
        moments = Moments.of(values[None, None, ~np.isnan(values)])
        return Found({"metric": moments}, lambda: {"trials": values})

    def curve(self, curve: Curve, detector: Method, symbols: int) -> Found:
        """Groups are the streams and then their total; variables are the errors and the bits."""

        def moments(errors: np.ndarray) -> Moments:
            both = np.stack([errors, counts.bits]).transpose(2, 3, 0, 1)
            flat = both[self.design.system.stream_mask]
            return Moments.of(np.concatenate([flat, flat.sum(0, keepdims=True)]))

        def rows() -> dict[str, np.ndarray]:
            wrong = np.add(np.argwhere(counts.errors), [self.block.trials.start, 1, 1])
            return {"errors": np.column_stack([wrong, counts.errors[counts.errors > 0]])}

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
