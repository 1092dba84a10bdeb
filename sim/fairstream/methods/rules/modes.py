"""Turn each user's streams onto its link's eigenmodes, as `wmmse` does. No rate changes."""

from fairstream.model.design import Design, copied, receive_as_designed
from fairstream.model.network import Network, launch
from fairstream.model.problem import Problem
from fairstream.solvers.solver import DirectRule, solved_by


def _turn(network: Network) -> None:
    # No transmit covariance changes, so users can take turns.
    for link in network.links():
        link.send(network.sent(link.k) @ link.designed().distinct_modes())
    receive_as_designed(network)


@solved_by(DirectRule())
def modes(problem: Problem, design: Design) -> Design:
    """F_k ← F_k Q_k, with the eigenmodes Q_k of the user's link, then MMSE receivers."""
    design = copied(design)
    launch(_turn, problem, design, updates=("U", "V", "p"))
    return design
