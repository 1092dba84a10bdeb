"""Detectors by exhaustive search, one trial and user at a time."""

from dataclasses import replace
from itertools import product

import numpy as np
from scipy.special import ndtr

from reference.algebra import adjoint, gram, plus_identity, range_basis, weighted
from reference.knowledge import error_noise
from reference.metrics import alive, transmitters

LEVELS = {"bpsk": (2, 1), "qpsk": (2, 2), "16qam": (4, 4), "64qam": (8, 8)}


def constellation(modulation):
    """The points, and the number of bits by which each two differ."""
    sides = np.array(LEVELS[modulation])
    levels = np.array(list(product(*map(range, sides))))
    points = (2 * levels - (sides - 1)) @ [1, 1j]
    gray = levels ^ (levels >> 1)
    distance = np.bitwise_count(gray[:, None] ^ gray).sum(axis=-1)
    return points / np.sqrt(np.mean(abs(points) ** 2)), distance


def _receptions(H, design, symbols, interference):
    """For each trial and user: live streams, V, H_kk F_k, the others' H_kj F_j, noiseless y."""
    live = alive(H, design)
    H = H[:, :, transmitters(design)]
    arrivals = H @ weighted(design.precoders, design.powers * live)[:, None]
    for t, k in zip(*np.nonzero(live.any(axis=-1)), strict=True):
        heard = arrivals[t, k] * (interference | (np.arange(H.shape[1]) == k))[:, None, None]
        y = np.einsum("jnm,sjm->ns", heard, symbols[t])
        streams = np.flatnonzero(live[t, k])
        own, heard[k] = heard[k][:, streams], 0
        yield (t, k, streams), design.receivers[t, k], own, np.hstack(heard), y


def _as_believed(mean, covariance, design, live, t, k, interference):
    """The user's own streams and all that disturbs them, with the errors as further senders."""
    design = replace(design, powers=design.powers * live)
    arrivals = mean[t, k, transmitters(design)] @ weighted(design.precoders, design.powers)[t]
    is_own = np.arange(len(arrivals)) == k
    noise = error_noise(covariance, design)[t, k, is_own | interference].sum(0)
    values, vectors = np.linalg.eigh(noise)
    others = arrivals[~is_own & interference]
    own = arrivals[k][:, live[t, k]]
    return own, np.hstack([*others, vectors * np.sqrt(abs(values))])


def bit_errors(H, design, sent, noise, *, modulation, detector, interference=True, known=None):
    """`sent` is [trial, symbol, user, stream], and `noise` is [trial, symbol, user, N].

    `known` has the mean of H and the covariance about it, for receivers that know only these.
    """
    points, distance = constellation(modulation)
    sent, errors = sent % len(points), np.zeros(design.powers.shape, int)
    for (t, k, streams), V, own, others, y in _receptions(H, design, points[sent], interference):
        if known:
            own, others = _as_believed(*known, design, alive(H, design), t, k, interference)
        if detector == "ml_whitened":
            V = range_basis(V)
            covariance = plus_identity(gram(adjoint(V) @ others))
            V = V @ adjoint(np.linalg.inv(np.linalg.cholesky(covariance)))
        if detector == "lmmse":
            V = np.zeros_like(V)
            V[:, streams] = np.linalg.solve(plus_identity(gram(others) + gram(own)), own)
        r, E = adjoint(V) @ (y + noise[t, :, k].T), adjoint(V) @ own
        if detector in ("hard", "lmmse"):
            found = abs((r[streams].T / np.diag(E[streams]))[..., None] - points).argmin(axis=-1)
        else:
            words = np.array(list(product(range(len(points)), repeat=len(streams))))
            misfit = np.linalg.norm(r.T[:, None, :] - points[words] @ E.T, axis=-1)
            found = words[misfit.argmin(axis=-1)]
        errors[t, k, streams] = distance[sent[t, :, k][:, streams], found].sum(axis=0)
    return errors


def expected_bit_errors(H, design, sent, *, modulation, interference=True):
    """The hard detector's errors, averaged over the noise and over the stream's own symbol."""
    points, distance = constellation(modulation)
    symbols, errors = points[sent % len(points)], np.zeros(design.powers.shape)
    for (t, k, streams), V, own, _, y in _receptions(H, design, symbols, interference):
        rows = adjoint(V[:, streams])
        gain = np.diag(rows @ own)
        offset = (rows @ y).T / gain - symbols[t, :, k][:, streams]
        centre, deviation = offset[..., None] + points, np.sqrt(0.5) / abs(gain)
        mass = 1  # of each decision cell: [symbol, stream, point sent, point decided]
        for part in np.real, np.imag:
            levels, level = np.unique(part(points), return_inverse=True)
            edges = np.r_[-np.inf, (levels[1:] + levels[:-1]) / 2, np.inf]
            below = ndtr((edges - part(centre)[..., None]) / deviation[:, None, None])
            mass = mass * np.diff(below)[..., level]
        errors[t, k, streams] = (mass * distance).sum(axis=(0, 2, 3)) / len(points)
    return errors
