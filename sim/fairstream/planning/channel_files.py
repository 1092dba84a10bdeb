"""What the planner learns from a study's channel files."""

from collections.abc import Iterator
from functools import cache
from pathlib import Path

import numpy as np

from fairstream.channels.channel import Channel
from fairstream.planning.plan import Plan
from fairstream.storage.channel_files.planned import Measured, Survey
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
