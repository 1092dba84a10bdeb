"""One trial's powers and budgets in a rule's kernel, and when they have settled."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from fairstream.lanes.array import Array, Term, largest, total, variable, vector
from fairstream.lanes.code import only_if
from fairstream.lanes.functions import is_finite, maximum, ratio, sqrt
from fairstream.lanes.index import Size, each
from fairstream.lanes.numbers import Mask, Real, where
from fairstream.model.indices import loads, streams, transmitter
from fairstream.model.system import System

TARGET_SLACK = 1e-6
_STEPS = 10_000
_SETTLED = 1e-10  # relative change of any stream's power


@dataclass(frozen=True)
class Spending:
    system: System
    p: Array
    budgets: Array  # [transmitter]
    memory: Array  # what the rule keeps between steps, zero at first
    rounds: Array

    def users(self) -> Iterator[tuple[Size, Size]]:
        """Each user's index and number of streams."""
        for k in each(self.system.K):
            yield k, streams(self.system, k)

    def table(self) -> Array:
        return Array.empty(self.system.K, self.system.d)

    def sum_by_user(self, term: Callable[[Size, Size], Real]) -> Array:
        return vector(self.system.K, lambda k: total(streams(self.system, k), lambda l: term(k, l)))

    def spent(self) -> Array:
        return self.sum_by_user(lambda k, l: self.p[k, l])

    def load(self, by_user: Term) -> Array:
        return loads(self.system, self.budgets, by_user)

    def highest_load(self, by_user: Term) -> Real:
        load = self.load(by_user)
        return largest(self.system.C, lambda c: load[c])

    def largest_budget(self) -> Real:
        return largest(self.system.C, lambda c: self.budgets[c])

    def scale_within_budgets(self, factors: Array) -> tuple[Mask, Mask]:
        """A step p_k ← factor_k p_k. A transmitter that cannot pay scales all its users down."""
        spent = self.spent()
        load = self.load(lambda k: factors[k] * spent[k])
        return self.settle(
            self.p, lambda k: factors[k] / maximum(load[transmitter(self.system, k)], 1)
        )

    def settle(self, shape: Array, scale: Term) -> tuple[Mask, Mask]:
        """A step p_kl ← shape_kl scale_k of a fixed-point iteration, and its verdict.

        Whole steps can swing for ever between two users who disturb each other. A trial that they
        have not settled goes on by half steps in decibels, which have the same fixed point.
        """
        change, is_damped = variable(0), self.rounds.value >= _STEPS
        for k, d in self.users():
            factor = scale(k)
            for l in each(d):
                before, power = self.p[k, l], shape[k, l] * factor
                step = ratio(abs(power - before), power)
                change.set(maximum(change.value, step) + 0 * step)  # keeps a NaN
                self.p[k, l] = power
                with only_if(is_damped.any()):
                    self.p[k, l] = where(is_damped, sqrt(before * power), power)
        return self.verdict(change.value, _SETTLED, at_most=2 * _STEPS)

    def verdict(self, change: Real, settled: float, at_most: int = _STEPS) -> tuple[Mask, Mask]:
        """Counts a step. Gives whether the rule ends, and whether it has converged."""
        self.rounds.set(self.rounds.value + 1)
        converged = change <= settled
        return converged | ~is_finite(change) | (self.rounds.value >= at_most), converged
