"""The design as the algorithm left it."""

import numpy as np

from fairstream.model.design import Design


def apply(H: np.ndarray, design: Design) -> Design:
    return design
