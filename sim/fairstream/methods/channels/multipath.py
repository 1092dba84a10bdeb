"""A few plane waves, as at millimetre wavelengths."""

from typing import Annotated

import numpy as np

from fairstream.channels.drop import by_array
from fairstream.channels.forms import Fading
from fairstream.channels.statistics import Spatial, steering
from fairstream.model.problem import Draw
from fairstream.model.random_numbers import gaussian, uniform
from fairstream.plugins.parameters import Between
from fairstream.plugins.record import declares


def _responses(drops: Draw, paths: int) -> tuple[np.ndarray, np.ndarray]:
    """Of the user and of the array, each [trial, user, transmitter, array, path, antenna]."""
    system = drops.system
    arrays = by_array(drops.side["gains"]).shape[-1] if "user_positions" in drops.side else 1
    shares = uniform(
        drops.seed, "paths", system, drops.span, (system.K, system.C, arrays, paths, 2)
    )
    arrival, departure = np.moveaxis(np.pi * (shares - 0.5), -1, 0)
    return steering(arrival, system.N), steering(departure, system.M // arrays)


def _covariance(drops: Draw, paths: int) -> Spatial:
    of_user, of_array = (np.moveaxis(x, 1, 3) for x in _responses(drops, paths))
    return Spatial(of_user[..., None] * of_user[..., None, :].conj() / paths, of_array)


@declares("channel", Fading(covariance=_covariance, states=("tx_correlation", "rx_correlation")))
def multipath(draw: Draw, *, paths: Annotated[int, Between(1, 1000)] = 3) -> np.ndarray:
    """H = Σ_l g_l a(α_l) a(β_l)ᴴ / √paths. Each trial has new angles, each sample g ~ CN(0, 1)."""
    of_user, of_array = (x[:, None] for x in _responses(draw.drops(), paths))
    g = gaussian(draw.seed, draw.purpose, draw.system, draw.span, (*of_user.shape[2:-1], 1))
    H = (draw.by_trial(g) * of_user).mT @ of_array.conj() / np.sqrt(paths)
    return np.ascontiguousarray(H.swapaxes(4, 5)).reshape(-1, *draw.system.channel_shape)
