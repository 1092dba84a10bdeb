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

    def __getitem__(self, trials):
        return replace(self, H=self.H[trials])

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
    def forward(self):
        return Network(self.H, [(N, d) for _, N, d in self.users], sending=self.transmitter)

    @cached_property
    def reverse(self):
        sizes = [(M, d) for M, _, d in self.users]
        return Network(adjoint(self.H).swapaxes(1, 2), sizes, listening=self.transmitter)

    def channel(self, k, j):
        """To user k from the transmitter of user j, in its true size."""
        return self.H[:, k, self.transmitter[j], : self.users[k][1], : self.users[j][0]]

    def design(self, F, receiver):
        V = normalised(self.forward.map(receiver, F))
        terms = self.snr_db, self.transmitter, self.budget_db
        return Design(normalised(F), V, column_powers(F), *terms)
