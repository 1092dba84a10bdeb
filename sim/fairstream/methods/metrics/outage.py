"""Whether an ideal code fails, behind a linear MMSE receiver."""

from typing import Annotated, Literal

import numpy as np

from fairstream.model.design import Design
from fairstream.model.measures import measure
from fairstream.model.problem import Problem
from fairstream.plugins.parameters import Between
from fairstream.solvers.user_forms import metric_with
from fairstream.transmission.information import mutual_information
from fairstream.transmission.modulation import Modulation


@metric_with(best="low", is_by_user=True)
def outage(
    problem: Problem,
    design: Design,
    *,
    code_rate: Annotated[float, Between(0.001, 0.999)] = 0.5,
    modulation: Literal["bpsk", "qpsk", "16qam", "64qam"] = "qpsk",
    codewords: Literal["one", "per_stream"] = "one",
) -> np.ndarray:
    """1 if a user's streams carry too little for an ideal code of this rate, and otherwise 0.

    A codeword spans the trial's samples. Every method must send the same data, so a dead
    stream counts, and carries nothing.
    """
    constellation, is_stream = Modulation(modulation), problem.system.stream_mask
    metrics = measure(problem, design)
    carried = mutual_information(constellation, metrics.sinr_mmse) * metrics.alive
    by_stream = problem.by_trial(carried).mean(1)
    if codewords == "one":
        bits = by_stream.mean(-1, where=is_stream)
    else:
        bits = by_stream.min(-1, where=is_stream, initial=np.inf)
    # No stream carries all of its bits, though a strong one rounds to that. So a tie fails.
    return (bits <= (1 + 1e-12) * code_rate * constellation.bits).astype(float)
