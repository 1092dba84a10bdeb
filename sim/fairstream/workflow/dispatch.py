"""A run's batches, and what each asks of a cluster."""

import math
import os

from fairstream.engine import cost
from fairstream.engine.plan import Plan
from fairstream.engine.tasks import Batch, Pace, batched
from fairstream.storage import layout

_UNKNOWN_SECONDS = 260  # so that three attempts reach four hours


class Dispatch:
    """Batches are named anew in each run, so no sign of an earlier success can mislead."""

    def __init__(self, plan: Plan) -> None:
        self.plan, self.run = plan, os.urandom(8).hex()
        self._batches: dict[str, Batch] = {}
        self._makers: dict[str, str] = {}  # of each file of inputs
        self._unwritten: list[str] = []

    def add(self, work: Batch, cores: int, pace: Pace) -> list[str]:
        names = []
        for batch in batched(self.plan, work, cores, pace):
            kind = "inputs" if batch.inputs else "shard"
            names.append(name := f"{kind}-{self.run}-{len(self._batches)}")
            self._batches[name] = batch
            self._makers |= dict.fromkeys(batch.inputs, name)
        self._unwritten += names
        return names

    def write(self) -> None:
        while self._unwritten:
            name = self._unwritten.pop()
            self._batches[name].write(self.plan.folder / layout.BATCH.format(name=name))

    def before(self, name: str) -> list[str]:
        """The batches that make its inputs."""
        orders = self._batch(name).orders
        files = (x for each in orders for x in self.plan.input_files(each.cell.source, each.trials))
        return sorted({self._makers[file] for file in files if file in self._makers})

    def seconds(self, name: str) -> float:
        batch = self._batch(name)
        return max(batch.seconds(self.plan), _UNKNOWN_SECONDS * batch.runs_users_code(self.plan))

    def megabytes(self, name: str) -> int:
        batch, base = self._batch(name), self.plan.base
        sources = {self.plan.owner_of(file)[0] for file in batch.inputs}
        needs = [cost.inputs_mb(source, base) for source in sources]
        return max(needs + [cost.memory_mb(order.cell, base) for order in batch.orders])

    def minutes(self, seconds: float, attempt: int) -> int:
        """Three times the estimate, for slower processors, and four times that for each retry."""
        wanted = (2 + math.ceil(3 * seconds / 60)) * 4 ** (attempt - 1)
        return min(wanted, self.plan.study["max_job_minutes"])

    def _batch(self, name: str) -> Batch:
        if name not in self._batches:  # on a cluster's node
            path = self.plan.folder / layout.BATCH.format(name=name)
            self._batches[name] = Batch.read(path, self.plan)
        return self._batches[name]
