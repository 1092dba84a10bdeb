"""The alignment equations V_kᴴ H_kj U_j = 0, k ≠ j, and their derivative."""

from itertools import permutations

import numpy as np

from fairstream.errors import FairstreamError
from fairstream.model.random_numbers import gaussian
from fairstream.model.system import System

MOST_JACOBIAN_ENTRIES = 2**25


def equations(system: System) -> int:
    return sum(k.d * j.d for k, j in permutations(system.users, 2))


def is_proper(system: System) -> bool:
    """The counting test: no more equations than free variables."""
    return equations(system) <= sum(d * (M + N - 2 * d) for M, N, d in system.users)


def jacobian_entries(system: System) -> int:
    return equations(system) * system.K * (system.M + system.N) * system.d


def check_size(system: System, what: str) -> None:
    if jacobian_entries(system) > MOST_JACOBIAN_ENTRIES:
        raise FairstreamError(
            f"{system} is too large for {what}: the Jacobian of its {equations(system):,} "
            f"equations has over {MOST_JACOBIAN_ENTRIES:,} entries"
        )


def linearised(
    system: System, H: np.ndarray, U: np.ndarray, V: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The Jacobian by the entries of U and then of conj(V), and the residual, for each trial."""
    trials, rows = len(H), equations(system)
    by_U, by_V = (np.zeros((trials, rows, *X.shape[1:]), complex) for X in (U, V))
    residual, row = np.empty((trials, rows), complex), 0
    for k, j in permutations(range(system.K), 2):
        M, N = system.users[j].M, system.users[k].N
        link = H[:, k, j, :N, :M]
        VH, HU = V[:, k, :N].conj().mT @ link, link @ U[:, j, :M]
        coupled = VH @ U[:, j, :M]
        for l, m in np.ndindex(system.users[k].d, system.users[j].d):
            by_U[:, row, j, :M, m], by_V[:, row, k, :N, l] = VH[:, l], HU[:, :, m]
            residual[:, row] = coupled[:, l, m]
            row += 1
    halves = by_U.reshape(trials, rows, U[0].size), by_V.reshape(trials, rows, V[0].size)
    return np.concatenate(halves, axis=2), residual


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
