"""A run refuses a user's method whose numbers for a trial depend on more than that trial.

The last trials of every batch are run again by themselves. Once for each method, system and stop,
so are the two halves of a batch.
"""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from fairstream import checks
from fairstream.channels.inputs import Inputs
from fairstream.errors import FairstreamError
from fairstream.model.design import Design
from fairstream.plugins.guard import quietly
from fairstream.plugins.record import Method
from fairstream.storage import layout
from fairstream.storage.files import write_json
from fairstream.values import digest


class Checks:
    def __init__(self, folder: Path | None, code: str) -> None:
        """In `folder`, a file for each method that has passed spares other jobs the halves.

        `code` is a digest of all the users' code.
        """
        self.folder, self.code = folder, code
        self._rounding: dict[str, float] = {}  # the gaps that have proved harmless

    def require(self, method: Method, sample: checks.Sample, gave: Design | np.ndarray) -> None:
        """`gave` is what the method gave for the whole sample."""
        if not method.is_users:
            return
        trials = sample.trials
        if isinstance(gave, Design):
            found = checks.comparable(sample.problem, gave)
        else:
            found = checks.by_trial([gave], trials)
        name = digest(str(method), self.code, str(sample.problem.system), str(sample.stop))
        passed = self.folder and self.folder / layout.CHECK.format(digest=name)
        is_new = name not in self._rounding and not (passed and passed.exists())
        has_batches = trials > 1 and not all(x.alone or x.is_built_in for x in method.family())
        parts = []
        if has_batches or is_new:
            parts.append(slice(-2 if trials > 2 else -1, None))
        if has_batches and is_new:
            parts += [slice(trials // 2), slice(trials // 2, None)]
        with quietly():
            harmless = self._rounding.get(name, 0)
            self._rounding[name] = checks.require_independent(
                method, sample, found, parts, harmless
            )
        if passed and is_new:
            write_json(passed, str(method))


def require_same_inputs(
    methods: list[str], drawn: list[np.ndarray], trials: range, draw: Callable[[range], list]
) -> None:
    """The last trial must get the same inputs in a batch that begins elsewhere."""
    last = trials[-1]
    other = range(last if len(trials) == 2 else max(last - 1, 0), last + 1)
    with quietly():
        again = draw(other)
    first, second = ([each[-1:] for each in arrays] for arrays in (drawn, again))
    if checks.largest_gap(first, second) > checks.ROUNDING:
        raise FairstreamError(
            f"{' or '.join(methods)} gives trial {last} other channels in another batch, so the "
            "results would depend on how the trials are cut. Take random numbers only from "
            "draw.normal() and draw.uniform(), or seed a generator for each of draw.trials. Sum "
            "and scale by trial."
        )


def arrays_of(inputs: Inputs, trials: int) -> list[np.ndarray]:
    arrays = [inputs.H, inputs.estimate, *(inputs.side[name] for name in sorted(inputs.side))]
    if inputs.error_variance is not None:
        arrays.append(inputs.error_variance)
    return checks.by_trial(arrays, trials)
