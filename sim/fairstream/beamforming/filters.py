"""Algorithms of one filter f: V ← f(H, U, p), and on the reverse network U ← f(H̄, V, p)."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fairstream.beamforming.forms import AlgorithmForm, algorithm_of
from fairstream.beamforming.lane_loop import Iteration, OnLanes
from fairstream.methods.record import Method
from fairstream.model.link import Link
from fairstream.model.problem import Problem


class Filter(OnLanes):
    def first_powers(self, problem: Problem) -> np.ndarray:
        return problem.setting.equal_split(len(problem.H))

    def transmit(self, now: Iteration) -> None:
        for link in now.network.reverse().links():
            link.V.assign(now.function(link), now.has_begun)

    def receive(self, now: Iteration, link: Link) -> None:
        link.V.assign(now.function(link))


def filter_algorithm(**abilities: Any) -> Callable[[Callable], Method[AlgorithmForm]]:
    """For `f(link)`, which gives the link's receive filters."""
    return algorithm_of(Filter(), **abilities)
