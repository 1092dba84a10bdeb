"""What a user should hear of a study that can run."""

import sys
from pathlib import Path
from typing import Any

from fairstream.beamforming.alignment import MOST_JACOBIAN_ENTRIES, is_proper, jacobian_entries
from fairstream.beamforming.feasibility import feasible
from fairstream.errors import WARNING
from fairstream.model.system import System
from fairstream.planning.channel_files import file_warnings
from fairstream.planning.neighbours import warn_of_takeover
from fairstream.planning.plan import Plan
from fairstream.planning.planner import make_plan


def announced_plan(path: Path, config: dict[str, Any]) -> Plan:
    """The plan, after its warnings."""
    print_warnings(plan := make_plan(path, config))
    warn_of_takeover(plan)
    return plan


def print_warnings(plan: Plan) -> None:
    pairs = {(point.cell.source.shape, point.cell.algorithm): None for point in plan.points}
    infeasible = [
        f"alignment is infeasible on {system}, so {algorithm} will leave interference"
        for system, algorithm in pairs
        if plan.methods["algorithm"][algorithm]["aligns"] and _known_infeasible(system)
    ]
    for warning in *infeasible, *file_warnings(plan):
        print(f"{WARNING}{warning}", file=sys.stderr)


def _known_infeasible(system: System) -> bool:
    if system.shares_transmitters:
        return False
    is_quick = jacobian_entries(system) <= MOST_JACOBIAN_ENTRIES // 16
    return not is_proper(system) or (is_quick and not feasible(system))
