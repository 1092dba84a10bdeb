"""MSE algorithms whose users' weights follow how each user fares.

Where interference dominates, a user's power reacts faster than a smoothly moving weight, and the
two swing until users are switched off. So a trial whose aim falls turns cautious for good: its
weights react at once, and its precoders go only half of the way.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fairstream.beamforming.forms import AlgorithmForm, algorithm_of
from fairstream.beamforming.lane_loop import Iteration
from fairstream.beamforming.mse import Mse, Weighting
from fairstream.lanes.array import Array, total
from fairstream.lanes.code import only_if
from fairstream.lanes.functions import maximum, ratio
from fairstream.lanes.index import each
from fairstream.lanes.numbers import Mask, Real, where
from fairstream.methods.record import Method
from fairstream.model import indices
from fairstream.model.design import Design
from fairstream.model.link import Link
from fairstream.model.network import Network

_FALL = math.log2(1.01)
Aim = Callable[[Network, Array], Real]


class Past(NamedTuple):
    """Of one user, from the last iteration."""

    w: Real
    score: Real
    is_cautious: Mask


@dataclass(frozen=True)
class Reweighting(Mse):
    aim: Aim  # from the users' scores, the base-2 logarithm of what should rise

    def memory(self, design: Design) -> dict[str, np.ndarray]:
        trials, K, _ = design.powers.shape
        own: dict[str, np.ndarray] = {"w": np.ones((trials, K)), "scores": np.zeros((trials, K))}
        own |= {"best": np.full(trials, -np.inf), "cautious": np.zeros(trials)}
        return super().memory(design) | own

    def weighting(self, now: Iteration, link: Link) -> Weighting:
        w, scores, k = now.memory["w"], now.memory["scores"], link.k
        past = Past(w[k], scores[k], now.memory["cautious"].value > 0)
        weighting, scores[k] = now.function(link, past)
        w[k] = weighting.weight
        return weighting

    def transmit(self, now: Iteration) -> None:
        network, system, w = now.network, now.network.system, now.memory["w"]
        before = Array.empty(system.K, system.M, system.d, is_complex=True)
        best, cautious = now.memory["best"], now.memory["cautious"]
        halved = cautious.value > 0
        with only_if(halved.any()):
            for k in each(system.K, unroll=False):
                indices.precoders(system, before, k).assign(network.sent(k))
        super().transmit(now)
        with only_if(halved.any()):
            for k in each(system.K, unroll=False):
                F = (network.sent(k) + indices.precoders(system, before, k)) * 0.5
                network.send(k, F.stored(), halved)

        aim = self.aim(network, now.memory["scores"])
        cautious.set(where(now.has_begun & (aim < best.value - _FALL), 1, cautious.value))
        best.set(where(now.has_begun, maximum(best.value, aim), best.value))
        # Only the weights' ratios matter, and this keeps them from drifting.
        scale = ratio(system.K, total(system.K, lambda k: w[k]))
        w.assign(lambda k: w[k] * scale, now.has_begun)


def reweighting_algorithm(
    aim: Aim, onto_modes: bool = False, **abilities: Any
) -> Callable[[Callable], Method[AlgorithmForm]]:
    """For `f(link, past)`, which gives a user's weighting and its score."""
    return algorithm_of(Reweighting(onto_modes, aim), **abilities)
