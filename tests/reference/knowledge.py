"""A receiver that knows only the channel's mean, and takes what arrives over its error as noise.

A covariance is [trial, user, transmitter, n, m, n', m'], the mean of X_nm conj(X_n'm').
"""

import numpy as np

from reference.algebra import adjoint, plus_identity, weighted
from reference.metrics import transmitters


def error_noise(covariance, design):
    """[trial, user, sending user, N, N]."""
    F = weighted(design.precoders, design.powers)
    return np.einsum("tkjnmpq,tjmq->tkjnp", covariance[:, :, transmitters(design)], F @ adjoint(F))


def error_cost(covariance, Z):
    """[trial, transmitter, M, M]: the mean of Σ_k X_kᴴ Z_k Z_kᴴ X_k."""
    return np.einsum("tkcnmpq,tkpn->tcqm", covariance, Z @ adjoint(Z))


def whitener(covariance, design):
    """[trial, user, N, N]: the inverse root of the covariance of all noise."""
    values, vectors = np.linalg.eigh(plus_identity(error_noise(covariance, design).sum(2)))
    return vectors / np.sqrt(values)[..., None, :] @ adjoint(vectors)


def as_known(mean, covariance, design):
    """The channels on which this design meets the same signals, under noise of the power 1."""
    return whitener(covariance, design)[:, :, None] @ mean
