"""The second step: each link's mean and covariance, given the drop.

Every key changes the same independent numbers, so all values of a sweep are paired.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fairstream.channels.keys import Channel
from fairstream.model.covariance import Covariance
from fairstream.model.problem import Draw
from fairstream.model.random_numbers import uniform
from fairstream.plugins.record import Method


class Spatial(NamedTuple):
    """A `Covariance` of the mean power 1, whose groups are linear arrays."""

    user_side: np.ndarray  # [trial, transmitter, array, user, term, N, N]
    lags: np.ndarray  # the first columns of the arrays' Toeplitz matrices, with the same axes

    @classmethod
    def of_rows(cls, N: int, lags: np.ndarray) -> "Spatial":
        """For users whose antennas fade independently. `lags` is [trial, user, tx, array, lag]."""
        return cls(everywhere(np.eye(N)), np.moveaxis(lags, 1, 3)[..., None, :])


def everywhere(values: np.ndarray) -> np.ndarray:
    """The same for all trials and links, as one term."""
    return values[None, None, None, None, None]


def toeplitz(lags: np.ndarray) -> np.ndarray:
    """Hermitian matrices from their first columns. They are views, and so take no memory.

    >>> toeplitz(np.array([1, 2j])).tolist()
    [[(1+0j), -2j], [2j, (1+0j)]]
    """
    both = np.concatenate([lags[..., ::-1], lags[..., 1:].conj()], axis=-1)
    return sliding_window_view(both, lags.shape[-1], axis=-1)[..., ::-1, :]


def steering(angle: np.ndarray, antennas: int) -> np.ndarray:
    """[..., antenna]: the response of a linear array with half-wavelength spacing. In radians."""
    return np.exp(1j * np.pi * np.arange(antennas) * np.sin(angle)[..., None])


def correlate(W: np.ndarray, rho: float) -> np.ndarray:
    """Give the last axis the correlation ρ^|i − j|, in place."""
    if rho:
        for i in range(1, W.shape[-1]):
            W[..., i] = rho * W[..., i - 1] + math.sqrt(1 - rho**2) * W[..., i]
    return W


@dataclass(frozen=True)
class Statistics:
    channel: Channel
    draw: Draw  # with the drop's angles, if a model needs them
    gain_db: np.ndarray  # as in a drop

    @property
    def arrays(self) -> int:
        """Of each transmitter."""
        return self.gain_db.shape[-1]

    @cached_property
    def gains(self) -> np.ndarray:
        """[trial, user, transmitter, array]."""
        gains = 10 ** (self.gain_db / 10)
        return np.broadcast_to(gains, (len(self.draw.drops().trials), *gains.shape[1:]))

    @cached_property
    def scattered_power(self) -> np.ndarray:
        return self.gains / (self.channel.rician_k + 1)

    def correlated(self, W: np.ndarray) -> np.ndarray:
        """Under the keys' correlations, in place."""
        correlate(W.reshape(*W.shape[:-1], self.arrays, -1), self.channel.tx_correlation)
        correlate(W.swapaxes(-1, -2), self.channel.rx_correlation)
        return W

    def channels(self, scattered: np.ndarray) -> np.ndarray:
        """With the line of sight and the gains."""
        system, H = self.draw.system, self.draw.by_trial(scattered)
        if K := self.channel.rician_k:
            H = math.sqrt(K / (K + 1)) * self._line_of_sight[:, None] + H / math.sqrt(K + 1)
        if self.gain_db.any():
            amplitudes = 10 ** (self.gain_db / 20)
            if self.arrays > 1:
                amplitudes = amplitudes.repeat(system.M // self.arrays, -1)
            H = H * amplitudes[:, None, :, :, None]
        H = H.reshape(scattered.shape)
        return H if system.has_equal_users else np.where(system.channel_mask, H, 0)

    def mean(self) -> np.ndarray:
        """Of the channels, for each sample."""
        return self.channels(np.zeros((len(self.draw.trials), *self.draw.system.channel_shape)))

    @cached_property
    def _line_of_sight(self) -> np.ndarray:
        """For each array, a plane wave at random angles and phase."""
        drops, system = self.draw.drops(), self.draw.system
        shape = system.K, system.C, self.arrays, 3, 1, 1
        turns = uniform(drops.seed, "angles", system, drops.span, shape)
        arrival, departure, phase = np.moveaxis(2 * np.pi * turns, 4, 0)
        n, m = np.ogrid[: system.N, : system.M // self.arrays]
        waves = np.exp(1j * (phase + np.pi * (n * np.sin(arrival) - m * np.sin(departure))))
        return waves.swapaxes(3, 4).reshape(-1, *system.channel_shape)

    def spatial(self, model: Method) -> Spatial:
        """Of a built-in model. The study refuses a correlation key where the model has its own."""
        user_side, lags = model.solver.covariance(self.draw.drops(), **model.own_values)
        system = self.draw.system
        if (rho := self.channel.rx_correlation) and system.N > 1:
            user_side = everywhere(toeplitz(rho ** np.arange(system.N)))
        if rho := self.channel.tx_correlation:
            lags = everywhere(rho ** np.arange(system.M // self.arrays))
        return Spatial(user_side, lags)

    def share_of(self, model: Method, share: float) -> Covariance:
        """This share of the covariance of the model's fading."""
        user_side, lags = self.spatial(model)
        power = np.moveaxis(share * self.scattered_power, 1, 3)[..., None, None, None]
        return Covariance(user_side * power, toeplitz(lags))


def of_entries(
    variance: np.ndarray, M: int, N: int, channel: Channel | None = None, arrays: int = 1
) -> Covariance:
    """Of independent entries, after the channel's correlations have acted on them.

    `variance` is [trial, user, transmitter, N, M], or has fewer equal parts along N or M.
    """
    channel = channel or Channel()
    root = correlate(np.eye(N), channel.rx_correlation)  # a row for each independent entry
    by_row = root[:, :, None] * root[:, None, :]
    user_side = by_row if variance.shape[3] > 1 else by_row.sum(0, keepdims=True)
    size = M // arrays if channel.tx_correlation else 1
    if size > 1:
        variance = variance.repeat(M // variance.shape[-1], -1)
    blocks = variance.reshape(*variance.shape[:4], -1, size).transpose(0, 2, 4, 1, 3, 5)
    root = correlate(np.eye(size), channel.tx_correlation)
    array_side = blocks[..., None] if size == 1 else root.T * blocks[..., None, :] @ root
    return Covariance(user_side[None, None, None, None], array_side)
