"""The history of one trial, step by step."""

from collections.abc import Callable

import numpy as np

from fairstream.fairness.equalize import Rule
from fairstream.fairness.power import couple
from fairstream.model.design import Design, changed, taken
from fairstream.model.metrics import measure

COLUMNS = ("trial", "step", "round", "sum_rate", "leakage", "contraction", "spectral_radius")
_MOST_STEPS = 100_000


class Trace:
    """Collects rows of COLUMNS followed by each stream's power. Arrays hold one trial."""

    def __init__(self, trial: int, H: np.ndarray) -> None:
        self.trial, self.H = trial, H
        self._rows: list[np.ndarray] = []
        self._waiting: list[tuple[Design, tuple[float, float]]] = []
        self._steps = 0

    def observe(self, design: Design, constants: tuple[float, float] = (np.nan, np.nan)) -> None:
        if self._steps < _MOST_STEPS:
            self._waiting.append((taken(design, [0]), constants))
            self._steps += 1
        if len(self._waiting) * self.H.nbytes > 2**23:
            self._measure()

    def follow(self, rule: Rule, estimate: np.ndarray, design: Design) -> None:
        """Record a rule from the design that it starts with."""
        contraction: Callable | None = getattr(rule.module, "contraction", None)
        coupling, by_round = couple(estimate, design)[1], {}

        def observe(state: Design, memory: np.ndarray) -> None:
            if contraction and (now := int(state.fairness_rounds[0])) not in by_round:
                by_round[now] = tuple(np.ravel(contraction(coupling, memory)))
            self.observe(state, by_round.get(int(state.fairness_rounds[0]), (np.nan, np.nan)))

        self.observe(design)
        result = rule.apply(estimate, design, observe)
        if self._steps == 1:
            self.observe(result)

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
        metrics = measure(np.repeat(self.H, count, axis=0), design)
        steps = np.arange(self._steps - count, self._steps)
        columns = [np.full(count, self.trial), steps, design.fairness_rounds]
        columns += [metrics.sum_rate, metrics.leakage, np.array(constants)]
        self._rows.append(np.column_stack([*columns, design.powers[:, design.system.stream_mask]]))
        self._waiting = []
