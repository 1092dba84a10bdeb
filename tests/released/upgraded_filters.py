"""The undecorated functions of release 0.1, after the changelog's upgrade step."""

import numpy as np

import fairstream as fs


def unit(X):
    return X / np.linalg.norm(X, axis=2, keepdims=True)


def weakest_interference(H, U, p):
    K, d = p.shape[1:]
    heard = H @ (U * np.sqrt(p)[:, :, None, :])[:, None]  # [trial, rx, tx, N, d]
    heard[:, range(K), range(K)] = 0
    return np.linalg.eigh((heard @ heard.conj().mT).sum(axis=2)).eigenvectors[..., :d]


def alternating(problem, receive, transmit):
    H, U, p = problem.H, unit(problem.start), np.linalg.norm(problem.start, axis=2) ** 2
    V = unit(receive(H, U, p))
    while True:
        U = unit(transmit(H, V, p))
        V = unit(receive(H, U, p))
        yield problem.design(U * np.sqrt(p)[:, :, None], receivers=V)


@fs.algorithm
def least_leakage(problem):
    def on_the_reverse_channel(H, V, p):
        return weakest_interference(H.conj().transpose(0, 2, 1, 4, 3), V, p)

    yield from alternating(problem, weakest_interference, on_the_reverse_channel)


@fs.algorithm
def MatchedTransmitter(problem):
    def matched(H, V, p):
        K = H.shape[1]
        return H[:, range(K), range(K)].conj().mT @ V

    yield from alternating(problem, weakest_interference, matched)


@fs.rule
def invert_gains(problem, design):
    H, U, V, K = problem.H, design.precoders, design.receivers, problem.system.K
    need = abs(np.vecdot(V, H[:, range(K), range(K)] @ U, axis=-2)) ** -2
    p = design.budget * need / need.sum(axis=-1, keepdims=True)
    return problem.design(U * np.sqrt(p)[:, :, None], receivers=V)
