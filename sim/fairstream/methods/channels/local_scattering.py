"""Scatterers around the user, which its array sees within a small spread of angles."""

from functools import lru_cache
from typing import Annotated, Literal

import numpy as np

from fairstream.channels.drop import by_array
from fairstream.channels.forms import Fading
from fairstream.channels.statistics import Spatial, toeplitz
from fairstream.methods.channels.rayleigh import rayleigh
from fairstream.model.problem import Draw
from fairstream.plugins.parameters import Between
from fairstream.plugins.record import declares

# E exp(ilδ), as a function of l times the deviation of δ.
_CHARACTERISTIC = {
    "gaussian": lambda x: np.exp(-(x**2) / 2),
    "laplace": lambda x: 1 / (1 + x**2 / 2),
    "uniform": lambda x: np.sinc(np.sqrt(3) * x / np.pi),
}
_FLOOR = 1e-13  # times the antennas, on the diagonal: the matrices are singular within rounding
_ENTRIES_AT_ONCE = 2**19


@lru_cache(maxsize=2)
def _series(antennas: int, spread_deg: float, law: str) -> tuple[np.ndarray, np.ndarray]:
    """The orders l, and the coefficients J_l(π lag) E exp(ilδ) as [order, lag]."""
    widest = np.pi * antennas
    most = int(widest + 12 * np.cbrt(widest) + 8)  # J_l is below 1e-17 from here on
    orders = np.arange(-most, most + 1)
    # The Bessel functions J_l(x) are the Fourier coefficients of exp(ix sin t).
    phases = np.outer(np.sin(2 * np.pi * np.arange(len(orders)) / len(orders)), range(antennas))
    bessel = np.fft.fft(np.exp(1j * np.pi * phases), axis=0, norm="forward").real[orders]
    weights = _CHARACTERISTIC[law](orders * np.radians(spread_deg))
    counts = abs(weights) > 1e-18
    return orders[counts], (bessel * weights[:, None])[counts].astype(complex)


def _lags(drops: Draw, spread_deg: float, law: str) -> np.ndarray:
    """[trial, user, transmitter, array, lag]: the first column of each R."""
    angles = np.radians(by_array(drops.side["angle_deg"]))
    orders, coefficients = _series(drops.system.M // angles.shape[-1], spread_deg, law)
    links = angles.reshape(len(angles), angles[:1].size, 1)
    lags = np.empty((*links.shape[:2], coefficients.shape[1]), complex)
    for some in _pieces(len(links), links.shape[1] * len(orders)):
        lags[some] = np.exp(1j * orders * links[some]) @ coefficients
    return lags.reshape(*angles.shape, lags.shape[-1])


def _pieces(count: int, entries: int) -> list[slice]:
    step = max(_ENTRIES_AT_ONCE // max(entries, 1), 1)
    return [slice(first, first + step) for first in range(0, count, step)]


def _covariance(drops: Draw, spread_deg: float, law: str) -> Spatial:
    return Spatial.of_rows(drops.system.N, _lags(drops, spread_deg, law))


@declares("channel", Fading(covariance=_covariance, uses_angles=True, states=("tx_correlation",)))
def local_scattering(
    draw: Draw,
    *,
    spread_deg: Annotated[float, Between(0, 360)] = 10,
    law: Literal["gaussian", "laplace", "uniform"] = "gaussian",
) -> np.ndarray:
    """Each row h of H has E hᴴh = E a(θ+δ) a(θ+δ)ᴴ. δ has this law and standard deviation."""
    lags, W = _lags(draw.drops(), spread_deg, law), rayleigh(draw)
    size, N = lags.shape[-1], draw.system.N
    lags[..., 0] += _FLOOR * size
    # [trial, user, transmitter, array, sample, N, antenna]
    by_link = draw.by_trial(W.reshape(*W.shape[:-1], -1, size)).transpose(0, 2, 3, 5, 1, 4, 6)
    rows, lags = by_link.reshape(-1, draw.samples * N, size), lags.reshape(-1, size)
    for some in _pieces(len(rows), size**2):
        rows[some] = rows[some] @ np.linalg.cholesky(toeplitz(lags[some])).conj().mT
    by_link[:] = rows.reshape(by_link.shape)
    return W
