"""What a constellation carries through Gaussian noise under bit-interleaved coded modulation."""

from functools import cache

import numpy as np

from fairstream.transmission.modulation import Modulation, gray

_LOG_SINRS = np.linspace(0, np.log1p(1e4), 2001)  # log(1 + SINR). Beyond it, nothing is lost
_NOISE = np.linspace(-8, 8, 161)  # in standard deviations


def mutual_information(modulation: Modulation, sinr: np.ndarray) -> np.ndarray:
    """In bits a symbol, to within 1e-5.

    >>> mutual_information(Modulation("qpsk"), np.array([0, 1, 1e6])).round(4).tolist()
    [0.0, 0.9719, 2.0]
    """
    return np.interp(np.log1p(sinr), _LOG_SINRS, _table(modulation))


@cache
def _table(modulation: Modulation) -> np.ndarray:
    """The real and the imaginary part each carry their own bits."""
    half_spacings = modulation.half_spacing * np.sqrt(2 * np.expm1(_LOG_SINRS))
    real, imaginary = (_lost_bits(levels, half_spacings) for levels in modulation.levels)
    return modulation.bits - real - imaginary


def _lost_bits(levels: int, half_spacings: np.ndarray) -> np.ndarray:
    """Σ over the bits of one axis of E −log2 P(the bit that was sent | what arrives)."""
    weights = np.exp(-(_NOISE**2) / 2)
    lost = np.zeros(len(half_spacings))
    for sent, label in enumerate(gray(levels)):
        distances = 2 * np.outer(half_spacings, sent - np.arange(levels))
        likelihoods = np.exp(-((distances[:, None] + _NOISE[:, None]) ** 2) / 2)
        for bit in range(levels.bit_length() - 1):
            agrees = (gray(levels) ^ label) >> bit & 1 == 0
            lost -= np.log2(likelihoods @ agrees / likelihoods.sum(-1)) @ weights
    return lost / (levels * weights.sum())
