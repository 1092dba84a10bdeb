"""Weighted MMSE, a local maximiser of the weighted sum-rate (Shi, Razaviyayn, Luo and He, 2011)."""

from fairstream.methods.momentum import with_momentum
from fairstream.methods.mse import Weighting, inverse_errors, mse_algorithm
from fairstream.model.network import Link


@with_momentum(aim=lambda link: link.weight * link.rate(), turns=True)
@mse_algorithm(onto_modes=True, weighted=True, cost=5, steps=15_000)
def wmmse(link: Link) -> Weighting:
    """F_k = (Σ_j H_jkᴴ G_j W_j G_jᴴ H_jk + μ I)⁻¹ H_kkᴴ G_k W_k, with W_k = weight_k E_k⁻¹."""
    return inverse_errors(link, link.weight)
