"""What a user should hear of a study that can run."""

from collections import defaultdict
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import numpy as np

from fairstream.channels.drop import draw_drop
from fairstream.channels.keys import METHODS, Channel
from fairstream.engine.identity import Source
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
_DROPS = 5  # from which a layout's typical gain is taken

CORRELATED = (
    "Successive trials of the channel file are alike, so no standard error or interval can be "
    "given. Name the axes of one drop `sample`, or set `samples` to the channels that belong "
    "together."
)


surveys = cache(Measured.survey)


def survey_of(base: Path, system: str, channel: Channel) -> Survey:
    return surveys(Measured.of(beside(base, str(channel.file)), system, channel))


def warnings_of(plan: Plan) -> list[str]:
    pairs = {(point.cell.source.shape, point.cell.algorithm): None for point in plan.points}
    found = [
        f"alignment is infeasible on {system}, so {algorithm} will leave interference"
        for system, algorithm in pairs
        if plan.methods["algorithm"][algorithm]["aligns"] and _known_infeasible(system)
    ]
    snrs = defaultdict(list)
    for point in plan.points:
        snrs[point.experiment, point.cell.source].append(point.cell.snr_db)
    for (name, source), snr_db in snrs.items():
        if source.channel.file:
            found += survey_of(plan.base, source.system, source.channel).warnings
        if source.is_correlated:
            found.append(f"{source.channel.file}: {CORRELATED}")
        found += _of_the_scale(plan, name, source, snr_db)
    return list(dict.fromkeys(found))


def _of_the_scale(plan: Plan, name: str, source: Source, snr_db: list[float]) -> Iterator[str]:
    """An SNR meant for unit gains on a path loss, or a power meant for a path loss without one."""
    channel, level = source.channel, _strongest_link_db(plan, source)
    is_weak = level < -_UNSCALED_DB and level + max(snr_db) < _FAINT_DB
    is_strong = level > _UNSCALED_DB and level + min(snr_db) > _LOUD_DB
    has_gains = channel.layout or channel.file or channel.gain_db or channel.direct_gain_db
    is_in_dbm = "power_dbm" in plan.study["experiments"][name]
    if channel.file and (is_weak or is_strong):
        verdict, snr = ("weak", max(snr_db)) if is_weak else ("strong", min(snr_db))
        yield (
            f"the channels in {channel.file} are far too {verdict} for the SNR: the strongest link "
            f"has a mean gain of {level:.0f} dB, so at snr_db {snr:g} it is received at "
            f"{level + snr:.0f} dB. The noise has power 1: scale the values, or set snr_db to the "
            "transmit power over the noise."
        )
    elif channel.layout and is_weak:
        yield (
            f"in {name}, the layout's path loss leaves almost nothing of {max(snr_db):g} dB "
            "over the noise. Give power_dbm with noise_dbm, such as 46 and -95."
        )
    elif is_in_dbm and not has_gains and level + min(snr_db) > _LOUD_DB:
        yield (
            f"{name} has no path loss, so its users receive {min(snr_db):g} dB over the "
            "noise or more. Add a layout under channel."
        )


def _strongest_link_db(plan: Plan, source: Source) -> float:
    """Its mean gain, in a typical drop. NaN if only the user's code could tell."""
    channel, system = source.channel, source.shape
    methods = channel.method_keys().items()
    if any(plan.is_users(METHODS[key][0], method) for key, method in methods if key != "estimator"):
        return np.nan
    drop = draw_drop(channel, plan.channels(source).draw(range(_DROPS)).drops(), plan.loaded)
    gain_db = drop.gain_db.max(-1)
    if channel.file:
        power = survey_of(plan.base, source.system, channel).entry_power.sum((2, 3))
        with np.errstate(divide="ignore"):
            gain_db = gain_db + 10 * np.log10(power / system.channel_mask.sum((2, 3)))
    return float(np.median(gain_db.max((1, 2))))


def _known_infeasible(system: System) -> bool:
    if system.shares_transmitters:
        return False
    is_quick = jacobian_entries(system) <= MOST_JACOBIAN_ENTRIES // 16
    return not is_proper(system) or (is_quick and not feasible(system))
