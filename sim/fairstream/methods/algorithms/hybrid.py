"""Joint signal and interference alignment."""

from dataclasses import replace
from typing import Annotated

from fairstream.lanes.eigen import SINGULAR
from fairstream.lanes.hermitian import gram
from fairstream.lanes.matrix import Matrix
from fairstream.lanes.numbers import real, where
from fairstream.methods.algorithms.dia import NULL, least_directions
from fairstream.model.network import Link
from fairstream.plugins.parameters import Between
from fairstream.plugins.record import Method
from fairstream.solvers.filters import Filter
from fairstream.solvers.lane_loop import Alternating
from fairstream.solvers.solver import solved_by


class _Hybrid(Filter):
    def with_parameters(self, method: Method) -> Alternating:
        seeks_signal = method.values["weight"] > 0
        solver = replace(self, within_rank=seeks_signal, sorts_by_strength=seeks_signal)
        return Filter.with_parameters(solver, method)


@solved_by(_Hybrid(decomposes=True), steps=4000)
def hybrid(link: Link, *, weight: Annotated[float, Between(0, 1e6)] = 0.02) -> Matrix:
    """V = the eigenvectors of the d smallest eigenvalues of B − I − weight R."""
    covariance = link.interference - gram(link.signal) * weight
    return least_directions(link, covariance, where(real(weight).equals(0), NULL, SINGULAR))
