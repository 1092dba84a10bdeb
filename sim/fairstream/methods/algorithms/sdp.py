"""The group filter with the best trace quotient, which a semidefinite program also finds."""

from fairstream.lanes.array import repeat, variable
from fairstream.lanes.eigen import eigh
from fairstream.lanes.hermitian import gram
from fairstream.lanes.matrix import Matrix, inner_product
from fairstream.lanes.numbers import real, where
from fairstream.lanes.orthogonal import fixed_phase, gram_schmidt
from fairstream.methods.filters import Filter
from fairstream.methods.solver import solved_by
from fairstream.model.network import Link

_STEPS, _SETTLED = 50, 1e-10


@solved_by(Filter(), cost=25, steps=4000)
def sdp(link: Link) -> Matrix:
    """V = the d leading eigenvectors of R − λB, at the largest λ = tr(Vᴴ R V) / tr(Vᴴ B V)."""
    R, V = gram(link.A, link.p).stored(), gram_schmidt(link.mmse_filter)
    interference, before = link.interference, variable(-1)
    with repeat(_STEPS) as while_any:
        quotient = inner_product(V, R @ V) / (inner_product(V, interference @ V) + real(link.d))
        rising = while_any(quotient > before.value * (1 + _SETTLED))
        V.assign(eigh(R - interference * quotient).largest(link.d), rising)
        before.set(where(rising, quotient, before.value))
    return fixed_phase(V)
