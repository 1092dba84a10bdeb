"""A batch of channels, with who serves whom and what each may spend."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from reference.algebra import adjoint, column_powers, normalised
from reference.metrics import Design
from reference.network import Network


@dataclass
class Scene:
    H: np.ndarray
    users: list  # each one's (M, N, d)
    transmitter: np.ndarray
    snr_db: float
    budget_db: np.ndarray
    weights: np.ndarray
    sites: np.ndarray | None = None  # as in a design
    covariance: np.ndarray | None = None  # of H's errors, as in `knowledge`

    def __getitem__(self, trials):
        covariance = None if self.covariance is None else self.covariance[trials]
        return replace(self, H=self.H[trials], covariance=covariance)

    @cached_property
    def budgets(self):
        return 10 ** ((self.snr_db + self.budget_db) / 10)

    @cached_property
    def streams(self):
        return np.array([d for *_, d in self.users])

    @cached_property
    def split(self):
        """[user, stream]."""
        each = self.budgets / np.bincount(self.transmitter, self.streams)
        return each[self.transmitter, None] * (
            np.arange(self.streams.max()) < self.streams[:, None]
        )

    @cached_property
    def carried(self):
        """[trial, user, stream]: the streams within the rank of the user's own channel."""
        direct = self.H[:, np.arange(len(self.users)), self.transmitter]
        rank = np.linalg.matrix_rank(direct, tol=1e-5 * np.linalg.norm(direct, axis=(2, 3)))
        return (np.arange(self.streams.max()) < rank[..., None]) & (self.split > 0)

    @cached_property
    def cross_energies(self):
        """[trial, user, user]: the energy of the channel to the first from the second."""
        energies = (abs(self.H) ** 2).sum((3, 4))[:, :, self.transmitter]
        return energies * (1 - np.eye(len(self.users)))

    @cached_property
    def forward(self):
        sizes = [(N, d) for _, N, d in self.users]
        gains = self.cross_energies / [M for M, *_ in self.users]
        return Network(self.H, sizes, sending=self.transmitter, gains=gains)

    @cached_property
    def reverse(self):
        sizes = [(M, d) for M, _, d in self.users]
        gains = self.cross_energies.mT / [N for _, N, _ in self.users]
        H = adjoint(self.H).swapaxes(1, 2)
        return Network(H, sizes, listening=self.transmitter, gains=gains)

    def channel(self, k, j):
        """To user k from the transmitter of user j, in its true size."""
        return self.H[:, k, self.transmitter[j], : self.users[k][1], : self.users[j][0]]

    def design(self, F, receiver):
        V = normalised(self.forward.map(receiver, F))
        terms = self.snr_db, self.transmitter, self.budget_db, self.sites
        return Design(normalised(F), V, column_powers(F), *terms)
