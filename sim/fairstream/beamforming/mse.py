"""Algorithms that minimise a weighted sum of mean square errors, Σ_k w_k tr(W_k E_k)."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fairstream.beamforming.forms import AlgorithmForm, algorithm_of
from fairstream.beamforming.lane_loop import Iteration, OnLanes
from fairstream.beamforming.mse_precoders import Feedback, send_within_budgets
from fairstream.lanes.array import total, vector
from fairstream.lanes.functions import maximum, sqrt
from fairstream.lanes.index import Size, each
from fairstream.lanes.matrix import Matrix, identity, zeros
from fairstream.lanes.numbers import Mask, Real
from fairstream.methods.record import Method
from fairstream.model.design import Design
from fairstream.model.indices import loads, transmitter
from fairstream.model.link import Link


class Weighting(NamedTuple):
    """With the MMSE receivers G and W = Cᴴ C: the filters G Cᴴ, the root C, and w."""

    filters: Matrix
    root: Matrix
    weight: Real


def plain_errors(link: Link, weight: Real) -> Weighting:
    """W = I."""
    return Weighting(link.mmse_filter * link.network.amplitudes(link.k), identity(link.d), weight)


def inverse_errors(link: Link, weight: Real) -> Weighting:
    """W = E⁻¹ = I + Fᴴ Hᴴ B⁻¹ H F = L D Lᴴ, and G W = B⁻¹ H F: neither form cancels."""
    W, root = link.W, zeros(link.d, link.d)
    lengths = vector(link.d, lambda l: sqrt(W.D[l]))
    for l in each(link.d):
        root[l, l] = lengths[l]
        for m in each(link.d, start=l + 1):
            root[l, m] = W.L[m, l].conj() * lengths[l]
    filters = W.forward(link.B.solve(link.signal).H).H
    return Weighting(filters * vector(link.d, lambda l: lengths[l] * W.D_inverse[l]), root, weight)


@dataclass(frozen=True)
class Mse(OnLanes):
    # F loses rank without zeroing a column; on its modes a lost rank shows as a dead stream.
    onto_modes: bool

    def memory(self, design: Design) -> dict[str, np.ndarray]:
        trials, K, d = design.powers.shape
        return {
            "filters": np.zeros_like(design.receivers),
            "roots": np.zeros((trials, K, d, d), complex),
        }

    def weighting(self, now: Iteration, link: Link) -> Weighting:
        return now.function(link)

    def receive(self, now: Iteration, link: Link) -> None:
        network = now.network
        if self.onto_modes and network.system.d > 1:
            link.send(network.sent(link.k) @ link.modes(), now.has_begun)
        super().receive(now, link)
        filters, root, weight = self.weighting(now, link)
        scale = sqrt(weight)
        _feedback(now).filter(link.k).assign(filters * scale)
        _feedback(now).root(link.k).assign(root * scale)

    def transmit(self, now: Iteration) -> None:
        send_within_budgets(_feedback(now), now.has_begun)

    def go_to(self, now: Iteration, F: Callable[[Size], Matrix], only: Mask) -> None:
        network, system = now.network, now.network.system
        wanted = vector(system.K, lambda k: total(F(k).columns, F(k).norm2))
        load = loads(system, network.budgets, lambda k: wanted[k])
        for k in each(system.K, unroll=False):
            network.send(k, F(k) * (1 / sqrt(maximum(load[transmitter(system, k)], 1))), only)


def _feedback(now: Iteration) -> Feedback:
    return Feedback(now.network, now.memory["filters"], now.memory["roots"])


def mse_algorithm(
    onto_modes: bool = False, **abilities: Any
) -> Callable[[Callable], Method[AlgorithmForm]]:
    """For `f(link)`, which gives a user's weighting."""
    return algorithm_of(Mse(onto_modes), **abilities)
