"""Receive filters. `heard.own` is A √P, whose columns point where those of A do."""

import numpy as np

from reference.algebra import (
    adjoint,
    eigenvectors_largest_first,
    gram,
    gram_schmidt,
    normalised,
    with_fixed_phase,
)


def dia(heard):
    d = heard.own.shape[-1]
    values, vectors = np.linalg.eigh(gram(heard.others))
    V = with_fixed_phase(vectors[..., :d])
    null = values <= 1e-10 * values.sum(axis=-1, keepdims=True)
    tied = null.sum(axis=-1) >= min(d, 2)
    if tied.any():
        basis = _first_independent_columns(gram(vectors[tied] * null[tied][:, None, :]), d)
        V[tied] = np.where(null[tied][:, None, :d], basis, V[tied])
    return V


def hybrid(heard, weight=0.02):
    if not weight:
        return dia(heard)
    vectors = np.linalg.eigh(gram(heard.others) - weight * gram(heard.own))[1]
    return with_fixed_phase(vectors[..., : heard.own.shape[-1]])


def _first_independent_columns(residual, d):
    columns, stack = [], np.arange(len(residual))
    for _ in range(d):
        first = (np.linalg.norm(residual, axis=-2) ** 2 > 1e-8).argmax(axis=-1)
        q = normalised(residual[stack, :, first][..., None])
        residual = residual - q @ (adjoint(q) @ residual)
        columns.append(q)
    return np.concatenate(columns, axis=-1)


def mmse(heard):
    return np.linalg.solve(heard.B_plus_R, heard.own)


def whitened(heard):
    return np.linalg.solve(heard.B, heard.own)


def generalised_eigenvectors(heard):
    X = whitened(heard)
    return with_fixed_phase(X @ eigenvectors_largest_first(adjoint(heard.own) @ X))


def best_trace_quotient(heard):
    R, B, V = gram(heard.own), heard.B, gram_schmidt(heard.own)
    for _ in range(40):
        signal, noise = (np.linalg.trace(adjoint(V) @ X @ V).real for X in (R, B))
        V = eigenvectors_largest_first(R - (signal / noise)[..., None, None] * B)[
            ..., : V.shape[-1]
        ]
    return with_fixed_phase(V)


FILTERS = {
    "hybrid": hybrid,
    "dia": dia,
    "max_sinr": lambda heard: gram_schmidt(mmse(heard)),
    "max_sinr_noqr": lambda heard: normalised(mmse(heard)),
    "max_sinr_modified": lambda heard: gram_schmidt(whitened(heard)),
    "max_sinr_modified_noqr": lambda heard: normalised(whitened(heard)),
    "sdp": best_trace_quotient,
    "gevd": lambda heard: gram_schmidt(generalised_eigenvectors(heard)),
    "gevd_noqr": lambda heard: normalised(generalised_eigenvectors(heard)),
}
