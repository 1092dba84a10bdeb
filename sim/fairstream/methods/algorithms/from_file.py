"""Precoders that were made elsewhere, as by a trained network."""

from math import ceil
from pathlib import Path
from typing import Literal

import numpy as np

from fairstream.errors import FairstreamError, located
from fairstream.model.design import Design, split
from fairstream.model.problem import Problem
from fairstream.model.setting import Setting
from fairstream.model.system import System
from fairstream.plugins.guard import Guard
from fairstream.plugins.record import Method
from fairstream.solvers.solver import Precoding, solved_by

_IN_DBM = {"mw": 0, "watt": 30}


def _enough_channels(method: Method, system: System, channels: int) -> None:
    from fairstream.channels.files import open_precoders

    values = {key: value for key, value in method.values.items() if key != "unit"}
    if (found := len(open_precoders(system=system, **values))) < channels:
        raise FairstreamError(
            f"{method.settings['path']} has the precoders of {found:,} channels, not of "
            f"{channels:,}. Each sample of each trial needs its own."
        )


def _is_in_watts(method: Method, system: System) -> bool:
    return method.values["unit"] in _IN_DBM


@solved_by(Precoding(), requires=(_enough_channels,), needs_noise_dbm=_is_in_watts)
def from_file(
    problem: Problem,
    start: Design,
    *,
    path: Path,
    variable: str | None = None,
    axes: str | None = None,
    allow_zeros: bool = False,
    unit: Literal["noise", "budget", "mw", "watt"] | None = None,
) -> Design:
    """F[trial, user, M, stream] is read from a file. A column's squared length is its power."""
    from fairstream.channels.files.load import at_positions, open_precoders

    setting = problem.setting
    file = open_precoders(path, problem.system, variable, axes, allow_zeros)
    with located(path):
        file.extent.trials(problem.samples)
    F = at_positions(file.read, file.extent.positions(problem.trials, problem.samples))
    if unit == "budget":
        F *= np.sqrt(problem.budgets)[problem.transmitter, None, None]
    elif unit in _IN_DBM:
        F *= 10 ** ((_IN_DBM[unit] - setting.required_noise_dbm(f"from_file(unit={unit})")) / 20)
    elif unit is None and not _spends_half(setting, F):
        pieces = file.pieces(ceil(2**18 / problem.system.precoder_mask.size))
        if not any(_spends_half(setting, piece) for piece in pieces):
            raise FairstreamError(
                f"{path.name} spends under half of the budget in every trial. Give the unit of its "
                "power: from_file(unit=budget) if 1 is the whole budget, unit=mw, unit=watt, or "
                "unit=noise if it is meant as it is."
            )
    guard = Guard(f"from_file({path.name})", problem)
    F = guard.shaped("F", F, problem.U0.shape, complex)
    return split(problem, guard.precoders(F, problem))


def _spends_half(setting: Setting, F: np.ndarray) -> bool:
    return bool((setting.loads(F) >= 0.5).any())
