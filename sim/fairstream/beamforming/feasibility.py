"""Whether a system can be aligned."""

import numpy as np

from fairstream.beamforming.alignment import check_size, equations, is_proper, linearised
from fairstream.model.random_numbers import gaussian
from fairstream.model.system import System


def feasible(system: System | str) -> bool:
    """Whether interference can be aligned on almost every channel.

    It can if and only if the linearised equations have full row rank at a generic aligned point
    (González, Beltrán and Santamaría, 2014).

    >>> feasible("(4x4,2)^3"), feasible("(3x3,2)^2")
    (True, False)
    """
    system = System.parse(system)
    system.require_own_transmitters("the test of alignment")
    if not is_proper(system):
        return False
    # Either end alone can null all interference, however large the system.
    all_streams = sum(user.d for user in system.users)
    if any(all(getattr(user, end) >= all_streams for user in system.users) for end in "MN"):
        return True
    check_size(system, "the rank test")
    # The filters pick the first antennas, and the channels between those antennas are zero.
    U, V = (np.eye(size, system.d) * system.stream_mask[:, None] for size in (system.M, system.N))
    H = gaussian(0, "feasibility", system, range(1), system.channel_shape)
    H *= ~(V.any(-1)[:, None, :, None] & U.any(-1)[None, :, None, :])
    J, _ = linearised(system, H, U[None], V[None])
    return bool(np.linalg.matrix_rank(J[0]) == equations(system))
