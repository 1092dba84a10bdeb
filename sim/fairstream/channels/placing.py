"""What the layouts share. A position is a complex number of metres."""

from collections.abc import Callable
from typing import Annotated

import numpy as np

from fairstream.methods.parameters import Between

Metres = Annotated[float, Between(0, 10**8)]


def redrawn_until(
    propose: Callable[[], np.ndarray], is_inside: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """Each position is its first proposal that lies inside, however long the others take."""
    positions = propose()
    while not (inside := is_inside(positions)).all():
        positions = np.where(inside, positions, propose())
    return positions


def coordinates(positions: np.ndarray) -> np.ndarray:
    return np.stack([positions.real, positions.imag], axis=-1)
