"""A cellular network."""

from functools import partial
from itertools import count, islice, product

import numpy as np

from fairstream.channels.forms import Metres, coordinates, layout, redrawn_until
from fairstream.errors import FairstreamError
from fairstream.model.problem import Draw
from fairstream.model.system import System
from fairstream.plugins.record import Method

_NEIGHBOURS = np.exp(1j * np.pi / 3 * np.arange(6))
# From a cluster of so many cells to one of the six copies that surround it, in spacings.
_WRAPS = {7: 2 + _NEIGHBOURS[1], 19: 3 + 2 * _NEIGHBOURS[1]}


def _users_fit(method: Method, system: System, trials: int) -> None:
    if method.values["near_m"] >= method.values["spacing_m"] / 2:
        raise FairstreamError(f"{method}: near_m must be below half of spacing_m")


@partial(layout, requires=(_users_fit,))
def cells(draw: Draw, *, spacing_m: Metres = 500, near_m: Metres = 35) -> dict[str, np.ndarray]:
    """A hexagonal grid, wrapped around for 7 and 19 cells, and each user uniform in its cell."""
    system, sites = draw.system, spacing_m * _rings(draw.system.C)

    def propose() -> np.ndarray:
        share, turn = np.moveaxis(draw.uniform(system.K, 2), -1, 0)
        return np.sqrt(near_m**2 + share * (spacing_m**2 / 3 - near_m**2)) * np.exp(
            2j * np.pi * turn
        )

    def in_hexagon(z: np.ndarray) -> np.ndarray:
        return ((z[..., None] / _NEIGHBOURS).real <= spacing_m / 2).all(-1)

    users = sites[system.transmitter] + redrawn_until(propose, in_hexagon)
    shifts = spacing_m * _WRAPS[system.C] * _NEIGHBOURS if system.C in _WRAPS else []
    offsets = users[:, :, None] - sites
    for shift in shifts:  # to the nearest copy of each transmitter
        other = users[:, :, None] - (sites + shift)
        offsets = np.where(abs(other) < abs(offsets), other, offsets)
    return {
        "transmitters": coordinates(np.tile(sites, (len(users), 1))),
        "users": coordinates(users),
        "distances": abs(offsets),
        "angle_deg": np.angle(offsets, deg=True),
    }


def _rings(sites: int) -> np.ndarray:
    """The centre, and then ring after ring, anticlockwise."""
    around = (
        ring * _NEIGHBOURS[side] + step * _NEIGHBOURS[(side + 2) % 6]
        for ring in count(1)
        for side, step in product(range(6), range(ring))
    )
    return np.array([0j, *islice(around, sites - 1)])
