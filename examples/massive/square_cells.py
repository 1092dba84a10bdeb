"""The network of Björnson, Hoydis and Sanguinetti, Massive MIMO Networks (2017)."""

import numpy as np

import fairstream as fs


@fs.layout
def square_cells(draw, *, side_m: float = 250, nearest_m: float = 35, shadowing_db: float = 10):
    """A square grid of cells that wraps around. A user's own array is its strongest."""
    users, cells, own = draw.system.K, draw.system.C, draw.system.transmitter
    row = round(np.sqrt(cells))
    arrays = side_m * np.stack(np.divmod(np.arange(cells), row), axis=-1)

    places = side_m * (draw.uniform(users, 20, 2) - 0.5)
    positions = arrays[own] + first(places, np.linalg.norm(places, axis=-1) >= nearest_m)
    width = row * side_m
    offsets = (positions[:, :, None] - arrays + width / 2) % width - width / 2

    mean_db = -35.3 - 37.6 * np.log10(np.linalg.norm(offsets, axis=-1))
    shadows = shadowing_db * np.sqrt(2) * draw.normal(users, 300, cells).real
    gains_db = mean_db[:, :, None] + shadows
    return {
        "transmitters": np.broadcast_to(arrays, (len(positions), cells, 2)),
        "users": positions,
        "path_gain_db": first(gains_db, gains_db.argmax(-1) == own[:, None]),
        "angle_deg": np.degrees(np.arctan2(offsets[..., 1], offsets[..., 0])),
    }


def first(candidates, is_allowed):
    """For each trial and user, the first of its candidates that is allowed."""
    assert is_allowed.any(-1).all(), "draw more candidates"
    chosen = is_allowed.argmax(-1)[..., None, None]
    return np.take_along_axis(candidates, chosen, axis=2)[:, :, 0]
