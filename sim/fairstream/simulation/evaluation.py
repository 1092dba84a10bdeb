"""One rule's design on a block of trials, and the parts that come from it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fairstream.channels.inputs import Inputs
from fairstream.fairness.equalize import apply_rule, target_met
from fairstream.link.transmission import count_errors
from fairstream.methods.record import Method
from fairstream.metrics.forms import evaluate
from fairstream.model.design import Design
from fairstream.model.metrics import measure
from fairstream.model.problem import Problem
from fairstream.simulation.cell import Cell
from fairstream.simulation.parts import Curve
from fairstream.simulation.samples import Samples
from fairstream.simulation.stopwatch import timed
from fairstream.storage.moments import Moments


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
