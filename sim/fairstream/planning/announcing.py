"""What a user should hear of a study that can run."""

import json
import sys
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from fairstream.beamforming.alignment import MOST_JACOBIAN_ENTRIES, is_proper, jacobian_entries
from fairstream.beamforming.feasibility import feasible
from fairstream.errors import WARNING
from fairstream.isolation import in_child
from fairstream.model.system import System
from fairstream.planning.channel_files import file_warnings
from fairstream.planning.checks import known_warnings
from fairstream.planning.neighbours import warn_of_takeover
from fairstream.planning.plan import Plan
from fairstream.planning.planner import make_plan

_LOSS_AT_10_M_DB = 53  # under the default path loss
_LOUD_DB = 70


def announced_plan(path: Path, config: dict[str, Any]) -> Plan:
    """The plan, after its warnings. Planning runs the user's files, so a child does it."""

    def planned() -> tuple[dict[str, Any], Path, list[str]]:
        plan = make_plan(path, config)
        return json.loads(json.dumps(plan.to_json())), plan.folder, warnings_of(plan)

    record, folder, warnings = in_child(planned)
    for warning in warnings:
        print(f"{WARNING}{warning}", file=sys.stderr)
    warn_of_takeover(plan := Plan.from_json(record, folder))
    return plan


def warnings_of(plan: Plan) -> list[str]:
    pairs = {(point.cell.source.shape, point.cell.algorithm): None for point in plan.points}
    infeasible = [
        f"alignment is infeasible on {system}, so {algorithm} will leave interference"
        for system, algorithm in pairs
        if plan.methods["algorithm"][algorithm]["aligns"] and _known_infeasible(system)
    ]
    unscaled = dict.fromkeys(_unscaled(plan))
    return [*infeasible, *file_warnings(plan), *unscaled, *known_warnings(plan)]


def _unscaled(plan: Plan) -> Iterator[str]:
    """An SNR meant for unit gains on a path loss, or a power meant for a path loss without one."""
    snrs = defaultdict(list)
    for point in plan.points:
        snrs[point.experiment, point.cell.source.channel].append(point.cell.snr_db)
    for (name, channel), snr_db in snrs.items():
        is_in_dbm = "power_dbm" in plan.study["experiments"][name]
        has_gains = any((channel.layout, channel.file, channel.model, channel.gain_db))
        has_gains |= channel.direct_gain_db != 0
        if channel.layout and not channel.path_loss and max(snr_db) < _LOSS_AT_10_M_DB:
            yield (
                f"in {name}, the layout's path loss leaves almost nothing of {max(snr_db):g} dB "
                "over the noise. Give power_dbm with noise_dbm, such as 46 and -95."
            )
        elif is_in_dbm and not has_gains and min(snr_db) > _LOUD_DB:
            yield (
                f"{name} has no path loss, so its users receive {min(snr_db):g} dB over the "
                "noise or more. Add a layout under channel."
            )


def _known_infeasible(system: System) -> bool:
    if system.shares_transmitters:
        return False
    is_quick = jacobian_entries(system) <= MOST_JACOBIAN_ENTRIES // 16
    return not is_proper(system) or (is_quick and not feasible(system))
