"""An uplink, one trial and user at a time. H is [trial, array, user, M, N], as the arrays hear it.

`noise` is the covariance [trial, array, M, M] that the errors of the estimates bring.
"""

import numpy as np
from scipy.linalg import null_space, orth

from reference.algebra import adjoint, gram, normalised


def turned(H):
    return adjoint(H).swapaxes(1, 2)


def filters(name, H, array_of, U, p, noise=None, scope="own"):
    """V of the algorithm with this name, for users who send U √p."""
    V = np.zeros((*U.shape[:2], H.shape[3], U.shape[3]), complex)
    for t, k in np.ndindex(U.shape[:2]):
        c = array_of[k]
        arrivals = H[t, c] @ U[t]
        counts = np.flatnonzero((array_of == c) | (name == "mmse" or scope == "all"))
        covariance = np.eye(H.shape[3])
        if name in ("rzf", "rci", "mmse"):
            covariance = covariance + sum(gram(arrivals[j] * np.sqrt(p[t, j])) for j in counts)
        if name == "mmse" and noise is not None:
            covariance = covariance + noise[t, c]
        V[t, k] = np.linalg.solve(covariance, arrivals[k])
        for l in range(U.shape[3]) if name == "zf" else ():
            streams = [(j, m) for j in counts for m in np.flatnonzero(p[t, j]) if (j, m) != (k, l)]
            others = np.array([0 * arrivals[k, :, l], *(arrivals[j, :, m] for j, m in streams)])
            free = null_space(adjoint(normalised(others.T)), rcond=1e-5)
            left = free @ adjoint(free) @ normalised(arrivals[k])[:, l] * (p[t, k, l] > 0)
            V[t, k, :, l] = left * (np.linalg.norm(left) > 1e-5)
    return normalised(V)


def rates_behind(H, array_of, F, V, noise=None):
    """[trial, user]: the Shannon rates behind the filters."""
    rates = np.zeros(F.shape[:2])
    for t, k in np.ndindex(rates.shape):
        Q, c = orth(V[t, k], 1e-8), array_of[k]
        heard = adjoint(Q) @ H[t, c] @ F[t]
        B = np.eye(Q.shape[1]) + gram(np.delete(heard, k, axis=0)).sum(0)
        if noise is not None:
            B = B + adjoint(Q) @ noise[t, c] @ Q
        rates[t, k] = np.log2(abs(np.linalg.det(B + gram(heard[k])) / np.linalg.det(B)))
    return rates
