"""The expected bit errors of the hard detector, given everything but the noise."""

import numpy as np

from fairstream.link.modulation import Modulation, gray


def expected_errors(
    modulation: Modulation, offsets: np.ndarray, deviations: np.ndarray
) -> np.ndarray:
    """The mean over the stream's own symbol and its noise: a sum of Q-functions.

    The equalised stream is its symbol, plus the interference `offsets`, plus Gaussian noise
    with `deviations` on each axis.
    """
    from scipy.special import ndtr

    errors = np.zeros(offsets.shape)
    for offset, levels in zip((offsets.real, offsets.imag), modulation.levels, strict=True):
        for boundary, weight in enumerate(_boundary_weights(levels)):
            distance = (2 * boundary + 1) * modulation.half_spacing
            crossings = ndtr((offset - distance) / deviations)
            errors += weight * (crossings + ndtr((-offset - distance) / deviations))
    return errors


def _boundary_weights(levels: int) -> list[float]:
    """The mean number of bit errors added by crossing the 1st, 2nd, … boundary on one side."""
    wrong = np.bitwise_count(gray(levels)[:, None] ^ gray(levels)).astype(int)
    added = np.diff(wrong, axis=1)
    return [np.trace(added, offset=boundary) / levels for boundary in range(levels - 1)]
