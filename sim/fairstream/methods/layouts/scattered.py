"""A cell-free network."""

import numpy as np

from fairstream.channels.forms import Metres, direction_deg, layout
from fairstream.model.problem import Draw


@layout
def scattered(draw: Draw, *, side_m: Metres = 1000, height_m: Metres = 10) -> dict[str, np.ndarray]:
    """Each site and each user uniform in a square that wraps around, with the sites raised."""
    system = draw.system
    users = side_m * draw.uniform(system.K, 2)
    # One place for each antenna, so that more sites keep the places of fewer.
    sites = side_m * draw.uniform(system.C, system.M, 2)[:, :, : draw.sites]
    offsets = users[:, :, None, None] - sites[:, None]
    offsets = np.where(abs(offsets) > side_m / 2, offsets - np.sign(offsets) * side_m, offsets)
    if draw.sites == 1:
        sites, offsets = sites[:, :, 0], offsets[:, :, :, 0]
    return {
        "transmitters": sites,
        "users": users,
        "distances": np.hypot(np.linalg.norm(offsets, axis=-1), height_m),
        "angle_deg": direction_deg(offsets),
    }
