"""The group filter with the best trace quotient, which a semidefinite program also finds."""

from fairstream.lanes.array import repeat, total, variable, vector
from fairstream.lanes.eigen import SINGULAR
from fairstream.lanes.functions import ratio
from fairstream.lanes.hermitian import gram
from fairstream.lanes.matrix import Matrix, inner_product
from fairstream.lanes.numbers import where
from fairstream.lanes.orthogonal import fixed_phase, gram_schmidt
from fairstream.methods.algorithms.dia import least_directions
from fairstream.model.network import Link
from fairstream.solvers.filters import Filter
from fairstream.solvers.solver import solved_by

_STEPS, _SETTLED = 50, 1e-10


@solved_by(Filter(decomposes=True, within_rank=True, sorts_by_strength=True), cost=4, steps=4000)
def sdp(link: Link) -> Matrix:
    """V = the d leading eigenvectors of R − λB, at the largest λ = tr(Vᴴ R V) / tr(Vᴴ B V)."""
    R, V = gram(link.A, link.p).stored(), gram_schmidt(link.mmse_filter)
    interference, before = link.interference, variable(-1)
    is_sent = vector(link.d, lambda l: where(link.p[l] > 0, 1, 0))
    noise = total(link.d, lambda l: is_sent[l])
    with repeat(_STEPS) as while_any:
        used = (V * is_sent).stored()
        signal, leakage = (inner_product(used, X @ used) for X in (R, interference))
        quotient = ratio(signal, leakage + noise)
        rising = while_any(quotient > before.value * (1 + _SETTLED))
        V.assign(least_directions(link, interference * quotient - R, SINGULAR), rising)
        before.set(where(rising, quotient, before.value))
    return fixed_phase(V)
