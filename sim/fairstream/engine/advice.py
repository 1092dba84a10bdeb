"""What a user should hear of a study that can run."""

from collections import defaultdict
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import numpy as np

from fairstream.channels.inputs import Channel
from fairstream.engine.plan import Plan
from fairstream.model.system import System
from fairstream.solvers.alignment import (
    MOST_JACOBIAN_ENTRIES,
    feasible,
    is_proper,
    jacobian_entries,
)
from fairstream.storage.measured import Measured, Survey
from fairstream.values import beside

_FAINT_DB, _LOUD_DB = -20, 70  # received SNRs that are hardly ever meant
_UNSCALED_DB = 15  # so far from a mean power of 1, values are in units of their own


surveys = cache(Measured.survey)


def survey_of(base: Path, system: str, channel: Channel) -> Survey:
    return surveys(Measured.of(beside(base, str(channel.file)), system, channel))


def file_warnings(plan: Plan) -> list[str]:
    snrs: dict[tuple[str, str, Channel], list[float]] = {}
    for point in plan.points:
        source = point.cell.source
        if source.channel.file:
            key = point.experiment, source.system, source.channel
            snrs.setdefault(key, []).append(point.cell.snr_db)
    found = (
        warning
        for (_, system, channel), snr_db in snrs.items()
        for warning in _warnings(survey_of(plan.base, system, channel), channel, snr_db)
    )
    return list(dict.fromkeys(found))


def _warnings(survey: Survey, channel: Channel, snr_db: list[float]) -> Iterator[str]:
    yield from survey.warnings
    with np.errstate(divide="ignore"):
        level = np.max(10 * np.log10(survey.link_power) + np.array(channel.gain_db or 0))
    if level < -_UNSCALED_DB and level + max(snr_db) < _FAINT_DB:
        verdict, snr = "weak", max(snr_db)
    elif level > _UNSCALED_DB and level + min(snr_db) > _LOUD_DB:
        verdict, snr = "strong", min(snr_db)
    else:
        return
    yield (
        f"the channels in {channel.file} are far too {verdict} for the SNR: the strongest link "
        f"has a mean gain of {level:.0f} dB, so at snr_db {snr:g} it is received at "
        f"{level + snr:.0f} dB. The noise has power 1: scale the values, or set snr_db to the "
        "transmit power over the noise."
    )


_LOSS_AT_10_M_DB = 53  # under the default path loss
_LOUD_POWER_DB = 70


def warnings_of(plan: Plan) -> list[str]:
    pairs = {(point.cell.source.shape, point.cell.algorithm): None for point in plan.points}
    infeasible = [
        f"alignment is infeasible on {system}, so {algorithm} will leave interference"
        for system, algorithm in pairs
        if plan.methods["algorithm"][algorithm]["aligns"] and _known_infeasible(system)
    ]
    unscaled = dict.fromkeys(_unscaled(plan))
    return [*infeasible, *file_warnings(plan), *unscaled]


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
        elif is_in_dbm and not has_gains and min(snr_db) > _LOUD_POWER_DB:
            yield (
                f"{name} has no path loss, so its users receive {min(snr_db):g} dB over the "
                "noise or more. Add a layout under channel."
            )


def _known_infeasible(system: System) -> bool:
    if system.shares_transmitters:
        return False
    is_quick = jacobian_entries(system) <= MOST_JACOBIAN_ENTRIES // 16
    return not is_proper(system) or (is_quick and not feasible(system))
