"""A cell-free network."""

import numpy as np

from fairstream.channels.forms import Metres, layout
from fairstream.model.problem import Draw


@layout
def scattered(
    draw: Draw, *, side_m: Metres = 1000, height_m: Metres = 10
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each site and each user uniform in a square that wraps around, with the sites raised."""
    system = draw.system
    users = side_m * draw.uniform(system.K, 2)
    # One place for each antenna, so that more sites keep the places of fewer.
    sites = side_m * draw.uniform(system.C, system.M, 2)[:, :, : draw.sites]
    gaps = abs(users[:, :, None, None] - sites[:, None])
    distances = np.hypot(np.linalg.norm(np.minimum(gaps, side_m - gaps), axis=-1), height_m)
    if draw.sites == 1:
        return sites[:, :, 0], users, distances[..., 0]
    return sites, users, distances
