"""Nesterov's extrapolation around an algorithm on lanes, with restarts."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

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
from fairstream.solvers.lane_loop import Alternating, Arrays, Iteration, Steps
from fairstream.solvers.stops import beats

_N, _AIM, _LAST_AIM, _RESTARTS = range(4)
_MOST_RESTARTS = 50  # a trial that needs more is going round in circles
_ROUNDING = 1e-11  # a correction over F: one this small has no direction
_SILENT = 1e-13  # the squared power of a mode, over the user's strongest


@dataclass(frozen=True)
class Momentum(Steps):
    """The steps of another algorithm, each taken from a point further along its path."""

    inner: Alternating
    aim: Callable[[Link], Real] | None = None  # a user's share of what plain steps never lower
    turns: bool = False  # whether a user's columns may turn among themselves

    def begin(self, problem: Problem, design: Design) -> Arrays:
        memory, pace = self.inner.begin(problem, design), np.zeros((len(design.powers), 4))
        return memory | {"behind": design.F, "ahead": design.F, "pace": pace}

    def rescale(self, now: Iteration, factor: Real) -> None:
        self.inner.rescale(now, factor)
        for name in "behind", "ahead":
            for k in each(now.network.system.K, unroll=False):
                _kept(now, name, k).assign(_kept(now, name, k) * sqrt(factor))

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
