"""A proposed method: each transmitter weighs its own gain against a price on its leakage."""

import numpy as np

import fairstream as fs


@fs.algorithm
def priced(problem, *, price: float = 4.0):
    """U_k = the leading eigenvectors of own_k − price √P leaked_k, behind MMSE receivers."""
    H, F = problem.H, problem.start
    users, streams, P = range(H.shape[1]), F.shape[-1], 10 ** (problem.snr_db / 10)
    while True:
        V = fs.Design.of(H, F, snr_db=problem.snr_db).receivers
        filtered = V[:, :, None].conj().mT @ H  # [trial, user, transmitter, stream, antenna]
        gains = filtered.conj().mT @ filtered
        own = gains[:, users, users]
        gains[:, users, users] = 0
        _, U = np.linalg.eigh(own - price * np.sqrt(P) * gains.sum(axis=1))
        F = np.sqrt(P / streams) * U[..., -streams:]
        yield F
