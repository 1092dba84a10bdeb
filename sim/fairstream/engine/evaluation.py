"""What a part is given: a batch of trials with their designs, before and after each rule."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fairstream import checks
from fairstream.channels.inputs import Block
from fairstream.channels.keys import Loader
from fairstream.engine.checks import Checks
from fairstream.engine.identity import Cell
from fairstream.engine.timing import WarmUp, timed
from fairstream.model.design import Design, taken
from fairstream.model.measures import Metrics, measure
from fairstream.plugins.record import Method
from fairstream.solvers.solve import apply_rule
from fairstream.solvers.stops import ONCE
from fairstream.storage.shards import ShardFile


class Ruled(NamedTuple):
    rule: Method
    design: Design
    metrics: Metrics  # on the true channels
    seconds: float


@dataclass
class Batch:
    cell: Cell
    block: Block
    design: Design  # the algorithm's
    starts: np.ndarray  # the number of each trial's best
    file: ShardFile | None  # unless nothing is saved
    load: Loader
    checks: Checks
    warm_up: WarmUp
    _latest: Ruled | None = None

    def under(self, key: str | None) -> Ruled:
        """The design after this rule. The latest one is kept, for its other parts."""
        rule, seen, given = self.load("rule", str(key)), self.block.seen, self.design
        if not self._latest or self._latest.rule is not rule:
            self.warm_up(
                rule,
                seen,
                lambda some: apply_rule(rule, seen.part(some), taken(given, some)),
            )
            design, seconds = timed(rule, apply_rule, rule, seen, given)
            self.checks.require(rule, checks.Sample(seen, ONCE, given), design)
            self._latest = Ruled(rule, design, measure(self.block.true, design), seconds)
        return self._latest


def mean_over_users(values: np.ndarray) -> np.ndarray:
    """Of a metric, over the users that have a value."""
    if values.ndim == 1:
        return values
    with np.errstate(invalid="ignore"):
        return np.divide(sum(np.nan_to_num(values.T)), sum(~np.isnan(values.T)))
