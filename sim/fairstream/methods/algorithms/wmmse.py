"""Weighted MMSE, a local maximiser of the weighted sum-rate (Shi, Razaviyayn, Luo and He, 2011)."""

from collections.abc import Callable
from functools import partial

from fairstream.model.network import Link
from fairstream.model.problem import Problem
from fairstream.model.system import System
from fairstream.plugins.record import Method
from fairstream.solvers.momentum import Momentum
from fairstream.solvers.mse import Mse, Weighting, inverse_errors
from fairstream.solvers.solver import solved_by


def _robust(*, robust: bool = False) -> None:
    """Maximise `sum_rate_bound`, and so allow for the errors of the channel estimate."""


class _Wmmse(Mse):
    def parameters(self) -> tuple[Callable, ...]:
        return *super().parameters(), _robust

    def needs_errors(self, method: Method, system: System) -> bool:
        return method.values["robust"] or super().needs_errors(method, system)

    def aims_at(self, method: Method, problem: Problem) -> Problem:
        return problem.as_known() if method.values["robust"] else problem


_MOMENTUM = partial(Momentum, aim=lambda link: link.weight * link.rate(), turns=True)


@solved_by(_Wmmse(onto_modes=True, can_ramp=True, momentum=_MOMENTUM), weighted=True, steps=15_000)
def wmmse(link: Link) -> Weighting:
    """F_k = (Σ_j H_jkᴴ G_j W_j G_jᴴ H_jk + μ I)⁻¹ H_kkᴴ G_k W_k, with W_k = weight_k E_k⁻¹."""
    return inverse_errors(link, link.weight)
