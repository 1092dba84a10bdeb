"""Rough counts of complex multiplications for one trial, from which solvers state their cost.

They only cut a study into shards and jobs. benchmarks/costs.py holds them against measured times.
"""

from fairstream.model.condensed import is_worth_condensing, smaller
from fairstream.model.system import System

_FOR_A_USER = 60  # whatever its size
CALLING_BLAS = 16_000


def decomposing(n: int) -> float:
    """The eigenvectors of an n × n matrix."""
    return 7 * n**3


def filtering(system: System, antennas: int) -> float:
    """Each user hears all streams at so many antennas, and solves for its filters."""
    K, d = system.K, system.d
    return K * (K * d * (system.M * system.N + antennas**2) + antennas**3 / 3 + _FOR_A_USER)


def receiving(system: System) -> float:
    return filtering(system, system.N)


def precoding(system: System) -> float:
    """Each transmitter decomposes one matrix: of its antennas, or of the streams if fewer."""
    streams = system.K * system.d
    n = min(system.M, streams)
    hearing = streams * system.M * system.N
    return system.C * (hearing + (streams + 2 * system.M) * n**2 + decomposing(n))


def combining(uplink: System) -> float:
    """Each array factorises one matrix for the filters of all its users."""
    streams, N = uplink.K * uplink.d, uplink.N
    return uplink.downlink.C * (CALLING_BLAS + 2 * streams * N**2 + N**3)


def one_pass(system: System) -> float:
    """Taking in the channels and finding all receivers, or all rates."""
    heard = smaller(system) if is_worth_condensing(system) else system
    products = system.K**2 * system.d * system.M * system.N if heard is not system else 0
    return 30 * system.channel_mask.size + products + 3 * receiving(heard)


def in_python(system: System) -> float:
    """A guess at a step of a user's function: some calls of NumPy for each user, and their work."""
    return 20_000 * system.K + receiving(system) + precoding(system)
