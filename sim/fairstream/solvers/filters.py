"""Algorithms of one filter f: V ← f(H, U, p), and on the reverse network U ← f(H̄, V, p)."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Annotated, Any

import numpy as np

from fairstream.errors import FairstreamError
from fairstream.lanes.array import total, vector
from fairstream.lanes.code import only_if
from fairstream.lanes.functions import ratio
from fairstream.lanes.index import Size, each
from fairstream.lanes.matrix import Matrix
from fairstream.lanes.numbers import Mask, Real, where
from fairstream.lanes.orthogonal import gram_schmidt
from fairstream.model.design import Design, changed
from fairstream.model.network import Link
from fairstream.model.problem import Problem
from fairstream.model.system import System
from fairstream.plugins.catalogue import another
from fairstream.plugins.record import Method
from fairstream.solvers import work
from fairstream.solvers.lane_loop import Alternating, Arrays, Iteration
from fairstream.solvers.power_control import Control, allowances
from fairstream.solvers.rank import carried_streams, sending_only
from fairstream.solvers.solver import run_method


@dataclass(frozen=True)
class Filter(Alternating):
    """For `f(link)`, which gives the link's receive filters."""

    has_mmse_receivers = False

    # A filter that seeks d independent directions of the signal finds only as many as the rank
    # of the user's channel. Its other streams are switched off.
    within_rank: bool = False
    sorts_by_strength: bool = False  # its columns, and so in an order that their powers change
    decomposes: bool = False  # the covariance of all antennas, which is most of its work
    power_step: Callable[[Control], Any] | None = None
    power_rule: Method | None = field(default=None, compare=False)

    def step_work(self, system: System) -> float:
        both_ways = work.receiving(system) + work.filtering(system, system.M)
        eigenvectors = system.K * (work.decomposing(system.M) + work.decomposing(system.N))
        return both_ways + eigenvectors if self.decomposes else both_ways

    def parameters(self) -> tuple[Callable, ...]:
        return _power, *super().parameters()

    def require(self, method: Method, system: System, trials: int) -> None:
        super().require(method, system, trials)
        rule = method.arguments.get("power")
        if rule and not getattr(rule.solver, "is_a_step", False):
            raise FairstreamError(f"power= takes balance or none, not {rule.name}")

    def with_parameters(self, method: Method) -> Alternating:
        if "power" not in method.arguments:
            return self
        rule = method.values["power"]
        return replace(self, power_step=rule.function, power_rule=rule)

    def begin(self, problem: Problem, design: Design) -> Arrays:
        design.powers = design.setting.equal_split(len(design.powers))
        if self.within_rank:
            design.powers *= carried_streams(problem)
        memory = {"allowances": allowances(design)} if self.power_step else {}
        if self.within_rank:
            memory["carried"] = np.where(design.powers > 0, 1.0, 0.0)
        return memory

    def rescale(self, now: Iteration, factor: Real) -> None:
        super().rescale(now, factor)
        if self.power_step:
            now.memory["allowances"].assign(lambda k: now.memory["allowances"][k] * factor)

    def transmit(self, now: Iteration) -> None:
        if self.power_step:
            control = Control.of(now.network, now.memory["allowances"])
            self.power_step(control)
            now.network.p.flat.assign(lambda s: control.p.flat[s], now.has_begun)
        for link in now.network.reverse().links():
            link.V.assign(self._filters(now, link), now.has_begun)

    def receive(self, now: Iteration, link: Link) -> None:
        link.V.assign(self._filters(now, link))
        if self.within_rank:
            carried = now.memory["carried"][link.k]
            with only_if(carried[link.d - 1].equals(0).any()):
                link.V.assign(link.V * carried)

    def _filters(self, now: Iteration, link: Link) -> Matrix:
        if not (self.power_step and self.sorts_by_strength):
            return now.function(link)
        # More power for the weak stream must not swap the columns, or v_l would not fit u_l.
        # So the filter sees the user's own streams at their mean power.
        powers = vector(link.p.shape[0], lambda l: link.p[l])
        is_sent = vector(link.d, lambda l: where(powers[l] > 0, 1, 0))
        mean = ratio(total(link.d, lambda l: powers[l]), total(link.d, lambda l: is_sent[l]))
        for l in each(link.d):
            link.p[l] = is_sent[l] * mean
        V = now.function(link.network.link(link.k)).stored()  # a link remembers its signal
        link.p.assign(lambda l: powers[l])
        return V

    def go_to(self, now: Iteration, F: Callable[[Size], Matrix], only: Mask) -> None:
        for link in now.network.links():
            link.U.assign(gram_schmidt(F(link.k)), only)

    def afterwards(self, problem: Problem, design: Design, memory: Arrays) -> Design:
        if self.within_rank and not design.powers.all():
            design = sending_only(carried_streams(problem), design, problem.U0)
        if not (rule := self.power_rule):
            return design
        fair = run_method(rule, problem, design)
        converged = design.converged & fair.fairness_converged
        return changed(design, powers=fair.powers, converged=converged)


def _power(*, power: Annotated[Any, another("rule")] = "none") -> None:
    """A rule that makes a step after each iteration's receivers, and at last runs to its end."""
