"""A power law. The defaults are 3GPP's macro cell."""

from typing import Annotated

import numpy as np

from fairstream.channels.forms import path_loss
from fairstream.plugins.parameters import Between


@path_loss
def log_distance(
    distance_m: np.ndarray,
    *,
    at_1m_db: Annotated[float, Between(-100, 200)] = 15.3,
    exponent: Annotated[float, Between(0, 10)] = 3.76,
) -> np.ndarray:
    """at_1m_db + 10 exponent log10(d)."""
    return at_1m_db + 10 * exponent * np.log10(distance_m)
