"""Linear algebra for formulas: `from fairstream import linalg as la`.

Each function works on a formula's values as it is compiled, and on NumPy arrays. A matrix that a
function cannot take, such as a singular one in `solve`, stops the run with its line and its trial.

>>> from fairstream import linalg as la
>>> la.solve(2 * la.eye(2), la.eye(2)[:, 0]).tolist()
[[0.5], [0.0]]
"""

from __future__ import annotations

import builtins
import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from fairstream.lanes import array, eigen, functions, hermitian, matrix, orthogonal, plain
from fairstream.lanes import numbers as lanes
from fairstream.lanes.elimination import Elimination
from fairstream.lanes.functions import size_of
from fairstream.lanes.traced import (
    FormulaError,
    Traced,
    entrywise,
    forbid,
    numbers,
    require_condition,
    require_real,
    traced,
)

__all__ = [
    *("abs", "eigenvectors", "eye", "gram", "inv", "log", "log_det", "maximum", "minimum", "norm"),
    *("normalised", "orthonormal", "real", "solve", "sqrt", "trace", "where", "within_budget"),
]


def _is_traced(*values: Any) -> bool:
    return any(isinstance(value, Traced) for value in values)


def _in_numpy(function: Callable, *values: Any) -> Any:
    """A number that follows from plain numbers stays plain, as it does while a formula compiles."""
    result = plain.as_numbers(function(*(np.asarray(value) * 1.0 for value in values)))
    if result.ndim or any(isinstance(value, plain.Numbers) for value in values):
        return result
    return np.asarray(result)[()]


def eye(n: int) -> Any:
    """The identity of n rows.

    >>> eye(2).tolist()
    [[1.0, 0.0], [0.0, 1.0]]
    """
    return plain.as_numbers(np.eye(n))


def gram(X: Any) -> Any:
    """X Xᴴ.

    >>> gram([[1], [2]]).tolist()
    [[1.0, 2.0], [2.0, 4.0]]
    """
    if _is_traced(X):
        return Traced(hermitian.gram(X.matrix).stored(), X.kind)
    return _in_numpy(lambda X: X @ X.conj().T, X)


def solve(A: Any, X: Any) -> Any:
    """A⁻¹ X, for any square A that is not singular.

    >>> solve([[2, 0], [0, 4]], [[6], [2]]).tolist()
    [[3.0], [0.5]]
    """
    if not _is_traced(A, X):
        return _in_numpy(plain.solve, A, X)
    (A, X), kind = numbers(A, X)
    _require_rows(A, X)
    elimination = Elimination(A.square, X.matrix)
    forbid(elimination.is_singular(), plain.IS_SINGULAR)
    return Traced(elimination.solution(), kind)


def inv(A: Any) -> Any:
    """A⁻¹, for any square A that is not singular.

    >>> inv(4 * eye(2)).tolist()
    [[0.25, 0.0], [0.0, 0.25]]
    """
    return solve(A, eye(A.shape[0] if A.shape else 1))


def log_det(A: Any) -> Any:
    """The natural logarithm of the magnitude of A's determinant.

    >>> print(round(log_det([[2, 0], [0, -5]]), 4))  # ln 10
    2.3026
    """
    if _is_traced(A):
        return Traced(Elimination(A.square).log_abs_det())
    return _in_numpy(lambda A: np.linalg.slogdet(A).logabsdet, A)


def eigenvectors(X: Any, n: int) -> Any:
    """The eigenvectors of the n largest eigenvalues of a Hermitian X, largest first.

    Each has unit length, and its largest entry is real and positive.

    >>> eigenvectors(np.diag([1, 5]), 1).real.tolist()
    [[0.0], [1.0]]
    """
    if not X.shape or not 1 <= n <= X.shape[0]:
        raise FormulaError(f"cannot take {n} eigenvectors of {X!r}")
    if not _is_traced(X):
        return _in_numpy(partial(plain.eigenvectors, n=n), X)
    size = _checked_hermitian(X)
    spectrum = eigen.eigh(X.square * _inverse_or_one(size))
    return Traced(orthogonal.fixed_phase(spectrum.largest(n)))


def orthonormal(X: Any) -> Any:
    """Orthonormal columns, by Gram-Schmidt from the first to the last.

    A column that lies in the span of those before it becomes zero.

    >>> orthonormal([[2, 1], [0, 3]]).tolist()
    [[1.0, 0.0], [0.0, 1.0]]
    """
    if not _is_traced(X):
        return _in_numpy(plain.orthonormal, X)
    if X.matrix.columns > X.matrix.rows:
        raise FormulaError(f"the columns of {X} are too many to be orthonormal")
    return Traced(orthogonal.range_basis(X.matrix, orthogonal.DEPENDENT_IN_QR), X.kind)


def normalised(X: Any) -> Any:
    """Columns of unit length. A column of zeros stays zero.

    >>> normalised([[3, 0], [4, 0]]).tolist()
    [[0.6, 0.0], [0.8, 0.0]]
    """
    if _is_traced(X):
        return Traced(matrix.normalised(X.matrix), X.kind)
    return _in_numpy(plain.normalised, X)


def norm(X: Any) -> Any:
    """The Frobenius norm.

    >>> print(norm([[3, 0], [0, 4j]]))
    5.0
    """
    if _is_traced(X):
        return Traced(functions.sqrt(array.total(X.matrix.columns, X.matrix.norm2)))
    return _in_numpy(np.linalg.norm, X)


def trace(X: Any) -> Any:
    """The sum of the diagonal. Take `real` of it to compare it.

    >>> print(trace([[1, 7], [7, 2]]))
    3.0
    """
    if not _is_traced(X):
        return _in_numpy(np.trace, X)
    whole = matrix.dot(X.square.rows, lambda i: (X.matrix[i, i], lanes.real(1)))
    return Traced(whole if X.kind == "complex" else whole.re)


def real(X: Any) -> Any:
    """The real part of each entry.

    >>> real([[1 + 2j, 3j]]).tolist()
    [[1.0, 0.0]]
    """
    if _is_traced(X):
        return entrywise(lambda x: lanes.as_complex(x).re, "real", *numbers(X)[0])
    return _in_numpy(np.real, X)


def abs(X: Any) -> Any:
    """The magnitude of each entry.

    >>> abs(np.array([[3 + 4j, -2]])).tolist()
    [[5.0, 2.0]]
    """
    return builtins.abs(X)


def sqrt(X: Any) -> Any:
    """The square root of each entry, which must be real.

    >>> sqrt([[4, 9]]).tolist()
    [[2.0, 3.0]]
    """
    return _of_reals(functions.sqrt, np.sqrt, X)


def log(X: Any) -> Any:
    """The natural logarithm of each entry, which must be real.

    >>> log([[1, math.e]]).tolist()
    [[0.0, 1.0]]
    """
    return _of_reals(functions.log, np.log, X)


def minimum(X: Any, Y: Any) -> Any:
    """The smaller of the two, entry by entry.

    >>> minimum([[1, 5]], 3).tolist()
    [[1.0, 3.0]]
    """
    return _of_reals(lambda x, y: lanes.where(y != y, y, functions.minimum(x, y)), np.minimum, X, Y)


def maximum(X: Any, Y: Any) -> Any:
    """The larger of the two, entry by entry.

    >>> maximum([[1, 5]], 3).tolist()
    [[3.0, 5.0]]
    """
    return _of_reals(lambda x, y: lanes.where(y != y, y, functions.maximum(x, y)), np.maximum, X, Y)


def where(condition: Any, yes: Any, no: Any) -> Any:
    """`yes` where the condition holds, and `no` elsewhere. Both are computed.

    >>> where(eye(2) > 0, 5, -1).tolist()
    [[5.0, -1.0], [-1.0, 5.0]]
    """
    if not _is_traced(condition, yes, no):
        return _in_numpy(np.where, condition, yes, no)
    if not _is_traced(condition):
        condition = traced(condition) != 0
    choices, kind = numbers(yes, no)
    return entrywise(lanes.where, kind, require_condition(condition), *choices)


def within_budget(Q: Any, R: Any, P: Any) -> Any:
    """(Q + μI)⁻¹ R, with the least μ ≥ 0 that keeps its squared norm within P.

    Q is Hermitian and not negative. If it is singular and R lies in its range, μ = 0 stands for
    the limit, which is the solution of least norm.

    >>> within_budget(eye(2), [[3], [0]], 4).real.round(9).tolist()  # μ = 0.5
    [[2.0], [0.0]]
    """
    if not _is_traced(Q, R, P):
        return _in_numpy(plain.within_budget, Q, R, P)
    (Q, R, P), _ = numbers(Q, R, P)
    _require_rows(Q, R)
    if P.shape not in ((), (1, 1)):
        raise FormulaError(f"a budget is a number, not {P}")
    budget = require_real(P).at(0, 0)
    forbid(budget < 0, plain.NEGATIVE_BUDGET)
    scale = _inverse_or_one(_checked_hermitian(Q) + _size(R.matrix))
    solver = eigen.WithinBudget(Q.square * scale)
    forbid(solver.is_negative(plain.NEGATIVE), plain.IS_NEGATIVE)
    coordinates = solver.add(R.matrix * lanes.where(budget >= 0, scale, math.nan))
    solver.admit_null_space(coordinates, budget)
    return Traced(solver.solution(coordinates, solver.scale(budget)))


def _size(X: matrix.Matrix) -> lanes.Real:
    return array.total(X.rows, lambda i: array.total(X.columns, lambda j: size_of(X[i, j])))


def _checked_hermitian(X: Traced) -> lanes.Real:
    """Stops a trial in which X is not Hermitian. Gives X's size."""
    size, skew = _size(X.square), X.square - X.square.H
    asymmetry = array.total(skew.rows, lambda i: array.total(i + 1, lambda j: size_of(skew[i, j])))
    forbid(asymmetry > plain.ASYMMETRY * size, plain.NOT_HERMITIAN)
    return size


def _inverse_or_one(size: lanes.Real) -> lanes.Real:
    """A decomposition squares the entries, which would underflow unless they are scaled."""
    return lanes.where(size <= functions.TINY, 1, 1 / size)


def _require_rows(A: Traced, X: Traced) -> None:
    if A.square.rows != X.matrix.rows:
        raise FormulaError(f"cannot solve {A} for {X}")


def _of_reals(on_lanes: Any, in_numpy: Any, *values: Any) -> Any:
    if _is_traced(*values):
        return entrywise(on_lanes, "real", *(require_real(traced(value)) for value in values))
    return _in_numpy(in_numpy, *values)
