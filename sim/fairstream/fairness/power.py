"""Power control on fixed filters: the gains between streams, and the loop of the power rules.

A power rule is a module with `update(control)`, which makes one step and returns the masks
`(done, converged)`. `MEMORY` says how many numbers it keeps for each user between steps.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np

from fairstream.lanes.array import Array, Term, total, variable, vector
from fairstream.lanes.functions import is_finite, maximum, ratio
from fairstream.lanes.index import Size, each
from fairstream.lanes.kernel import kernel
from fairstream.lanes.numbers import Mask, Real, fma, where
from fairstream.model.design import Design, changed, kernel_arguments
from fairstream.model.network import Network, others, streams
from fairstream.model.reception import Reception
from fairstream.model.system import System

_STEPS = 10_000
_SETTLED = 1e-10  # relative change of any stream's power
Observer = Callable[[Design, np.ndarray], None]


@kernel("noise", "coupling")
def _couple(system: System, noise: Array, coupling: Array, budget: Real, **design: Any) -> None:
    for link in Network(system, **design).links():
        reception, k = Reception(link, budget), link.k
        for l in each(link.d):
            noise[k, l] = where(reception.is_alive(l), 1 / reception.own[l, l].abs2(), 0)
        for j in link.others():
            coupled = reception.V.H @ link.heard(j)
            for l in each(link.d):
                for m in each(coupled.columns):
                    coupling[k, l, j, m] = coupled[l, m].abs2() * noise[k, l]


def couple(H: np.ndarray, design: Design) -> tuple[np.ndarray, np.ndarray]:
    """The terms of δ = noise + coupling · p, which are zero for dead streams."""
    noise = np.zeros_like(design.powers)
    coupling = np.zeros(noise.shape + noise.shape[1:])
    arguments = kernel_arguments(H, design)
    _couple(design.system, noise=noise, coupling=coupling, budget=design.budget, **arguments)
    return noise, coupling


@dataclass(frozen=True)
class Control:
    """One trial's power control, as a rule sees it."""

    system: System
    noise: Array
    coupling: Array
    p: Array
    memory: Array  # [slot, user], zero at first
    rounds: Array
    budget: Real
    value: Real  # the X of `rule=X`

    def users(self) -> Iterator[tuple[Size, Size]]:
        """Each user's index and number of streams."""
        for k in each(self.system.K):
            yield k, streams(self.system, k)

    def table(self) -> Array:
        return Array.empty(self.system.K, self.system.d)

    def deltas(self) -> Array:
        """δ: the power that each stream needs for an SINR of 1, and 0 for dead streams."""
        delta = self.table()
        for k, d in self.users():
            for l in each(d):
                delta[k, l] = self.noise[k, l]
            for j in others(self.system, k):
                for l in each(d):
                    for m in each(streams(self.system, j)):
                        delta[k, l] = fma(self.coupling[k, l, j, m], self.p[j, m], delta[k, l])
        return delta

    def live(self, k: Size, l: Size) -> Real:
        return where(self.noise[k, l] > 0, 1, 0)

    def sum_by_user(self, term: Callable[[Size, Size], Real]) -> Array:
        return vector(self.system.K, lambda k: total(streams(self.system, k), lambda l: term(k, l)))

    def sum_sinr(self, delta: Array) -> Array:
        return self.sum_by_user(lambda k, l: ratio(self.p[k, l], delta[k, l]))

    def mean_sinr(self, delta: Array) -> Array:
        sums, live = self.sum_sinr(delta), self.sum_by_user(self.live)
        return vector(self.system.K, lambda k: ratio(sums[k], live[k]))

    def settle(self, shape: Array, scale: Term) -> tuple[Mask, Mask]:
        """A step p_kl ← shape_kl scale_k of a plain fixed-point iteration, and its verdict."""
        change = variable(0)
        for k, d in self.users():
            factor = scale(k)
            for l in each(d):
                power = shape[k, l] * factor
                step = ratio(abs(power - self.p[k, l]), power)
                change.set(maximum(change.value, step) + 0 * step)  # keeps a NaN
                self.p[k, l] = power
        self.rounds.set(self.rounds.value + 1)
        converged = change.value <= _SETTLED
        return converged | ~is_finite(change.value) | (self.rounds.value >= _STEPS), converged


@kernel("p", "memory", "rounds", "converged")
def iterate(system: System, rule: ModuleType, converged: Array, **state: Any) -> Mask:
    done, met = rule.update(Control(system, **state))
    converged.set(where(met, 1, 0))
    return done


def run(
    rule: ModuleType, H: np.ndarray, design: Design, value: float, observe: Observer | None = None
) -> Design:
    noise, coupling = couple(H, design)
    p = np.where(noise == 0, 0, design.powers + 0 * noise)  # a failed trial stays NaN
    memory = np.zeros((len(H), getattr(rule, "MEMORY", 1), design.system.K))
    rounds, converged = np.zeros((2, len(H)))

    def current() -> Design:
        return changed(
            design, powers=p, fairness_rounds=rounds.astype(int), fairness_converged=converged > 0
        )

    iterate(
        design.system,
        rule,
        observe=observe and (lambda: observe(current(), memory)),
        noise=noise,
        coupling=coupling,
        p=p,
        memory=memory,
        rounds=rounds,
        converged=converged,
        budget=design.budget,
        value=value,
    )
    return current()
