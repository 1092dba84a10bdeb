"""One plug-in of each undecorated form."""

import numpy as np


def least_leakage(H, U, p):
    """The eigenvectors of the weakest interference."""
    K, d = p.shape[1:]
    heard = H @ (U * np.sqrt(p)[:, :, None, :])[:, None]  # [trial, rx, tx, N, d]
    heard[:, range(K), range(K)] = 0
    interference = (heard @ heard.conj().mT).sum(axis=2)
    return np.linalg.eigh(interference).eigenvectors[..., :d]


class MatchedTransmitter:
    def receive(self, H, U, p):
        return least_leakage(H, U, p)

    def transmit(self, H, U, V, p, P):
        K = H.shape[1]
        return H[:, range(K), range(K)].conj().mT @ V, p  # the new U and p


def invert_gains(H, U, V, p, P):
    K = H.shape[1]
    need = abs(np.vecdot(V, H[:, range(K), range(K)] @ U, axis=-2)) ** -2
    return P * need / need.sum(axis=-1, keepdims=True)
