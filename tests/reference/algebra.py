"""Linear algebra on stacks of small matrices."""

import numpy as np


def adjoint(X):
    return X.conj().swapaxes(-1, -2)


def gram(X):
    """X Xᴴ."""
    return X @ adjoint(X)


def plus_identity(X):
    return X + np.eye(X.shape[-1])


def ratio(a, b):
    """a / b, and 0 where b is 0."""
    return a / np.where(b == 0, np.inf, b)


def column_powers(X):
    return np.vecdot(X, X, axis=-2).real


def weighted(X, powers):
    """X √P."""
    return X * np.sqrt(powers)[..., None, :]


def normalised(X):
    return X * ratio(1, np.sqrt(column_powers(X)))[..., None, :]


def gram_schmidt(X):
    """Over whole stacks, this is several times as fast as np.linalg.qr."""
    columns = []
    for x in np.moveaxis(X, -1, 0):
        for q in columns:
            x = x - q * np.vecdot(q, x)[..., None]
        columns.append(x * ratio(1, np.sqrt(np.vecdot(x, x).real))[..., None])
    return np.stack(columns, axis=-1)


def with_fixed_phase(X):
    """Each column turned so that its largest entry is real and positive."""
    largest = np.take_along_axis(X, abs(X).argmax(axis=-2, keepdims=True), axis=-2)
    return X * ratio(largest.conj(), abs(largest))


def eigenvectors_largest_first(X):
    return np.linalg.eigh(X).eigenvectors[..., ::-1]


def range_basis(X):
    """An orthonormal basis. A column within 1e-8 of the span of those before it gives zeros."""
    basis = np.zeros_like(X)
    for l in range(X.shape[-1]):
        rest = normalised(X[..., [l]])
        for _ in range(2):  # the second pass removes what rounding left of the first
            rest = rest - basis @ (adjoint(basis) @ rest)
        basis[..., [l]] = normalised(rest) * (column_powers(rest) > 1e-16)[..., None]
    return basis
