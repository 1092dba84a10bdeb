"""The numbers and matrices of a formula that runs in NumPy, and their linear algebra.

This is what a compiled formula is held to, so it shares no steps with the kernels.
"""

from __future__ import annotations

import math
import warnings
from typing import Any

import numpy as np

from fairstream.lanes.eigen import SINGULAR
from fairstream.lanes.elimination import CANCELLED
from fairstream.lanes.orthogonal import DEPENDENT_IN_QR
from fairstream.lanes.traced import FormulaError

# What rounding may leave of X − Xᴴ, and of a negative eigenvalue, as a share of the matrix.
ASYMMETRY, NEGATIVE = 1e-4, 1e-8
_TIED = 1e-9  # the gap between two eigenvalues, over the largest

IS_SINGULAR = "this matrix is singular, or so nearly that its inverse is rounding error"
NOT_HERMITIAN = "this matrix must be Hermitian. It is not, or rounding has taken its digits"
IS_NEGATIVE = "within_budget needs a Q without negative eigenvalues, also from rounding"
NEGATIVE_BUDGET = "within_budget needs a budget that is not negative"


class UnfitMatrix(FormulaError):
    """The values of one trial do not allow the operation."""


class ArbitraryChoice(UserWarning):
    """Several results are equally right."""


class Numbers(np.ndarray):
    """A matrix or a number. A matrix stays one, and neither ever changes in place."""

    @property
    def H(self) -> Numbers:
        return np.conj(self).T.view(Numbers)

    def __getitem__(self, position: Any) -> Any:
        position = position if isinstance(position, tuple) else (position, slice(None))
        if not all(isinstance(x, int) for x in position):
            position = tuple(slice(x, x + 1 or None) if isinstance(x, int) else x for x in position)
        return as_numbers(np.asarray(self)[position])

    def __repr__(self) -> str:
        return str(np.asarray(self))

    __str__ = __repr__
    __iadd__, __isub__ = np.ndarray.__add__, np.ndarray.__sub__  # type: ignore[assignment]
    __imul__, __itruediv__ = np.ndarray.__mul__, np.ndarray.__truediv__  # type: ignore[assignment]
    __iand__, __ior__ = np.ndarray.__and__, np.ndarray.__or__  # type: ignore[assignment]
    __imatmul__, __ipow__ = np.ndarray.__matmul__, np.ndarray.__pow__  # type: ignore[assignment]


def as_numbers(values: Any) -> Any:
    """Whole numbers become floats, as on the lanes."""
    array = np.asarray(values)
    return (array.astype(float) if array.dtype.kind in "iu" else array).view(Numbers)


def solve(A: np.ndarray, X: np.ndarray) -> np.ndarray:
    if not np.isfinite(A).all():
        return X * A.sum() * np.nan
    balanced = A  # a row or a column that is only small costs no digits
    for axis in 1, 0:
        largest = abs(balanced).max(axis, keepdims=True)
        balanced = balanced / np.where(largest > 0, largest, 1)
    if np.linalg.cond(balanced) * CANCELLED >= 1:
        raise UnfitMatrix(IS_SINGULAR)
    return np.linalg.solve(A, X)


def _spectrum(X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if abs(np.tril(X - X.conj().T)).sum() > ASYMMETRY * abs(X).sum():
        raise UnfitMatrix(NOT_HERMITIAN)
    return np.linalg.eigh(X.astype(complex))


def eigenvectors(X: np.ndarray, n: int) -> np.ndarray:
    if not np.isfinite(X).all():
        return np.full((len(X), n), np.nan, complex)
    values, vectors = _spectrum(X)
    if (-np.diff(values[::-1][: n + 1]) <= _TIED * abs(values).max()).any():
        message = "these eigenvalues are equal, so their eigenvectors are an arbitrary choice"
        warnings.warn(message, ArbitraryChoice, stacklevel=4)
    vectors = vectors[:, ::-1][:, :n]
    return normalised(vectors * vectors[abs(vectors).argmax(0), range(n)].conj())


def normalised(X: np.ndarray) -> np.ndarray:
    lengths = np.linalg.norm(X, axis=0)
    return X / np.where(lengths == 0, 1, lengths)


def orthonormal(X: np.ndarray) -> np.ndarray:
    Q = np.zeros_like(X)
    for j, column in enumerate(X.T):
        rest = column - Q @ (Q.conj().T @ column)
        rest -= Q @ (Q.conj().T @ rest)  # what rounding left of the earlier columns
        if not np.linalg.norm(rest) ** 2 <= DEPENDENT_IN_QR * np.linalg.norm(column) ** 2:
            Q[:, j] = rest / np.linalg.norm(rest)
    return Q


def within_budget(Q: np.ndarray, R: np.ndarray, P: np.ndarray) -> np.ndarray:
    budget = P.real.item()
    if budget < 0:
        raise UnfitMatrix(NEGATIVE_BUDGET)
    if not np.isfinite(Q).all() or not np.isfinite(R).all() or np.isnan(budget):
        return np.full(R.shape, np.nan, complex)
    values, vectors = _spectrum(Q)
    largest = abs(values).max()
    if values[0] < -NEGATIVE * largest:
        raise UnfitMatrix(IS_NEGATIVE)
    if budget == 0:
        return np.zeros(R.shape, complex)

    coordinates = vectors.conj().T @ R
    lengths, is_null = np.linalg.norm(coordinates, axis=1), values <= SINGULAR * largest
    values = np.where(is_null, 0, values)
    reach = min(np.linalg.norm(lengths[~is_null] / values[~is_null]), np.sqrt(budget))
    counts = lengths > 0
    if np.linalg.norm(lengths[is_null]) <= SINGULAR * largest * reach:
        counts &= ~is_null  # R lies in the range of Q, but for rounding
    mu = _least_multiplier(values[counts].tolist(), lengths[counts].tolist(), budget)
    return vectors[:, counts] @ (coordinates[counts] / (values[counts, None] + mu))


def _least_multiplier(values: list[float], lengths: list[float], budget: float) -> float:
    """By bisection."""

    def fits(mu: float) -> bool:
        amplitudes = (length / (value + mu) for value, length in zip(values, lengths, strict=True))
        return math.hypot(*amplitudes) <= math.sqrt(budget)

    if all(values) and fits(0):
        return 0
    low, high = 0.0, math.hypot(*lengths) / math.sqrt(budget)
    while low < (middle := (low + high) / 2) < high:
        if fits(middle):
            high = middle
        else:
            low = middle
    return high
