"""The interference channel as a kernel sees it: one trial, at each user's true sizes."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

from fairstream.lanes.array import Array, total, vector
from fairstream.lanes.eigen import eigh
from fairstream.lanes.functions import TINY, sqrt
from fairstream.lanes.hermitian import IdentityPlus, add_gram, gram
from fairstream.lanes.index import Size, each, size_at
from fairstream.lanes.matrix import Matrix, Stored, zeros
from fairstream.lanes.numbers import ALL, Mask, Real, where
from fairstream.lanes.orthogonal import fixed_phase
from fairstream.model.system import System

# Beyond this, writing out each interferer costs more in compiling than it gains.
_UNROLLED_PRODUCTS = 256


def streams(system: System, k: Size) -> Size:
    return size_at([user.d for user in system.users], k)


def precoders(system: System, U: Array, k: Size) -> Stored:
    return Stored(U[k], size_at([user.M for user in system.users], k), streams(system, k))


def others(system: System, k: Size) -> Iterator[Size]:
    products = (system.K - 1) * system.N * system.M * system.d
    for step in each(system.K, start=1, unroll=products <= _UNROLLED_PRODUCTS):
        yield (k + step) % system.K


@dataclass(frozen=True)
class Network:
    system: System
    H: Array
    U: Array
    V: Array
    p: Array
    is_reversed: bool = False

    def reverse(self) -> Network:
        """The receivers transmit, over H̄_kj = H_jkᴴ."""
        return replace(self, U=self.V, V=self.U, is_reversed=not self.is_reversed)

    def with_own_transmitters(self) -> Network:
        """A copy whose U and p can change while this network is still being read."""
        K, M, d = self.system.K, self.system.M, self.system.d
        result = replace(self, U=Array.empty(K, M, d, is_complex=True), p=Array.empty(K, d))
        result.take_transmitters(self)
        return result

    def take_transmitters(self, other: Network, only: Mask = ALL) -> None:
        for link in self.links():
            link.U.assign(other.precoders(link.k), only)
            for l in each(link.d):
                link.p[l] = where(only, other.p[link.k, l], link.p[l])

    def links(self) -> Iterator[Link]:
        for k in each(self.system.K, unroll=False):
            yield Link(self, k)

    def channel(self, k: Size, j: Size) -> Matrix:
        if self.is_reversed:
            return self.reverse().channel(j, k).H
        return Stored(self.H[k, j], self._antennas(k, False), self._antennas(j, True))

    def precoders(self, k: Size) -> Stored:
        return Stored(self.U[k], self._antennas(k, sending=True), streams(self.system, k))

    def receivers(self, k: Size) -> Stored:
        return self.reverse().precoders(k)

    def amplitudes(self, k: Size) -> Array:
        return vector(streams(self.system, k), lambda l: sqrt(self.p[k, l]))

    def set_transmit(self, k: Size, F: Matrix) -> None:
        """Split F = U √P. A stream without power keeps its direction."""
        U = self.precoders(k)
        for l in each(F.columns):
            self.p[k, l] = power = F.norm2(l)
            scale = 1 / sqrt(power)
            for i in each(F.rows):
                U[i, l] = where(power <= TINY, U[i, l], F[i, l] * scale)

    def _antennas(self, k: Size, sending: bool) -> Size:
        at_transmitter = sending != self.is_reversed
        return size_at([user.M if at_transmitter else user.N for user in self.system.users], k)


class Link:
    """What receiver k hears, optionally behind a filter with orthonormal columns."""

    def __init__(self, network: Network, k: Size, behind: Matrix | None = None) -> None:
        self.network, self.k, self.behind = network, k, behind
        self.d, self.p = streams(network.system, k), network.p[k]
        self.U, self.V = network.precoders(k), network.receivers(k)

    def others(self) -> Iterator[Size]:
        return others(self.network.system, self.k)

    def heard(self, j: Size) -> Stored:
        """H_kj U_j."""
        signal = self.network.channel(self.k, j) @ self.network.precoders(j)
        return signal if self.behind is None else self.behind.H @ signal

    @cached_property
    def A(self) -> Stored:
        return self.heard(self.k)

    @cached_property
    def signal(self) -> Stored:
        """A √P."""
        return (self.A * self.network.amplitudes(self.k)).stored()

    @cached_property
    def interference(self) -> Stored:
        """B − I."""
        size = self.V.rows if self.behind is None else self.behind.columns
        covariance = zeros(size, size)
        for j in self.others():
            add_gram(covariance, self.heard(j), self.network.p[j])
        return covariance

    @cached_property
    def B(self) -> IdentityPlus:
        return IdentityPlus(self.interference)

    @cached_property
    def B_plus_R(self) -> IdentityPlus:
        return IdentityPlus(self.interference + gram(self.A, self.p))

    @cached_property
    def gain(self) -> Matrix:
        """√P Aᴴ B⁻¹ A √P, whose eigenvalues are the SINRs of the link's eigenmodes."""
        return self.B.inverse_form(self.signal)

    def modes(self) -> Stored:
        """Q: the eigenvectors of `gain`, strongest first."""
        return fixed_phase(eigh(self.gain).largest(self.d))

    def rate(self) -> Real:
        """log2 det(I + B⁻¹ R)."""
        return IdentityPlus(self.gain).log2_det()

    def mmse_filter(self) -> Stored:
        """(B + R)⁻¹ A."""
        return self.B_plus_R.solve(self.A)

    def direct_energy(self) -> Real:
        direct = self.network.channel(self.k, self.k)
        return total(direct.columns, direct.norm2)
