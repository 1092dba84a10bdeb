"""The record that every algorithm and rule gives, and the checks on arrays that users bring."""

from __future__ import annotations

from copy import copy
from typing import Any

import numpy as np

from fairstream import limits
from fairstream.errors import FairstreamError
from fairstream.model.system import System, User
from fairstream.values import number


class Design:
    """Filters and powers for a batch of trials.

    Attributes:
        precoders: U, [trial, user, M, stream], unit columns.
        receivers: V, [trial, user, N, stream], unit columns.
        powers: p, [trial, user, stream]. By default each budget is split equally.
        snr_db: each user's budget over the noise.
        system: by default read from the shapes, as equal users.
        iterations, converged: of the algorithm, [trial].
        fairness_rounds, fairness_converged: of the rule, [trial].
        target_met: [trial, user] after the rule `target_db`, else None.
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
    ) -> None:
        self.precoders = as_array("precoders", precoders, "trial, user, M, stream")
        self.receivers = as_array("receivers", receivers, "trial, user, N, stream")
        trials, K, M, d = self.precoders.shape
        self.system = System.parse(system or System((User(M, self.receivers.shape[2], d),) * K))
        self.snr_db = number("snr_db", snr_db, limits.LOWEST_SNR_DB, limits.HIGHEST_SNR_DB)
        K, M, N, d = self.system.K, self.system.M, self.system.N, self.system.d
        if powers is None:
            mask = self.system.stream_mask
            powers = np.tile(self.budget * mask / mask.sum(1, keepdims=True), (trials, 1, 1))
        self.powers = as_array("powers", powers, "trial, user, stream", float)
        require_shape("precoders", self.precoders, (trials, K, M, d), self.system)
        require_shape("receivers", self.receivers, (trials, K, N, d), self.system)
        require_shape("powers", self.powers, (trials, K, d), self.system)
        if (self.powers < 0).any():
            raise FairstreamError("powers cannot be negative")
        self.iterations = np.zeros(trials, int) if iterations is None else np.asarray(iterations)
        self.converged = np.ones(trials, bool) if converged is None else np.asarray(converged)
        self.fairness_rounds = np.zeros(trials, int)
        self.fairness_converged = np.ones(trials, bool)
        self.target_met: np.ndarray | None = None

    @property
    def budget(self) -> float:
        """P, each user's power."""
        return 10 ** (self.snr_db / 10)

    def __repr__(self) -> str:
        return f"<Design of {self.system} at {self.snr_db:g} dB, {len(self.powers)} trials>"


def changed(design: Design, **fields: Any) -> Design:
    result = copy(design)
    vars(result).update(fields)
    return result


def per_trial(design: Design) -> dict[str, np.ndarray]:
    return {name: value for name, value in vars(design).items() if isinstance(value, np.ndarray)}


def taken(design: Design, trials: Any) -> Design:
    """The design of some of the trials."""
    return changed(design, **{name: value[trials] for name, value in per_trial(design).items()})


def kernel_arguments(H: np.ndarray, design: Design) -> dict[str, Any]:
    return {"H": H, "U": design.precoders, "V": design.receivers, "p": design.powers}


def as_array(name: str, value: Any, axes: str, dtype: type = complex) -> np.ndarray:
    kinds = "iufc" if dtype is complex else "iuf"
    if (array := np.asarray(value)).dtype.kind not in kinds:
        raise FairstreamError(f"{name} must hold {dtype.__name__} numbers, not {array.dtype}")
    if array.ndim != axes.count(",") + 1:
        raise FairstreamError(f"{name} must have the axes [{axes}], not the shape {array.shape}")
    return np.ascontiguousarray(array, dtype)


def require_shape(name: str, array: np.ndarray, shape: tuple[int, ...], system: System) -> None:
    if array.shape != shape:
        raise FairstreamError(
            f"{name} has the shape {array.shape}, but {shape[0]} trials of {system} need {shape}"
        )


def require_finite(name: str, array: np.ndarray) -> None:
    # One pass of BLAS clears all but a bad or a huge array.
    if not np.isfinite(np.vdot(array, array)) and not np.isfinite(array).all():
        place = np.argwhere(~np.isfinite(array))[0].tolist()
        raise FairstreamError(f"{name}{place} is not finite (trial {place[0]})")


def as_channels(H: Any, design: Design | None = None) -> np.ndarray:
    """H, checked, and against the design if there is one."""
    H = as_array("H", H, "trial, rx, tx, N, M")
    require_finite("H", H)
    if design is not None:
        if not isinstance(design, Design):
            raise FairstreamError(f"expected a Design, not {type(design).__name__}")
        require_shape("H", H, (len(design.powers), *design.system.channel_shape), design.system)
    return H
