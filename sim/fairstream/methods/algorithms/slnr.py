"""The highest ratio of signal to leakage and noise (Sadek, Tarighat and Sayed, 2007)."""

from fairstream.lanes.array import total, vector
from fairstream.lanes.eigen import eigh
from fairstream.lanes.hermitian import Updated
from fairstream.lanes.matrix import Matrix
from fairstream.lanes.numbers import real
from fairstream.lanes.orthogonal import fixed_phase
from fairstream.methods.lane_loop import Directions
from fairstream.methods.solver import solved_by
from fairstream.model import indices
from fairstream.model.network import Link


@solved_by(Directions(), cost=10)
def slnr(link: Link) -> Matrix:
    """U = the d leading generalised eigenvectors of (H_kᴴ H_k, (N/P_k) I + Σ_j≠k H_jᴴ H_j)."""
    return least_leaking(link, everywhere=True)


def least_leaking(link: Link, everywhere: bool) -> Matrix:
    network, own = link.network, link.direct.H
    share = total(link.d, lambda l: link.p[l]) / real(own.columns)
    weights, leakage = vector(network.system.N, lambda _: share), Updated(own.rows)
    for _, j in indices.neighbours(network.system, link.k, everywhere)[1]:
        leakage.add(network.channel(j, link.k).H, weights)
    return fixed_phase(leakage.solve(own) @ eigh(leakage.inverse_form(own)).largest(link.d))
