"""The record that every algorithm and rule gives."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from copy import copy
from typing import Any

import numpy as np

from fairstream.errors import FairstreamError
from fairstream.lanes.matrix import normalised
from fairstream.model.condensed import condensed, is_worth_condensing
from fairstream.model.inversion import unit
from fairstream.model.network import Network, launch
from fairstream.model.problem import NamedArrays, Problem
from fairstream.model.setting import (
    SLACK,
    Setting,
    as_array,
    as_channels,
    as_precoders,
    require_finite,
    require_shape,
    system_of,
)
from fairstream.model.system import System, User
from fairstream.model.uplink import mmse_filters

STATUS = "iterations", "converged", "fairness_rounds", "fairness_converged"


class Design:
    """Filters and powers for a batch of trials.

    Attributes:
        precoders: U, [trial, user, M, stream]. Its columns are scaled to unit length.
        receivers: V, [trial, user, N, stream], likewise.
        powers: p, [trial, user, stream]. By default each budget is split equally. Given powers
            are multiplied by the squared lengths of U's columns, so that U √p is what is sent.
        snr_db: a transmitter's budget over the noise.
        system: by default read from the shapes, as equal users.
        budget_db: [transmitter], each one's offset from `snr_db`.
        weights: [user], for the weighted sum-rate.
        sites: the groups of each transmitter's antennas that have budgets of their own.
        iterations: of the algorithm, [trial]. `converged` says whether it met its stop.
        fairness_rounds: of the rule, [trial]. `fairness_converged` says whether it converged.
        target_met: [trial, user] after a rule with a target, else None.
        objective: [trial], as its method reported it, else NaN.
        arrays: further design variables by name, such as a surface's phases.

    >>> first_antenna = np.tile([[1.0], [0.0]], (4, 3, 1, 1))
    >>> Design(first_antenna, first_antenna, snr_db=10)
    <Design of (2x2,1)^3 at 10 dB, 4 trials>
    """

    def __init__(
        self,
        precoders: np.ndarray,
        receivers: np.ndarray,
        powers: np.ndarray | None = None,
        *,
        snr_db: float,
        system: System | str | None = None,
        iterations: np.ndarray | None = None,
        converged: np.ndarray | None = None,
        budget_db: Any = None,
        weights: Any = None,
        sites: Any = None,
    ) -> None:
        U = as_precoders("precoders", precoders)
        V = as_array("receivers", receivers, "trial, user, N, stream")
        trials, K, M, d = U.shape
        system = system or System((User(M, V.shape[2], d),) * K)
        setting = Setting.checked(system, snr_db, budget_db, weights, sites)
        system, p = setting.system, setting.equal_split(trials)
        require_shape("precoders", U, (trials, system.K, system.M, system.d), system)
        require_shape("receivers", V, (trials, system.K, system.N, system.d), system)
        lengths = _lengths(U)
        if powers is not None:
            given = as_array("powers", powers, "trial, user, stream", float)
            require_shape("powers", given, p.shape, system)
            if (given < 0).any():
                raise FairstreamError("powers cannot be negative")
            p = given * lengths**2
            over, as_given = (setting.pooled_loads(x) > 1 + SLACK for x in (p, given))
            if (over & ~as_given).any():
                raise FairstreamError(
                    "the columns of precoders are longer than 1, so these powers exceed a "
                    "budget. Scale each column to unit length, or use Design.of(H, F)."
                )
        self._hold(setting, U / lengths[:, :, None], V / _lengths(V)[:, :, None], p)
        warn_of_overspending(self)
        if iterations is not None:
            self.iterations[:] = _for_each_trial("iterations", iterations, trials)
        if converged is not None:
            self.converged[:] = _for_each_trial("converged", converged, trials)

    def _hold(self, setting: Setting, U: np.ndarray, V: np.ndarray, p: np.ndarray) -> None:
        self.setting, self.precoders, self.receivers, self.powers = setting, U, V, p
        self.iterations: np.ndarray = np.zeros(len(U), int)
        self.converged: np.ndarray = np.ones(len(U), bool)
        self.fairness_rounds = np.zeros(len(U), int)
        self.fairness_converged = np.ones(len(U), bool)
        self.target_met: np.ndarray | None = None
        self.objective = np.full(len(U), np.nan)
        self.arrays, self.has_arrays = NamedArrays("design.arrays"), np.zeros(len(U), bool)

    @staticmethod
    def of(
        H: np.ndarray,
        F: np.ndarray,
        *,
        snr_db: float,
        system: System | str | None = None,
        budget_db: Any = None,
        weights: Any = None,
        sites: Any = None,
        link: str | None = None,
    ) -> Design:
        """The design that sends F = U √P, with the MMSE receivers (B + R)⁻¹ A.

        With `link="up"`, H is as `fs.draw` gives it for an uplink.

        >>> ones = np.ones((1, 1, 1, 1))
        >>> Design.of(ones[None], 3 * ones, snr_db=10).powers
        array([[[9.]]])
        """
        H, F = as_channels(H), as_precoders("F", F)
        system = system_of(H, F.shape[-1], system, link)
        problem = Problem.checked(H, Setting.checked(system, snr_db, budget_db, weights, sites))
        require_shape("F", F, (len(H), *system.precoder_mask.shape), system)
        require_finite("F", F)
        if fills_padding(problem.setting, F).any():
            raise FairstreamError(
                f"F must be zero where a user of {system} has no antenna or stream"
            )
        design = design_of(problem, F * system.precoder_mask)
        warn_of_overspending(design)
        return design

    @property
    def F(self) -> np.ndarray:
        """U √P: a column's squared length is its power."""
        return self.precoders * np.sqrt(self.powers)[:, :, None, :]

    @property
    def system(self) -> System:
        return self.setting.system

    @property
    def snr_db(self) -> float:
        return self.setting.snr_db

    @property
    def budget(self) -> float:
        """P, the power of a transmitter without an offset."""
        return self.setting.budget

    @property
    def budget_db(self) -> np.ndarray:
        return np.array(self.setting.budget_db or (0.0,) * self.system.C)

    @property
    def sites(self) -> int:
        return self.setting.sites

    @property
    def weights(self) -> np.ndarray:
        return self.setting.weights

    def __repr__(self) -> str:
        return f"<Design of {self.system} at {self.snr_db:g} dB, {len(self.powers)} trials>"


def _lengths(filters: np.ndarray) -> np.ndarray:
    """The columns' lengths, [trial, user, stream], with 1 for zero and for unit columns."""
    lengths = np.linalg.norm(filters, axis=2)
    return np.where((lengths > 0) & (abs(lengths - 1) > 1e-12), lengths, 1)


def _for_each_trial(name: str, value: Any, trials: int) -> np.ndarray:
    if np.shape(value) not in ((), (trials,)):
        raise FairstreamError(f"{name} needs one value for each of the {trials} trials")
    return np.broadcast_to(value, trials)


def warn_of_overspending(design: Design) -> None:
    loads = design.setting.loads(design.F)
    over = np.argwhere(loads > 1 + SLACK)
    if len(over):
        trial, c = over[0]
        who, spent, budget = overspender(design.setting, loads[trial, c], c)
        warnings.warn(
            f"in trial {trial}, {who} spends {spent:g}, above its budget of {budget:g}. The design "
            "is measured as it is.",
            stacklevel=3,
        )


def overspender(setting: Setting, load: float, c: int) -> tuple[str, float, float]:
    """For a message: who it is, what it spends, and its budget."""
    who, budget = f"transmitter {c + 1}", setting.site_budgets[c, 0]
    return f"a site of {who}" if setting.site_size else who, load * budget, budget


def within_sites(design: Design) -> Design:
    """Each transmitter scaled down until its fullest site fits."""
    if not design.setting.site_size:
        return design
    loads = np.maximum(design.setting.loads(design.F), 1)
    return changed(design, powers=design.powers / loads[:, design.system.transmitter, None])


def assembled(
    setting: Setting, U: np.ndarray, V: np.ndarray | None = None, p: np.ndarray | None = None
) -> Design:
    """A design of our own arrays, which need no checks. The receivers default to zeros."""
    design, system = object.__new__(Design), setting.system
    V = np.zeros((len(U), system.K, system.N, system.d), complex) if V is None else V
    design._hold(setting, U, V, setting.equal_split(len(U)) if p is None else p)
    return design


def changed(design: Design, **fields: Any) -> Design:
    result = copy(design)
    vars(result).update(fields)
    return result


def per_trial(design: Design) -> dict[str, np.ndarray]:
    return {name: value for name, value in vars(design).items() if isinstance(value, np.ndarray)}


def _mapped(design: Design, change: Callable[[np.ndarray], np.ndarray]) -> Design:
    fields = {name: change(value) for name, value in per_trial(design).items()}
    return changed(design, arrays=design.arrays.map(change), **fields)


def copied(design: Design) -> Design:
    return _mapped(design, np.array)


def taken(design: Design, trials: Any) -> Design:
    """The design of some of the trials."""
    return _mapped(design, lambda values: values[trials])


def put(design: Design, trials: Any, part: Design) -> None:
    """Make `part` the design of these trials."""
    for name, values in per_trial(design).items():
        values[trials] = getattr(part, name)
    for name, values in part.arrays.items():
        if name not in design.arrays:
            design.arrays[name] = np.zeros((len(design.powers), *values.shape[1:]), values.dtype)
        if (known := design.arrays[name]).shape[1:] != values.shape[1:]:
            raise FairstreamError(
                f"the design variable {name} changes its shape in a trial, from {known.shape[1:]} "
                f"to {values.shape[1:]}"
            )
        design.arrays[name] = known.astype(np.result_type(known, values), copy=False)
        design.arrays[name][trials] = values


def joined(designs: Sequence[Design]) -> Design:
    """One design with the trials of all these, in order."""
    ends = np.cumsum([len(each.powers) for each in designs])
    whole = taken(designs[0], np.zeros(ends[-1], int))
    for end, part in zip(ends, designs, strict=True):
        put(whole, slice(end - len(part.powers), end), part)
    return whole


def receive_mmse(network: Network) -> None:
    for link in network.links():
        link.V.assign(normalised(link.mmse_filter))


def receive_as_designed(network: Network) -> None:
    """MMSE receivers. In an uplink they keep the range of the design's filters."""
    for link in network.links():
        designed = link.designed()
        V = designed.mmse_filter
        link.V.assign(normalised(V if designed.behind is None else designed.behind @ V))


def as_judged(problem: Problem, design: Design) -> tuple[Problem, Design]:
    """For a kernel that changes no precoder: the two, or a smaller pair with the same measures."""
    if not is_worth_condensing(problem.system):
        return problem, design
    smaller, U, V = condensed(problem.under(design), design.precoders, design.receivers)
    return smaller, assembled(smaller.setting, U, V, design.powers)


def with_receivers(problem: Problem, design: Design) -> Design:
    """With those that precoders get which come without any."""
    system, U, p = problem.system, design.precoders, design.powers
    if problem.kept_receivers is not None:
        return changed(design, receivers=problem.kept_receivers.copy())
    if system.is_uplink:
        return changed(design, receivers=mmse_filters(problem.under(design), U, p))
    if system.N == 1 and is_worth_condensing(system):  # its filter is only a phase
        return changed(design, receivers=unit(system.own(problem.under(design).H) @ U, 2))
    smaller, same = as_judged(problem, changed(design, receivers=np.zeros_like(design.receivers)))
    launch(receive_mmse, smaller, same, updates=("V",))
    return changed(design, receivers=same.receivers)


def design_of(problem: Problem, F: np.ndarray) -> Design:
    """The design that sends F."""
    return with_receivers(problem, split(problem, F))


def split(problem: Problem, F: np.ndarray) -> Design:
    """F as U √P, without receivers. A stream without power points as in the start."""
    F = np.ascontiguousarray(F)
    p = (F.real**2 + F.imag**2).cumsum(2)[:, :, -1].copy()  # in one order for any shape
    lengths = np.sqrt(p)[:, :, None, :]
    with np.errstate(invalid="ignore"):  # in failed trials
        U = F / np.where(lengths > 0, lengths, 1)
    if (silent := (lengths == 0) & problem.system.precoder_mask).any():
        U = np.where(silent, problem.U0, U)
    return assembled(problem.setting, U, p=p)


def fills_padding(setting: Setting, F: np.ndarray) -> np.ndarray:
    """[trial]: whether more than rounding stands where a user has no antenna or stream."""
    stray = abs(F[:, ~setting.system.precoder_mask]) ** 2
    return stray.sum(1) > 1e-9 * setting.budgets.min()


def problem_of(H: Any, design: Design, seed: Any = 1, first_trial: Any = 0) -> Problem:
    """The problem that a user's design is for, on these channels."""
    if not isinstance(design, Design):
        raise FairstreamError(f"expected a Design, not {type(design).__name__}")
    shape = len(design.powers), *design.system.channel_shape
    require_shape("H", as_channels(H), shape, design.system)
    return Problem.checked(H, design.setting, seed, first_trial)
