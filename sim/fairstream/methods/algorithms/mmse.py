"""The multi-cell MMSE filter, which counts all users and the errors of their estimates."""

from dataclasses import replace

from fairstream.model.design import Design, assembled, changed
from fairstream.model.problem import Problem
from fairstream.model.system import System
from fairstream.model.uplink import mmse_filters
from fairstream.plugins.record import Method
from fairstream.solvers import work
from fairstream.solvers.directions import along_strongest_modes
from fairstream.solvers.rank import sending_only
from fairstream.solvers.solver import Precoding, solved_by


class _Mmse(Precoding):
    def needs_errors(self, method: Method, system: System) -> bool:
        return True

    def step_work(self, system: System) -> float:
        return work.combining(system.on("up"))


@solved_by(_Mmse())
def mmse(problem: Problem, start: Design) -> Design:
    """V = (I + error noise + Σ_all Â Âᴴ)⁻¹ Â. A downlink precodes along its uplink's V."""
    if problem.system.is_uplink:
        return along_strongest_modes(problem, start)
    uplink = problem.turned(
        replace(problem.setting, system=problem.system.uplink, budget_db=(), site_size=0)
    )
    sent = along_strongest_modes(
        uplink, assembled(uplink.setting, uplink.usual_start(), p=start.powers)
    )
    U = mmse_filters(uplink, sent.precoders, sent.powers)
    return sending_only(U.any(2) & (sent.powers > 0), changed(start, precoders=U), start.precoders)
