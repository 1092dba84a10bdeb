"""Linear algebra for formulas: `from fairstream import linalg as la`.

Each function works on a formula's values as it is compiled, and on NumPy arrays.

>>> from fairstream import linalg as la
>>> la.within_budget(la.eye(2), 3 * la.eye(2)[:, 0], 4.0).real.round(9).tolist()
[[2.0], [0.0]]
"""

from __future__ import annotations

import builtins
import math
from typing import Any

import numpy as np

from fairstream.lanes import array, eigen, functions, hermitian, matrix, orthogonal
from fairstream.lanes import numbers as lanes
from fairstream.lanes.traced import (
    FormulaError,
    Traced,
    entrywise,
    numbers,
    require_condition,
    require_real,
    traced,
)

__all__ = [
    *("abs", "eigenvectors", "eye", "gram", "inv", "log", "log_det", "maximum", "minimum", "norm"),
    *("normalised", "orthonormal", "real", "solve", "sqrt", "trace", "where", "within_budget"),
]


class Numbers(np.ndarray):
    """A matrix of a formula that runs in NumPy. It stays a matrix, and never changes in place."""

    @property
    def H(self) -> Numbers:
        return _matrix(np.conj(self).T)

    def __getitem__(self, position: Any) -> Any:
        position = position if isinstance(position, tuple) else (position, slice(None))
        if not all(isinstance(x, int) for x in position):
            position = tuple(slice(x, x + 1 or None) if isinstance(x, int) else x for x in position)
        return super().__getitem__(position)

    def __repr__(self) -> str:
        return str(np.asarray(self))

    __str__ = __repr__
    __iadd__, __isub__ = np.ndarray.__add__, np.ndarray.__sub__  # type: ignore[assignment]
    __imul__, __itruediv__ = np.ndarray.__mul__, np.ndarray.__truediv__  # type: ignore[assignment]
    __imatmul__ = np.ndarray.__matmul__  # type: ignore[assignment]


def _matrix(values: Any) -> Any:
    return np.asarray(values).view(Numbers) if np.ndim(values) else np.asarray(values)[()]


def _is_traced(*values: Any) -> bool:
    return any(isinstance(value, Traced) for value in values)


def _hermitian(X: Any) -> np.ndarray:
    """As the kernels read it: by its lower triangle."""
    below = np.tril(np.asarray(X), -1)
    return below + below.conj().T + np.diag(np.asarray(X).diagonal().real)


def eye(n: int) -> Any:
    """The identity of n rows."""
    return _matrix(np.eye(n))


def gram(X: Any) -> Any:
    """X Xᴴ."""
    if _is_traced(X):
        return Traced(hermitian.gram(X.matrix).stored(), X.kind)
    return _matrix(X @ _matrix(X).H)


def solve(A: Any, X: Any) -> Any:
    """A⁻¹ X, for a Hermitian positive definite A."""
    if not _is_traced(A, X):
        return _matrix(np.linalg.solve(_hermitian(A), X))
    (A, X), kind = numbers(A, X)
    _require_rows(A, X)
    return Traced(hermitian.IdentityPlus(A.square, identity=False).solve(X.matrix), kind)


def inv(A: Any) -> Any:
    """A⁻¹, for a Hermitian positive definite A."""
    return solve(A, eye(A.shape[0] if A.shape else 1))


def log_det(A: Any) -> Any:
    """The natural logarithm of the determinant of a Hermitian positive definite A."""
    if _is_traced(A):
        return Traced(hermitian.IdentityPlus(A.square, identity=False).log2_det() * math.log(2))
    return np.log(np.linalg.eigvalsh(A)).sum()


def eigenvectors(X: Any, n: int) -> Any:
    """Of the n largest eigenvalues of a Hermitian X, largest first.

    Each has unit length, and its largest entry is real and positive.
    """
    if not X.shape or not 1 <= n <= X.shape[0]:
        raise FormulaError(f"cannot take {n} eigenvectors of {X!r}")
    if _is_traced(X):
        return Traced(orthogonal.fixed_phase(eigen.eigh(X.square).largest(n)))
    vectors = np.linalg.eigh(np.asarray(X, complex)).eigenvectors[:, ::-1][:, :n]
    return normalised(vectors * vectors[np.abs(vectors).argmax(0), range(n)].conj())


def orthonormal(X: Any) -> Any:
    """Orthonormal columns, by Gram-Schmidt from the first to the last."""
    if _is_traced(X):
        if X.matrix.columns > X.matrix.rows:
            raise FormulaError(f"the columns of {X} are too many to be orthonormal")
        return Traced(orthogonal.gram_schmidt(X.matrix), X.kind)
    Q, R = np.linalg.qr(np.asarray(X))
    return _matrix(Q * np.sign(R.diagonal()))


def normalised(X: Any) -> Any:
    """Columns of unit length. A column of zeros stays zero."""
    if _is_traced(X):
        return Traced(matrix.normalised(X.matrix), X.kind)
    lengths = np.linalg.norm(np.asarray(X), axis=0)
    return _matrix(X / np.where(lengths > 0, lengths, 1))


def norm(X: Any) -> Any:
    """The Frobenius norm."""
    if _is_traced(X):
        return Traced(functions.sqrt(array.total(X.matrix.columns, X.matrix.norm2)))
    return np.linalg.norm(np.asarray(X))


def trace(X: Any) -> Any:
    """The sum of the diagonal. Take `real` of it to compare it."""
    if not _is_traced(X):
        return np.asarray(X).trace()
    whole = matrix.dot(X.square.rows, lambda i: (X.matrix[i, i], lanes.real(1)))
    return Traced(whole if X.kind == "complex" else whole.re)


def real(X: Any) -> Any:
    """The real part of each entry."""
    if _is_traced(X):
        return entrywise(lambda x: lanes.as_complex(x).re, "real", *numbers(X)[0])
    return _matrix(np.real(X))


def abs(X: Any) -> Any:
    """The magnitude of each entry."""
    return builtins.abs(X)


def sqrt(X: Any) -> Any:
    """Of each entry, which is real."""
    return _of_reals(functions.sqrt, np.sqrt, X)


def log(X: Any) -> Any:
    """The natural logarithm of each entry, which is real."""
    return _of_reals(lambda x: functions.log2(x) * math.log(2), np.log, X)


def minimum(X: Any, Y: Any) -> Any:
    """Entry by entry."""
    return _of_reals(functions.minimum, np.minimum, X, Y)


def maximum(X: Any, Y: Any) -> Any:
    """Entry by entry."""
    return _of_reals(functions.maximum, np.maximum, X, Y)


def where(condition: Any, yes: Any, no: Any) -> Any:
    """`yes` where the condition holds, and `no` elsewhere. Both are computed."""
    if not _is_traced(condition, yes, no):
        return _matrix(np.where(condition, yes, no))
    if isinstance(condition, bool | np.bool_ | np.ndarray):
        condition = traced(condition) > 0
    choices, kind = numbers(yes, no)
    return entrywise(lanes.where, kind, require_condition(traced(condition)), *choices)


def within_budget(Q: Any, R: Any, P: Any) -> Any:
    """(Q + μI)⁻¹ R, with the least μ ≥ 0 that keeps its squared norm within P.

    Q is Hermitian and not negative. Where it is singular, only its range counts.
    """
    if not _is_traced(Q, R, P):
        return _matrix(_within_budget(np.asarray(Q), np.asarray(R), np.asarray(P).real.item()))
    (Q, R, P), _ = numbers(Q, R, P)
    _require_rows(Q, R)
    if P.shape not in ((), (1, 1)):
        raise FormulaError(f"a budget is a number, not {P}")
    solver = eigen.WithinBudget(Q.square)
    coordinates = solver.add(R.matrix)
    return Traced(solver.solution(coordinates, solver.scale(require_real(P).at(0, 0))))


def _within_budget(Q: np.ndarray, R: np.ndarray, budget: float) -> np.ndarray:
    from scipy.optimize import brentq

    values, vectors = np.linalg.eigh(Q)
    kept = values > eigen.SINGULAR * max(values[-1], 0)
    values, vectors = values[kept, None], vectors[:, kept]
    coordinates = vectors.conj().T @ R

    def excess(mu: float) -> float:
        return float(np.linalg.norm(coordinates / (values + mu)) ** 2 - budget)

    most = 2 * np.linalg.norm(coordinates) / math.sqrt(budget)
    mu = brentq(excess, 0, most, xtol=1e-300, maxiter=1000) if excess(0) > 0 else 0
    return vectors @ (coordinates / (values + mu))


def _require_rows(A: Traced, X: Traced) -> None:
    if A.square.rows != X.matrix.rows:
        raise FormulaError(f"cannot solve {A} for {X}")


def _of_reals(on_lanes: Any, in_numpy: Any, *values: Any) -> Any:
    if _is_traced(*values):
        return entrywise(on_lanes, "real", *(require_real(traced(value)) for value in values))
    return _matrix(in_numpy(*values))
