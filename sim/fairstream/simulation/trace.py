"""The history of one trial, step by step."""

import numpy as np

from fairstream.fairness.equalize import apply_rule
from fairstream.methods.record import Method
from fairstream.model.design import Design, changed, taken
from fairstream.model.metrics import measure
from fairstream.model.problem import Problem

COLUMNS = ("trial", "step", "round", "sum_rate", "leakage", "contraction", "spectral_radius")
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
