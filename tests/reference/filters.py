"""Receive filters. `heard.own` is A √P, whose columns point where those of A do."""

from functools import partial

import numpy as np

from reference.algebra import (
    adjoint,
    eigenvectors_largest_first,
    gram,
    gram_schmidt,
    normalised,
    ratio,
    weighted,
    with_fixed_phase,
)


def dia(heard):
    return _least_directions(heard, gram(heard.others), 1e-10)


def hybrid(heard, weight=0.02):
    if not weight:
        return dia(heard)
    return _least_directions(heard, gram(heard.others) - weight * gram(heard.own), 1e-13)


def _least_directions(heard, covariance, tolerance):
    d = heard.own.shape[-1]
    values, vectors = np.linalg.eigh(covariance)
    V = with_fixed_phase(vectors[..., :d])
    floor = tolerance * np.maximum(abs(values).sum(axis=-1), 0.1 * heard.unaimed)[..., None]
    null = abs(values) <= floor
    tied = null.sum(axis=-1) >= min(d, 2)
    if tied.any():
        basis = _first_independent_columns(gram(vectors[tied] * null[tied][:, None, :]), d)
        places = np.maximum(null[tied].cumsum(axis=-1) - 1, 0)[:, None, :d]
        V[tied] = np.where(null[tied][:, None, :d], np.take_along_axis(basis, places, -1), V[tied])
    return V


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
    is_sent = heard.own.any(axis=-2, keepdims=True)
    for _ in range(40):
        signal, noise = (np.linalg.trace(adjoint(V * is_sent) @ X @ V).real for X in (R, B))
        quotient = ratio(signal, noise)[..., None, None]
        V = _least_directions(heard, quotient * gram(heard.others) - R, 1e-13)
    return with_fixed_phase(V)


def seeks_signal(name, weight=0.02):
    """Whether the filter has no direction for a stream beyond the rank of the user's channel."""
    if name == "hybrid":
        return weight > 0
    return name in ("max_sinr", "max_sinr_modified", "gevd", "gevd_noqr", "sdp")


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


def filter_of(name, power=None, **own):
    """Under `power=balance`, one that sorts its columns sees its streams at their mean power."""
    f = partial(FILTERS[name], **own)
    if power != "balance" or name.startswith("max_sinr") or not seeks_signal(name, **own):
        return f

    def levelled(heard):
        p = heard.powers
        mean = ratio(p.sum(axis=-1), (p > 0).sum(axis=-1))[..., None]
        return f(heard._replace(own=weighted(heard.own, ratio(mean, p))))

    return levelled
