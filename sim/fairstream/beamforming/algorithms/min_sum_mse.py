"""Minimum sum of mean square errors (Shen, Li, Tao and Wang, 2010)."""

from fairstream.beamforming.mse import precoder_within_budget
from fairstream.lanes.matrix import Matrix
from fairstream.lanes.numbers import Real
from fairstream.model.network import Link, Network


def receive(link: Link) -> Matrix:
    """G = (B + R)⁻¹ A √P, here without the √P: a stream without power keeps a direction."""
    return link.mmse_filter()


def transmit(old: Network, new: Network, budget: Real) -> None:
    """F_k = (Σ_j H_jkᴴ G_j G_jᴴ H_jk + μ_k I)⁻¹ H_kkᴴ G_k."""
    for link in old.reverse().links():
        new.set_transmit(link.k, precoder_within_budget(link, link.signal, budget))
