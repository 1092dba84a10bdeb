"""Algorithms of one filter f: V ← f(H, U, p), and on the reverse network U ← f(H̄, V, p)."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Annotated, Any

import numpy as np

from fairstream.errors import FairstreamError
from fairstream.lanes.index import Size
from fairstream.lanes.matrix import Matrix
from fairstream.lanes.numbers import Mask
from fairstream.lanes.orthogonal import gram_schmidt
from fairstream.methods.catalogue import another
from fairstream.methods.lane_loop import Iteration, OnLanes
from fairstream.methods.power_control import Control, allowances
from fairstream.methods.record import Method
from fairstream.methods.solver import AlgorithmForm, algorithm_of
from fairstream.model.design import Design, changed
from fairstream.model.network import Link
from fairstream.model.problem import Problem
from fairstream.model.system import System


@dataclass(frozen=True)
class Filter(OnLanes):
    power_step: Callable[[Control], Any] | None = None
    power_rule: Method | None = field(default=None, compare=False)

    def configured(self, method: Method) -> OnLanes:
        if "power" not in method.arguments:
            return self
        rule = method.values["power"]
        return replace(self, power_step=rule.function, power_rule=rule)

    def memory(self, design: Design) -> dict[str, np.ndarray]:
        return {"allowances": allowances(design)} if self.power_step else {}

    def first_powers(self, problem: Problem) -> np.ndarray:
        return problem.setting.equal_split(len(problem.H))

    def transmit(self, now: Iteration) -> None:
        if self.power_step:
            self.power_step(control := Control.of(now.network, now.memory["allowances"]))
            now.network.p.flat.assign(lambda s: control.p.flat[s], now.has_begun)
        for link in now.network.reverse().links():
            link.V.assign(now.function(link), now.has_begun)

    def receive(self, now: Iteration, link: Link) -> None:
        link.V.assign(now.function(link))

    def go_to(self, now: Iteration, F: Callable[[Size], Matrix], only: Mask) -> None:
        for link in now.network.links():
            link.U.assign(gram_schmidt(F(link.k)), only)

    def finished(self, problem: Problem, design: Design) -> Design:
        if not (rule := self.power_rule):
            return design
        fair = rule.form.run(rule, problem, design)
        converged = design.converged & fair.fairness_converged
        return changed(design, powers=fair.powers, converged=converged)


def filter_algorithm(**abilities: Any) -> Callable[[Callable], Method[AlgorithmForm]]:
    """For `f(link)`, which gives the link's receive filters."""
    return algorithm_of(Filter(), shares=(_power,), requires=(_power_has_steps,), **abilities)


def _power(*, power: Annotated[Any, another("rule")] = "none") -> None:
    """A rule that makes a step after each iteration's receivers, and at last runs to its end."""


def _power_has_steps(method: Method, system: System, trials: int) -> None:
    if (rule := method.arguments.get("power")) and not rule.form.is_a_step:
        raise FairstreamError(f"power= takes balance or none, not {rule.name}")
