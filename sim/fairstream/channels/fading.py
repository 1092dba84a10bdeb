"""Fading. Each key transforms the same numbers, so that a sweep is paired."""

import math

import numpy as np

from fairstream.channels.channel import Channel
from fairstream.channels.forms import Fading
from fairstream.methods.record import Method
from fairstream.model.problem import Draw
from fairstream.model.random_numbers import gaussian, uniform
from fairstream.model.system import System


def fade(
    channel: Channel,
    model: Method[Fading],
    draw: Draw,
    gain_db: np.ndarray,
    measured: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """The true channel and its estimate, which is the same array under perfect knowledge."""
    system = draw.system

    def correlated(W: np.ndarray) -> np.ndarray:
        _correlate(W.swapaxes(0, -1), channel.tx_correlation)
        _correlate(W.swapaxes(0, -2), channel.rx_correlation)
        return W

    def finished(H: np.ndarray) -> np.ndarray:
        if K := channel.rician_k:
            H = math.sqrt(K / (K + 1)) * _line_of_sight(draw) + H / math.sqrt(K + 1)
        if gain_db.any():
            H = H * 10 ** (gain_db[..., None, None] / 20)
        return H if system.has_equal_users else np.where(system.channel_mask, H, 0)

    scattered = correlated(model.form.run(model, draw)) if measured is None else measured
    H = finished(scattered)
    if not channel.csi_error:
        return H, H
    error = correlated(gaussian(draw.seed, "estimate", system, draw.span, system.channel_shape))
    if measured is not None or not model.form.is_standard:
        error *= _link_rms(scattered * system.channel_mask, system)
    return H, finished(
        math.sqrt(1 - channel.csi_error) * scattered + math.sqrt(channel.csi_error) * error
    )


def _correlate(W: np.ndarray, rho: float) -> None:
    """Give the first axis the correlation ρ^|i − j|, in place."""
    if rho:
        for i in range(1, len(W)):
            W[i] = rho * W[i - 1] + math.sqrt(1 - rho**2) * W[i]


def _line_of_sight(draw: Draw) -> np.ndarray:
    """A plane wave between half-wavelength linear arrays, at random angles and phase."""
    system = draw.system
    turns = uniform(draw.seed, "angles", system, draw.span, (system.K, system.C, 3, 1, 1))
    arrival, departure, phase = np.moveaxis(2 * np.pi * turns, 3, 0)
    n, m = np.ogrid[: system.N, : system.M]
    return np.exp(1j * (phase + np.pi * (n * np.sin(arrival) - m * np.sin(departure))))


def _link_rms(H: np.ndarray, system: System) -> np.ndarray:
    energy = (H.real**2 + H.imag**2).sum((-2, -1), keepdims=True)
    return np.sqrt(energy / system.channel_mask.sum((-2, -1), keepdims=True))
