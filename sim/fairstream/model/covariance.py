"""The covariance of random channels, such as the errors of an estimate, and the noise it brings."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fairstream.model.system import System


@dataclass(frozen=True)
class Covariance:
    """For each link of a downlink, a sum of Kronecker products of a user's and an array's matrix.

    An array's antennas form equal groups, and each group is cut into blocks of the size of
    `array_side`. Blocks are independent, and those of a group are alike. A block X of a link has

        E X Q Xᴴ = Σ user_side · tr(array_side Q),    E Xᴴ Q X = Σ array_side · tr(user_side Q).

    So independent entries of one variance are one group with blocks of the size 1. An axis of the
    length 1 stands for all.
    """

    user_side: np.ndarray  # [row, transmitter, group, user, term, N, N]
    array_side: np.ndarray  # [row, transmitter, group, user, term, size, size]

    @property
    def rows(self) -> int:
        return max(len(self.user_side), len(self.array_side))

    @property
    def groups(self) -> int:
        return max(self.user_side.shape[2], self.array_side.shape[2])

    @property
    def size(self) -> int:
        return self.array_side.shape[-1]

    def of_rows(self, rows: np.ndarray) -> Covariance:
        """It can be large, so it is copied only if it has to be."""

        def taken(side: np.ndarray) -> np.ndarray:
            is_whole = len(side) == 1 or np.array_equal(rows, np.arange(len(side)))
            return side if is_whole else side[rows]

        return Covariance(taken(self.user_side), taken(self.array_side))

    def variances(self, system: System) -> np.ndarray:
        """Of each entry, [row, user, transmitter, N, M]."""
        of_user, of_array = (x.diagonal(axis1=-2, axis2=-1).real for x in vars(self).values())
        products = (of_user[..., None] * of_array[..., None, :]).sum(4)
        by_block = np.moveaxis(products, (3, 4), (1, 3))[..., None, :]
        blocks = self.groups, system.M // (self.groups * self.size), self.size
        whole = np.broadcast_to(by_block, (len(products), *system.channel_shape[:3], *blocks))
        return whole.reshape(-1, *system.channel_shape) * system.channel_mask

    def noise_at_users(self, system: System, F: np.ndarray) -> np.ndarray:
        """[row, sample, user, N, N], from the arrays' precoders F[row, sample, user, M, stream]."""
        rows, samples, K, _, d = F.shape
        noise = np.zeros((rows, samples, K, system.N, system.N), complex)
        for c, users in enumerate(system.cells):
            user_side, array_side = self._at(c)
            blocks = F[:, :, users].reshape(
                rows, samples, len(users), self.groups, -1, self.size, d
            )
            X = blocks.transpose(0, 3, 1, 5, 2, 4, 6).reshape(
                rows, self.groups, samples, self.size, -1
            )
            powers = _traces(array_side, X @ X.conj().mT)
            for g in range(self.groups):
                of_group = user_side[:, None, min(g, user_side.shape[1] - 1)]
                noise += (powers[:, g, ..., None, None] * of_group).sum(3)
        return noise

    def noise_at_arrays(self, system: System, F: np.ndarray) -> np.ndarray:
        """[row, sample, array, M, M], from the users' precoders F[row, sample, user, N, stream]."""
        (rows, samples, K, *_), size = F.shape, self.size
        noise = np.zeros((rows, samples, system.C, system.M, system.M), complex)
        sent = (F @ F.conj().mT)[:, None, :, :, None]
        antennas = self.groups, system.M // (self.groups * size), size
        by_block = noise.reshape(rows, samples, system.C, *antennas, *antennas)
        diagonal_blocks = np.einsum("rscgbmgbn->rscgbmn", by_block)
        for c in range(system.C):
            user_side, array_side = self._at(c)
            powers = (user_side[:, :, None] * sent.mT).real.sum((-2, -1))
            if array_side.shape[2] < K:
                powers = powers.sum(3, keepdims=True)
            weights = np.broadcast_to(powers, (*powers.shape[:3], *array_side.shape[2:4]))
            parts = _flat(array_side).view(float)
            blocks = (weights.reshape(*powers.shape[:3], -1) @ parts).view(complex)
            blocks = blocks.swapaxes(1, 2).reshape(rows, samples, -1, 1, size, size)
            diagonal_blocks[:, :, c] = blocks
        return noise

    def _at(self, c: int) -> tuple[np.ndarray, np.ndarray]:
        """Both sides for the links of one transmitter, with equally many terms."""
        user_side, array_side = (side[:, min(c, side.shape[1] - 1)] for side in vars(self).values())
        if array_side.shape[3] < user_side.shape[3]:
            array_side = array_side.repeat(user_side.shape[3], axis=3)
        return user_side, array_side


def _flat(array_side: np.ndarray) -> np.ndarray:
    """[row, group, user and term, entry]."""
    rows, groups, users, terms, size, _ = array_side.shape
    return np.ascontiguousarray(array_side, complex).reshape(rows, groups, users * terms, size**2)


def _traces(array_side: np.ndarray, Q: np.ndarray) -> np.ndarray:
    """[row, group, sample, user, term]: tr(array_side Q), for Q[row, group, sample, size, size].

    For Hermitian matrices that is the real inner product of their entries.
    """
    traces = Q.reshape(*Q.shape[:3], -1).view(float) @ _flat(array_side).view(float).mT
    return traces.reshape(*traces.shape[:3], *array_side.shape[2:4])
