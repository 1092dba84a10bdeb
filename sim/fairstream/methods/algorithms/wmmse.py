"""Weighted MMSE, a local maximiser of the weighted sum-rate (Shi, Razaviyayn, Luo and He, 2011)."""

from fairstream.methods.momentum import Momentum
from fairstream.methods.mse import Mse, Weighting, inverse_errors
from fairstream.methods.solver import solved_by
from fairstream.model.network import Link


@solved_by(
    Momentum(Mse(onto_modes=True), aim=lambda link: link.weight * link.rate(), turns=True),
    weighted=True,
    cost=5,
    steps=15_000,
)
def wmmse(link: Link) -> Weighting:
    """F_k = (Σ_j H_jkᴴ G_j W_j G_jᴴ H_jk + μ I)⁻¹ H_kkᴴ G_k W_k, with W_k = weight_k E_k⁻¹."""
    return inverse_errors(link, link.weight)
