"""Checks on the arrays that users bring."""

from typing import Any

import numpy as np

from fairstream.errors import FairstreamError
from fairstream.model.system import System, User


def as_array(name: str, value: Any, axes: str, dtype: type = complex) -> np.ndarray:
    if np.ma.is_masked(value):
        raise FairstreamError(f"{name} has masked entries. Fill them, or leave those trials out.")
    kinds = "iufc" if dtype is complex else "iuf"
    if (array := np.asarray(value)).dtype.kind not in kinds:
        raise FairstreamError(f"{name} must hold {dtype.__name__} numbers, not {array.dtype}")
    if array.ndim != axes.count(",") + 1:
        raise FairstreamError(f"{name} must have the axes [{axes}], not the shape {array.shape}")
    return np.ascontiguousarray(array, dtype)


def as_channels(H: Any) -> np.ndarray:
    return as_array("H", H, "trial, rx, tx, N, M")


def as_precoders(name: str, value: Any) -> np.ndarray:
    return as_array(name, value, "trial, user, M, stream")


def require_shape(name: str, array: np.ndarray, shape: tuple[int, ...], system: System) -> None:
    if array.shape != shape:
        raise FairstreamError(
            f"{name} has the shape {array.shape}, but {shape[0]} trials of {system} need {shape}"
        )


def require_finite(name: str, array: np.ndarray, energy: Any = None) -> None:
    """`energy` is the sum of squares, which clears all but a bad or a huge array."""
    energy = np.vdot(array, array) if energy is None else energy
    if not np.isfinite(energy) and not np.isfinite(array).all():
        place = np.argwhere(~np.isfinite(array))[0].tolist()
        raise FairstreamError(f"{name}{place} is not finite (trial {place[0]})")


def system_of(H: np.ndarray, streams: int, given: System | str | None) -> System:
    """As given, or else read from the shapes as equal users with a transmitter each."""
    if given:
        return System.parse(given)
    _, K, C, N, M = H.shape
    if K != C:
        raise FairstreamError(f"H has {K} users and {C} transmitters: give system=")
    # Users that lack their last antenna in every trial, while others have it, are unequal.
    if not H[:1].all():
        for has_last in H[..., -1, :].any((0, 2, 3)), H[..., -1].any((0, 1, 3)):
            if has_last.any() and not has_last.all():
                raise FairstreamError("H looks padded with zeros for unequal users: give system=")
    return System((User(M, N, streams),) * K)
