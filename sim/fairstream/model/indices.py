"""A system's sizes and loops, for kernels."""

from collections.abc import Iterator
from typing import Any

from fairstream.lanes.array import Array, Term, variable, vector
from fairstream.lanes.code import only_if
from fairstream.lanes.index import Size, capacity, each, size_at
from fairstream.lanes.matrix import Stored
from fairstream.lanes.numbers import Mask, Real, fma, where
from fairstream.model.system import System

# Beyond this, writing out each interferer costs more in compiling than it gains.
_UNROLLED_PRODUCTS = 256


def streams(system: System, k: Size) -> Size:
    return size_at([user.d for user in system.users], k)


def sending_antennas(system: System, k: Size) -> Size:
    return size_at([user.M for user in system.users], k)


def receiving_antennas(system: System, k: Size) -> Size:
    return size_at([user.N for user in system.users], k)


def precoders(system: System, U: Array, k: Size) -> Stored:
    return Stored(U[k], sending_antennas(system, k), streams(system, k))


def transmitter(system: System, k: Size) -> Size:
    return size_at(system.transmitter.tolist(), k) if system.shares_transmitters else k


def receiver(system: System, k: Size) -> Size:
    return size_at(system.receiver.tolist(), k) if system.R < system.K else k


def first_user(system: System, c: Size) -> Size:
    return size_at(system.first_users[:-1], c) if system.shares_transmitters else c


def served(system: System, c: Size) -> Iterator[Size]:
    """The users of transmitter c."""
    first, count = first_user(system, c), size_at(system.served, c)
    for i in each(count, unroll=not system.shares_transmitters):
        yield first + i


def loads(system: System, budgets: Array, by_user: Term) -> Array:
    """[transmitter]: the share of its budget that these powers of its users would take."""

    def of(c: Size) -> Real:
        power = variable(-0.0)
        for k in served(system, c):
            power.set(power.value + by_user(k))
        return power.value / budgets[c]

    return vector(system.C, of)


def everyone(system: System) -> Iterator[Size]:
    return each(system.K, unroll=_is_small(system))


def others(system: System, k: Size) -> Iterator[Size]:
    """All users but k, from the next one on."""
    for step in each(system.K, start=1, unroll=_is_small(system)):
        yield (k + step) % system.K


def _is_small(system: System) -> bool:
    return (system.K - 1) * system.N * system.M * system.d <= _UNROLLED_PRODUCTS


def neighbours(
    system: System, k: Size, everywhere: bool
) -> tuple[int, Iterator[tuple[Size, Size]]]:
    """The other users of k's transmitter, or of all: how many at most, and each with its place."""
    c = transmitter(system, k)
    first: Size
    count: Any
    first, count = (
        (0, system.K) if everywhere else (first_user(system, c), size_at(system.served, c))
    )
    places = each(count - 1, unroll=False)
    most = system.K if everywhere else max(system.served)
    return most - 1, ((i, first + (k - first + 1 + i) % count) for i in places)


_CHAINS = 4  # sums that run side by side, so that none waits for its last addition


def cross_gains(system: System, H: Array, is_new: Mask) -> Array | None:
    """|h_kj|² between users, with zeros on the diagonal: no signal is ever subtracted."""
    if system.M * system.N > 1:
        return None
    gains = Array.lasting(2, system.K, system.K)
    with only_if(is_new.any()):
        for k in each(system.K, unroll=False):
            for j in each(system.K, unroll=False):
                gain = H[receiver(system, k), transmitter(system, j), 0, 0].abs2()
                gains[0, k, j] = gains[1, j, k] = where(j == k, 0, gain)
    return gains


def gathered(gains: Array, k: Size, is_reversed: bool, powers: Term) -> Real:
    """Σ_j |h_kj|² powers_j over the other users, or with |h_jk|²."""
    K = capacity(gains.shape[1])
    sums = vector(_CHAINS, lambda _: -0.0)

    def add(chain: Size, j: Size) -> None:
        sums[chain] = fma(gains[int(is_reversed), k, j], powers(j), sums[chain])

    for group in each(K // _CHAINS):
        for chain in each(_CHAINS):
            add(chain, group * _CHAINS + chain)
    for chain in each(K % _CHAINS):
        add(chain, K - 1 - chain)
    return (sums[0] + sums[1]) + (sums[2] + sums[3])
