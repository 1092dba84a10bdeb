"""Regularised inversion at a large array, by BLAS: one factorisation serves all its users."""

from typing import NamedTuple

import numpy as np

_FLOOR = 1e-15  # on a unit diagonal, it makes even a singular matrix invertible
_WORST_GRAM = 1e4  # beyond this entry on its inverse's diagonal, over five digits are lost
_WORST_CONDITION = 1e8


class Inversion(NamedTuple):
    """(ridge I + noise + X Xᴴ)⁻¹ X for some columns of X, or the limit for a ridge of 0."""

    filters: np.ndarray  # [trial, antenna, column]
    is_accurate: np.ndarray  # [trial]; the other trials need a slower way
    # Those columns' block of (ridge I + Xᴴ X)⁻¹, if that was the smaller matrix.
    block: np.ndarray | None = None


def inverted(X: np.ndarray, own: slice, ridge: float, noise: np.ndarray | None = None) -> Inversion:
    """X is [trial, antenna, column]. A ridge of 0 needs no more columns than antennas."""
    with np.errstate(all="ignore"):
        if noise is None and X.shape[2] <= X.shape[1]:
            found = _among_columns(X, own, ridge)
        else:
            found = _among_antennas(X, own, ridge, noise)
    return found._replace(is_accurate=found.is_accurate & np.isfinite(found.filters).all((1, 2)))


def _among_columns(X: np.ndarray, own: slice, ridge: float) -> Inversion:
    gram, lengths = _with_unit_diagonal(X.conj().mT @ X, ridge)
    inverse = np.linalg.inv(gram)
    is_accurate = (abs(np.einsum("tkk->tk", inverse)) < _WORST_GRAM).all(1) & (lengths > 0).all(1)
    columns = inverse[:, :, own] * (1 / (lengths[:, :, None] * lengths[:, None, own]))
    return Inversion(X @ columns, is_accurate, columns[:, own])


def _among_antennas(X: np.ndarray, own: slice, ridge: float, noise: np.ndarray | None) -> Inversion:
    antennas, covariance = X.shape[1], X @ X.conj().mT
    if noise is not None:
        covariance += noise
    covariance, lengths = _with_unit_diagonal(covariance, ridge)
    # How far the inverse stretches one more column shows its condition.
    probe = np.broadcast_to(np.exp(1j * np.arange(antennas) ** 2)[:, None], (len(X), antennas, 1))
    wanted = np.concatenate([X[:, :, own] / lengths[..., None], probe], axis=2)
    solved = np.linalg.solve(covariance, wanted)
    is_accurate = antennas * np.linalg.norm(solved[..., -1], axis=1) < _WORST_CONDITION
    return Inversion(solved[..., :-1] / lengths[..., None], is_accurate)


def _with_unit_diagonal(A: np.ndarray, ridge: float) -> tuple[np.ndarray, np.ndarray]:
    """A + ridge I, scaled in place, and the roots of its diagonal. Where they fail, they are 0."""
    diagonal = np.einsum("tkk->tk", A)
    lengths = np.sqrt(diagonal.real + ridge)
    is_sound = (np.isfinite(lengths) & (lengths > 0)).all(1)
    A.view(float).reshape(*A.shape, 2)[:] *= (1 / (lengths[:, :, None] * lengths[:, None]))[
        ..., None
    ]
    A[~is_sound], lengths[~is_sound] = 0, 0
    diagonal[:] = 1 + _FLOOR * A.shape[1]
    return A, lengths


def energies(X: np.ndarray, axis: int) -> np.ndarray:
    """The squared lengths of the vectors along this axis."""
    vectors = np.moveaxis(X, axis, -1)
    return np.vecdot(vectors, vectors).real


def unit(X: np.ndarray, axis: int) -> np.ndarray:
    """Vectors of the length 1 along this axis. Zeros stay."""
    with np.errstate(all="ignore"):
        lengths = np.sqrt(energies(X, axis))
        return X * np.expand_dims(1 / np.where(lengths == 0, 1, lengths), axis)
