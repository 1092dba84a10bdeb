"""The two-slope line-of-sight model for short outdoor links, after ITU-R P.1411."""

from typing import Annotated

import numpy as np

from fairstream.channels.forms import path_loss
from fairstream.plugins.parameters import Between

_LIGHT = 0.299792458  # metres a nanosecond
_Positive = Annotated[float, Between(0.001, 1000)]


@path_loss
def itu1411(
    distance_m: np.ndarray, *, carrier_ghz: _Positive = 2.4, height_m: _Positive = 1.5
) -> np.ndarray:
    """abs(20 log10(λ²/(8πh²))) + 6 + 20 log10(d/R) up to R = 4h²/λ, with 40 for 20 beyond."""
    wavelength = _LIGHT / carrier_ghz
    at_break = abs(20 * np.log10(wavelength**2 / (8 * np.pi * height_m**2)))
    decades = np.log10(distance_m * wavelength / (4 * height_m**2))
    return at_break + 6 + np.where(decades > 0, 40, 20) * decades
