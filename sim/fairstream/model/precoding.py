"""From precoders F = U √P to a whole design."""

from typing import Any

import numpy as np

from fairstream.errors import FairstreamError
from fairstream.lanes.matrix import normalised
from fairstream.model import arguments
from fairstream.model.design import Design, assembled, warn_of_overspending
from fairstream.model.network import Network, launch
from fairstream.model.problem import Problem
from fairstream.model.setting import Setting


def receive_mmse(network: Network) -> None:
    for link in network.links():
        link.V.assign(normalised(link.mmse_filter))


def design_of(problem: Problem, F: np.ndarray) -> Design:
    """With MMSE receivers. A stream without power points as in the start."""
    F = np.ascontiguousarray(F)
    p = (F.real**2 + F.imag**2).cumsum(2)[:, :, -1].copy()  # in one order for any shape
    lengths = np.sqrt(p)[:, :, None, :]
    U = F / np.where(lengths > 0, lengths, 1)
    if (silent := (lengths == 0) & problem.system.precoder_mask).any():
        U = np.where(silent, problem.U0, U)
    design = assembled(problem.setting, U, p=p)
    launch(receive_mmse, problem, design, updates=("V",))
    return design


def design_from_arguments(H: Any, F: Any, system: Any, *terms: Any) -> Design:
    H, F = arguments.as_channels(H), arguments.as_precoders("F", F)
    system = arguments.system_of(H, F.shape[-1], system)
    problem = Problem.checked(H, Setting.checked(system, *terms))
    arguments.require_shape("F", F, (len(H), *system.precoder_mask.shape), system)
    arguments.require_finite("F", F)
    if fills_padding(problem.setting, F).any():
        raise FairstreamError(f"F must be zero where a user of {system} has no antenna or stream")
    design = design_of(problem, F * system.precoder_mask)
    warn_of_overspending(design)
    return design


def fills_padding(setting: Setting, F: np.ndarray) -> np.ndarray:
    """[trial]: whether more than rounding stands where a user has no antenna or stream."""
    stray = abs(F[:, ~setting.system.precoder_mask]) ** 2
    return stray.sum(1) > 1e-9 * setting.budgets.min()
