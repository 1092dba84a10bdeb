"""What the receivers of one direction hear."""

from itertools import groupby
from typing import NamedTuple

import numpy as np

from reference.algebra import column_powers, gram, plus_identity


class Heard(NamedTuple):
    """A run of equal receivers, in their true sizes."""

    own: np.ndarray  # H_kk F_k: [trial, user, N, d]
    others: np.ndarray  # H_kj F_j side by side, zero for j = k: [trial, user, N, all streams]
    unaimed: np.ndarray | None = None  # their mean power under random precoders: [trial, user]
    powers: np.ndarray | None = None  # of the own streams: [trial, user, d]

    @property
    def B(self):
        return plus_identity(gram(self.others))

    @property
    def B_plus_R(self):
        return plus_identity(gram(np.concatenate([self.own, self.others], axis=-1)))


def cells(transmitter):
    """Each transmitter's users [transmitter, place], padded, and which places are real."""
    counts = np.bincount(transmitter)
    is_real = np.arange(counts.max()) < counts[:, None]
    return (is_real.cumsum() - 1).reshape(is_real.shape), is_real


class Network:
    """Channels [trial, rx, tx, N, M], with the receivers' true (antennas, streams).

    Where users share an end, `sending` or `listening` gives each user's place along tx or rx.
    `gains` [trial, user, user] are the mean power gains of the interfering links.
    """

    def __init__(self, H, sizes=(), sending=None, listening=None, gains=None):
        self.H, self.sizes, self.sending, self.listening = H, sizes, sending, listening
        self.gains = gains
        trials, rx, tx, N, M = H.shape
        # One tall matrix for each transmitter needs K products in place of K².
        self.tall = H.swapaxes(1, 2).reshape(trials, tx, rx * N, M)

    def __getitem__(self, trials):
        gains = None if self.gains is None else self.gains[trials]
        return Network(self.H[trials], self.sizes, self.sending, self.listening, gains)

    def arrivals(self, F):
        """H F of every user at every antenna: [trial, user, rx, N, d]."""
        (trials, rx, tx, N, M), (_, K, _, d) = self.H.shape, F.shape
        if tx == K:
            return (self.tall @ F).reshape(trials, K, rx, N, d)
        users, is_real = cells(self.sending)
        sent = F[:, users].swapaxes(2, 3).reshape(trials, tx, M, -1)
        arrivals = (self.tall @ sent).reshape(trials, tx, rx, N, -1, d)
        return np.moveaxis(arrivals, 4, 2)[:, is_real]

    def hear(self, F):
        """All receivers at once, padded."""
        arrivals, k = self.arrivals(F), np.arange(F.shape[1])
        trials, K, rx, N, d = arrivals.shape
        arrivals = arrivals if rx == K else arrivals[:, :, self.listening]
        own = arrivals[:, k, k]
        arrivals[:, k, k] = 0
        return Heard(own, arrivals.transpose(0, 2, 3, 1, 4).reshape(trials, K, N, K * d))

    def map(self, function, F, *per_user):
        """function(heard, ...) for each run of equal receivers, padded again with zeros."""
        heard = self.hear(F)
        result, first = np.zeros_like(heard.own), 0
        powers, unaimed = column_powers(F), np.zeros(F.shape[:2])
        if self.gains is not None:
            unaimed = np.vecdot(self.gains, powers.sum(2)[:, None])
        for (N, d), run in groupby(self.sizes):
            users = slice(first, first := first + len(list(run)))
            own, others = heard.own[:, users, :N, :d], heard.others[:, users, :N]
            part = Heard(own, others, unaimed[:, users], powers[:, users, :d])
            result[:, users, :N, :d] = function(part, *(x[:, users, :d, :d] for x in per_user))
        return result
