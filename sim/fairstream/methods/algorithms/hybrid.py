"""Joint signal and interference alignment."""

from typing import Annotated

from fairstream.lanes.hermitian import gram
from fairstream.lanes.matrix import Matrix
from fairstream.lanes.numbers import real
from fairstream.methods.algorithms.dia import least_directions
from fairstream.methods.filters import Filter
from fairstream.methods.parameters import Between
from fairstream.methods.solver import solved_by
from fairstream.model.network import Link


@solved_by(Filter(), cost=7, steps=4000)
def hybrid(link: Link, *, weight: Annotated[float, Between(0, 1e6)] = 0.02) -> Matrix:
    """V = the eigenvectors of the d smallest eigenvalues of B − I − weight R."""
    covariance = link.interference - gram(link.signal) * weight
    return least_directions(covariance, link.d, may_tie=real(weight).equals(0))
