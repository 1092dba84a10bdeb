"""Channel models. Each transforms the same Gaussian numbers, so that a sweep is paired."""

import math

import numpy as np

from fairstream.channels.channel import Channel
from fairstream.channels.random_numbers import gaussian, uniform
from fairstream.model.system import System


def fade(
    channel: Channel, system: System, seed: int, trials: range, measured: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The true channel and its estimate, which is the same array under perfect knowledge."""

    def scattering(purpose: str) -> np.ndarray:
        W = gaussian(seed, purpose, system, trials, system.channel_shape)
        _correlate(W.swapaxes(0, -1), channel.tx_correlation)
        _correlate(W.swapaxes(0, -2), channel.rx_correlation)
        return W

    def finished(H: np.ndarray) -> np.ndarray:
        if K := channel.rician_k:
            H = math.sqrt(K / (K + 1)) * _line_of_sight(system, seed, trials) + H / math.sqrt(K + 1)
        if channel.gain_db or channel.cross_gain_db:
            gain_db = np.add(channel.gain_db or 0, channel.cross_gain_db * (1 - np.eye(system.K)))
            H = H * 10 ** (gain_db[:, :, None, None] / 20)
        return H if system.has_equal_users else np.where(system.channel_mask, H, 0)

    scattered = scattering("channel") if measured is None else measured
    H = finished(scattered)
    if not channel.csi_error:
        return H, H
    error = scattering("estimate") * (1 if measured is None else _link_rms(measured, system))
    return H, finished(
        math.sqrt(1 - channel.csi_error) * scattered + math.sqrt(channel.csi_error) * error
    )


def _correlate(W: np.ndarray, rho: float) -> None:
    """Give the first axis the correlation ρ^|i − j|, in place."""
    if rho:
        for i in range(1, len(W)):
            W[i] = rho * W[i - 1] + math.sqrt(1 - rho**2) * W[i]


def _line_of_sight(system: System, seed: int, trials: range) -> np.ndarray:
    """A plane wave between half-wavelength linear arrays, at random angles and phase."""
    turns = uniform(seed, "angles", system, trials, (system.K, system.K, 3, 1, 1))
    arrival, departure, phase = np.moveaxis(2 * np.pi * turns, 3, 0)
    n, m = np.ogrid[: system.N, : system.M]
    return np.exp(1j * (phase + np.pi * (n * np.sin(arrival) - m * np.sin(departure))))


def _link_rms(H: np.ndarray, system: System) -> np.ndarray:
    energy = (H.real**2 + H.imag**2).sum((-2, -1), keepdims=True)
    return np.sqrt(energy / system.channel_mask.sum((-2, -1), keepdims=True))
