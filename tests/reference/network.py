"""What the receivers of one direction hear."""

from itertools import groupby
from typing import NamedTuple

import numpy as np

from reference.algebra import gram, plus_identity


class Heard(NamedTuple):
    """A run of equal receivers, in their true sizes."""

    own: np.ndarray  # H_kk F_k: [trial, user, N, d]
    others: np.ndarray  # H_kj F_j side by side, zero for j = k: [trial, user, N, all streams]

    @property
    def B(self):
        return plus_identity(gram(self.others))

    @property
    def B_plus_R(self):
        return plus_identity(gram(np.concatenate([self.own, self.others], axis=-1)))


class Network:
    """Channels [trial, rx, tx, N, M], with the receivers' true (antennas, streams)."""

    def __init__(self, H, sizes=()):
        self.H, self.sizes = H, sizes
        trials, K, _, N, M = H.shape
        # One tall matrix for each transmitter needs K products in place of K².
        self.tall = H.swapaxes(1, 2).reshape(trials, K, K * N, M)

    def __getitem__(self, trials):
        return Network(self.H[trials], self.sizes)

    def hear(self, F):
        """All receivers at once, padded."""
        trials, K, _, N, _ = self.H.shape
        d, k = F.shape[-1], np.arange(K)
        arrivals = (self.tall @ F).reshape(trials, K, K, N, d)
        own = arrivals[:, k, k]
        arrivals[:, k, k] = 0
        return Heard(own, arrivals.transpose(0, 2, 3, 1, 4).reshape(trials, K, N, K * d))

    def map(self, function, F, *per_user):
        """function(heard, ...) for each run of equal receivers, padded again with zeros."""
        heard = self.hear(F)
        result, first = np.zeros_like(heard.own), 0
        for (N, d), run in groupby(self.sizes):
            users = slice(first, first := first + len(list(run)))
            part = Heard(heard.own[:, users, :N, :d], heard.others[:, users, :N])
            result[:, users, :N, :d] = function(part, *(x[:, users, :d, :d] for x in per_user))
        return result
