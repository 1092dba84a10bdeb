"""Device-to-device links, scattered over a square."""

from functools import partial

import numpy as np

from fairstream.channels.forms import Metres, coordinates, layout, redrawn_until
from fairstream.errors import FairstreamError
from fairstream.model.problem import Draw
from fairstream.model.system import System
from fairstream.plugins.record import Method


def _users_fit(method: Method, system: System, trials: int) -> None:
    side, near, far = (method.values[key] for key in ("side_m", "near_m", "far_m"))
    if near > far:
        raise FairstreamError(f"{method}: near_m is above far_m")
    if side / 2 - near <= (far - near) / 100:
        raise FairstreamError(f"{method}: users at these distances hardly ever fit in the square")


@partial(layout, requires=(_users_fit,))
def pairs(
    draw: Draw, *, side_m: Metres = 1000, near_m: Metres = 2, far_m: Metres = 65
) -> tuple[np.ndarray, np.ndarray]:
    """Transmitters uniform in a square, and each user at a uniform distance and angle, inside."""
    transmitters = side_m * draw.uniform(draw.system.C, 2).view(complex)[..., 0]

    def propose() -> np.ndarray:
        share, turn = np.moveaxis(draw.uniform(draw.system.K, 2), -1, 0)
        offsets = (near_m + share * (far_m - near_m)) * np.exp(2j * np.pi * turn)
        return transmitters[:, draw.system.transmitter] + offsets

    users = redrawn_until(
        propose, lambda z: (abs(coordinates(z) - side_m / 2) <= side_m / 2).all(-1)
    )
    return coordinates(transmitters), coordinates(users)
