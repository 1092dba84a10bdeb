"""What one receiver hears, in a kernel."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from fairstream.lanes.array import total
from fairstream.lanes.code import cached
from fairstream.lanes.eigen import eigh
from fairstream.lanes.hermitian import Hermitian, IdentityPlus, Updated, add_gram, gram
from fairstream.lanes.index import Size
from fairstream.lanes.matrix import Matrix, Stored
from fairstream.lanes.numbers import ALL, Mask, Real
from fairstream.lanes.orthogonal import fixed_phase
from fairstream.model import indices
from fairstream.model.single_antennas import gathered

if TYPE_CHECKING:
    from fairstream.model.network import Network


class Link:
    """Receiver k, optionally behind a filter with orthonormal columns."""

    def __init__(self, network: Network, k: Size, behind: Matrix | None = None) -> None:
        self.network, self.k, self.behind = network, k, behind
        self.d, self.p = indices.streams(network.system, k), network.p[k]
        self.U, self.V = network.precoders(k), network.receivers(k)
        self.size = self.V.rows if behind is None else behind.columns

    def others(self) -> Iterator[Size]:
        return indices.others(self.network.system, self.k)

    def heard(self, j: Size) -> Stored:
        """H_kj U_j."""
        signal = self.network.channel(self.k, j) @ self.network.precoders(j)
        return signal if self.behind is None else self.behind.H @ signal

    def send(self, F: Matrix, only: Mask = ALL) -> None:
        """Change the user's own precoders. What it hears of the others stays."""
        self.network.send(self.k, F, only)
        cached.forget(self, "A", "signal", "B_plus_R", "gain", "W", "mmse_filter")

    @property
    def weight(self) -> Real:
        return self.network.weights[self.k]

    @property
    def direct(self) -> Matrix:
        return self.network.channel(self.k, self.k)

    @cached
    def A(self) -> Stored:
        return self.heard(self.k)

    @cached
    def signal(self) -> Stored:
        """A √P."""
        return (self.A * self.network.amplitudes(self.k)).stored()

    @cached
    def interference(self) -> Hermitian:
        """B − I."""
        network, covariance = self.network, Hermitian.zeros(self.size)
        if network.gains is not None and self.behind is None:
            power = gathered(network.gains, self.k, network.is_reversed, lambda j: network.p[j, 0])
            covariance[0, 0] = power
            return covariance
        for j in self.others():
            add_gram(covariance, self.heard(j), network.p[j])
        return covariance

    @cached
    def B(self) -> IdentityPlus:
        if not self.network.is_stiff:
            return IdentityPlus(self.interference)
        B = Updated(self.size)
        for j in self.others():
            B.add(self.heard(j), self.network.p[j])
        return B

    @cached
    def B_plus_R(self) -> IdentityPlus:
        if self.network.is_stiff:
            return Updated(self.size, self.B).add(self.A, self.p)
        return IdentityPlus(self.interference + gram(self.A, self.p))

    @cached
    def gain(self) -> Matrix:
        """√P Aᴴ B⁻¹ A √P, whose eigenvalues are the SINRs of the link's eigenmodes."""
        return self.B.inverse_form(self.signal)

    @cached
    def W(self) -> IdentityPlus:
        """I + gain: the inverse of the errors' covariance behind MMSE filters."""
        if self.network.is_stiff:
            return Updated(self.d).add(self.B.forward(self.signal).H, self.B.D_inverse)
        return IdentityPlus(self.gain)

    def modes(self) -> Stored:
        """Q: the eigenvectors of `gain`, strongest first."""
        return fixed_phase(eigh(self.gain).largest(self.d))

    def rate(self) -> Real:
        """log2 det(I + B⁻¹ R)."""
        return self.W.log2_det()

    @cached
    def mmse_filter(self) -> Stored:
        """(B + R)⁻¹ A."""
        return self.B_plus_R.solve(self.A)

    def direct_energy(self) -> Real:
        return total(self.direct.columns, self.direct.norm2)
