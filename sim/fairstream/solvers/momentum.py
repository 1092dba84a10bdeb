"""Nesterov's extrapolation around an algorithm on lanes, with restarts."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from fairstream.lanes.array import largest, variable, vector
from fairstream.lanes.eigen import eigh
from fairstream.lanes.functions import ratio, sqrt
from fairstream.lanes.hermitian import gram
from fairstream.lanes.index import Size, each
from fairstream.lanes.matrix import Stored, inner_product
from fairstream.lanes.numbers import Mask, Real, where
from fairstream.model import indices
from fairstream.model.design import Design
from fairstream.model.network import Link
from fairstream.model.problem import Problem
from fairstream.model.system import System
from fairstream.plugins.record import Method
from fairstream.solvers.lane_loop import Alternating, Iteration
from fairstream.solvers.stops import Stop, beats

_N, _AIM, _LAST_AIM, _RESTARTS = range(4)
_MOST_RESTARTS = 50  # a trial that needs more is going round in circles
_ROUNDING = 1e-11  # a correction over F: one this small has no direction
_SILENT = 1e-13  # the squared power of a mode, over the user's strongest


@dataclass(frozen=True)
class Momentum(Alternating):
    """Gives another solver the parameter `momentum`."""

    inner: Alternating
    aim: Callable[[Link], Real] | None = None  # a user's share of what plain steps never lower
    turns: bool = False  # whether a user's columns may turn among themselves

    def parameters(self) -> tuple[Callable, ...]:
        return *self.inner.parameters(), _momentum

    def require(self, method: Method, system: System, trials: int) -> None:
        self.inner.require(method, system, trials)

    def require_stop(self, method: Method, stop: Stop) -> None:
        self.inner.require_stop(method, stop)

    def aims_at(self, method: Method, problem: Problem) -> Problem:
        return self.inner.aims_at(method, problem)

    def configured(self, method: Method, stop: Stop) -> Alternating:
        return Alternating.configured(replace(self, can_ramp=self.inner.can_ramp), method, stop)

    def rescale(self, now: Iteration, factor: Real) -> None:
        self.inner.rescale(now, factor)
        for name in "behind", "ahead":
            for k in each(now.network.system.K, unroll=False):
                _kept(now, name, k).assign(_kept(now, name, k) * sqrt(factor))

    def with_parameters(self, method: Method) -> Alternating:
        inner = self.inner.with_parameters(method)
        return replace(self, inner=inner) if method.values["momentum"] else inner

    def memory(self, design: Design) -> dict[str, np.ndarray]:
        own = {"behind": design.F, "ahead": design.F, "pace": np.zeros((len(design.powers), 4))}
        return self.inner.memory(design) | own

    def first_powers(self, problem: Problem, design: Design) -> np.ndarray:
        return self.inner.first_powers(problem, design)

    def afterwards(self, problem: Problem, design: Design) -> Design:
        return self.inner.afterwards(problem, design)

    def transmit(self, now: Iteration) -> None:
        network, n = now.network, now.memory["pace"][_N]
        for link in network.links():
            F, before = network.sent(link.k).stored(), _kept(now, "behind", link.k)
            _kept(now, "ahead", link.k).assign(F + self._step(before, F) * (n / (n + 3)))
            before.assign(F, now.has_begun)
        self.inner.go_to(now, lambda k: _kept(now, "ahead", k), now.has_begun & (n > 0))
        now.cut_powers(now.has_begun)
        for link in network.links():
            _kept(now, "ahead", link.k).assign(now.uncut(link.k))
            self.inner.receive(now, link)
        now.restore_powers()
        self.inner.transmit(now)

    def receive(self, now: Iteration, link: Link) -> None:
        self.inner.receive(now, link)
        if self.aim:
            now.memory["pace"][_AIM] += self.aim(link)

    def may_stop(self, now: Iteration, has_settled: Mask) -> Mask:
        pace, agreement = now.memory["pace"], variable(0)
        for link in now.network.links():
            F = now.uncut(link.k).stored()
            step, correction = (self._step(_kept(now, x, link.k), F) for x in ("behind", "ahead"))
            rounding = _ROUNDING * sqrt(inner_product(F, F) * inner_product(step, step))
            agreement.set(agreement.value + inner_product(step, correction) + rounding)
        n, has_failed = pace[_N], (agreement.value < 0) | beats(pace[_LAST_AIM], pace[_AIM])
        pace[_RESTARTS] += where(now.has_begun & has_failed, 1, 0)
        has_given_up = pace[_RESTARTS] > _MOST_RESTARTS
        pace[_N] = where(~now.has_begun | has_failed | has_settled | has_given_up, 0, n + 1)
        pace[_LAST_AIM], pace[_AIM] = pace[_AIM], 0
        return has_settled & n.equals(0)

    def _step(self, before: Stored, F: Stored) -> Stored:
        """F − before, with `before` first turned onto F by the nearest unitary matrix."""
        if not self.turns:
            return (F - before).stored()
        overlap = before.H @ F
        spectrum, d = eigh(gram(overlap.H)), F.columns
        floor = _SILENT * largest(d, lambda l: spectrum.values[l])
        kept = vector(d, lambda l: where(spectrum.values[l] > floor, 1, 0))
        scale = vector(d, lambda l: ratio(1, sqrt(kept[l] * abs(spectrum.values[l]))))
        E = spectrum.vectors()
        return (F @ (E * kept) - before @ (overlap @ (E * scale))) @ E.H


def _kept(now: Iteration, name: str, k: Size) -> Stored:
    return indices.precoders(now.network.system, now.memory[name], k)


def _momentum(*, momentum: bool = False) -> None:
    """Each iteration starts from F + n/(n+3) (F − F_before), n steps after the last restart."""
