"""Weighted MMSE, a local maximiser of the sum-rate (Shi, Razaviyayn, Luo and He, 2011)."""

from dataclasses import replace

from fairstream.beamforming.mse import precoder_within_budget
from fairstream.lanes.array import Array
from fairstream.lanes.hermitian import IdentityPlus
from fairstream.lanes.index import each
from fairstream.lanes.matrix import Matrix, Stored
from fairstream.lanes.numbers import Real
from fairstream.model.network import Link, Network


def receive(link: Link) -> Matrix:
    """V = (B + R)⁻¹ A."""
    return link.mmse_filter()


def transmit(old: Network, new: Network, budget: Real) -> None:
    """F_k = (Σ_j H_jkᴴ G_j W_j G_jᴴ H_jk + μ_k I)⁻¹ H_kkᴴ G_k W_k, turned onto its modes.

    W = I + Fᴴ Hᴴ B⁻¹ H F = L D Lᴴ and G W = B⁻¹ H F avoid the cancellation in I − Gᴴ H F.
    So G W Gᴴ is the covariance of the filters B⁻¹ H F L⁻ᴴ, sent back with the powers D⁻¹.
    """
    system = old.system
    GW, filters = (Array.empty(system.K, system.N, system.d, is_complex=True) for _ in range(2))
    weighted = replace(old, V=filters, p=Array.empty(system.K, system.d))
    for link in old.links():
        W, solved = IdentityPlus(link.gain), link.B.solve(link.signal)
        Stored(GW[link.k], solved.rows, link.d).assign(solved)
        weighted.receivers(link.k).assign(W.forward(solved.H).H)
        for l in each(link.d):
            weighted.p[link.k, l] = W.D_inverse[l]

    for link in weighted.reverse().links():
        target = link.network.channel(link.k, link.k) @ Stored(GW[link.k], link.U.rows, link.d)
        new.set_transmit(link.k, precoder_within_budget(link, target, budget))

    # F loses rank without zeroing a column; on its modes a lost rank shows as a dead stream.
    for link in new.links():
        new.set_transmit(link.k, (link.U * new.amplitudes(link.k)) @ link.modes())
