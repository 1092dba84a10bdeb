"""Outage of an ideal code, from the whole constellation and by Gauss–Hermite quadrature."""

import numpy as np

from reference.detection import LEVELS, constellation
from reference.metrics import alive, inverse_errors


def information(modulation, sinr):
    """Of bit-interleaved coded modulation, in bits."""
    points, (rows, columns) = constellation(modulation)[0], LEVELS[modulation]
    row, column = np.divmod(np.arange(rows * columns), columns)
    labels = (row ^ row >> 1) * columns + (column ^ column >> 1)
    nodes, weights = np.polynomial.hermite.hermgauss(40)
    noise, weights = np.add.outer(nodes, 1j * nodes).ravel(), np.outer(weights, weights).ravel()
    distances = np.sqrt(sinr) * np.subtract.outer(points, points)
    likelihoods, found = np.exp(-(abs(distances[..., None] + noise) ** 2)), 0
    for bit in range(len(points).bit_length() - 1):
        agrees = np.equal.outer(labels >> bit & 1, labels >> bit & 1)[:, None]
        lost = np.log2(likelihoods.sum(1) / (agrees @ likelihoods)[:, 0])
        found += 1 - (lost @ weights).mean() / np.pi
    return found


def mmse_sinr(H, design, is_filtered=False):
    sinr = 1 / np.linalg.inv(inverse_errors(H, design, is_filtered)).diagonal(0, -2, -1).real - 1
    return sinr.clip(0) * alive(H, design)


def outage(sinr, streams, code_rate=0.5, modulation="qpsk", codewords="one"):
    """[trial, user], from SINRs [trial, sample, user, stream]."""
    carried = np.vectorize(lambda x: information(modulation, x))(sinr).mean(1)
    over_streams = np.mean if codewords == "one" else np.min
    bits = np.transpose([over_streams(carried[:, k, :d], axis=1) for k, d in enumerate(streams)])
    return bits <= (1 + 1e-12) * code_rate * np.log2(len(constellation(modulation)[0]))
