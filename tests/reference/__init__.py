"""The model in plain batched NumPy: the tests' yardstick and the benchmark's baseline.

It imports nothing from fairstream, so that the two cannot share a mistake.
"""

from reference.beamforming import ALGORITHMS, beamform
from reference.closed_form import closed_form
from reference.detection import bit_errors, expected_bit_errors
from reference.knowledge import as_known
from reference.metrics import Design, alive, leakage, sinr, sum_rate, user_rates
from reference.rules import equalize

__all__ = [
    "ALGORITHMS",
    "Design",
    "alive",
    "as_known",
    "beamform",
    "bit_errors",
    "closed_form",
    "equalize",
    "expected_bit_errors",
    "leakage",
    "sinr",
    "sum_rate",
    "user_rates",
]
