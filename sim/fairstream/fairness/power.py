"""The loop of the rules that only set powers."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fairstream.fairness.control import Control, couple
from fairstream.fairness.forms import Observer, RuleForm, with_verdict
from fairstream.lanes.array import Array
from fairstream.lanes.kernel import kernel
from fairstream.lanes.numbers import Mask, where
from fairstream.methods.lanes import Compiled, for_kernel
from fairstream.methods.record import Method, declares
from fairstream.model.design import Design, changed
from fairstream.model.network import launch
from fairstream.model.problem import Problem
from fairstream.model.system import System


def power_rule(
    memory: int = 1,
    constants: Callable | None = None,
    met: Callable | None = None,
    is_a_step: bool = False,
    after: Method | None = None,
    **abilities: Any,
) -> Callable[[Callable], Method]:
    """For `f(control)`, which makes one step and gives the masks (done, converged)."""
    return declares("rule", PowerRule(met, is_a_step, memory, constants, after), **abilities)


@kernel("p", "memory", "rounds", "converged")
def iterate(system: System, rule: Compiled, converged: Array, scale: Array, **state: Any) -> Mask:
    step = rule.bound(state)
    done, met = step(Control(system, scale=scale.value, **state))
    converged.set(where(met, 1, 0))
    return done


def allowances(design: Design) -> np.ndarray:
    """[trial, user]: what a rule that works within each user may give it."""
    transmitter = design.system.transmitter
    is_alone = np.array(design.system.served)[transmitter] == 1
    return np.where(
        is_alone, design.setting.budgets[transmitter], design.powers.cumsum(-1)[..., -1]
    )


@dataclass(frozen=True)
class PowerRule(RuleForm):
    memory: int = 1  # numbers that it keeps for each user between steps
    constants: Callable | None = None  # of a round's contraction, from the coupling and the memory
    after: Method | None = None  # the rule whose powers it begins from

    def run(
        self, method: Method, problem: Problem, design: Design, observe: Observer | None = None
    ) -> Design:
        if self.after:
            design = self.after.form.run(self.after, problem, design)
        noise = np.zeros_like(design.powers)
        coupling = np.zeros(noise.shape + noise.shape[1:])
        gains: dict[str, Any] = {"noise": noise, "coupling": coupling}
        launch(couple, problem, design, updates=tuple(gains), **gains)
        p = np.where(noise == 0, 0, design.powers + 0 * noise)  # a failed trial stays NaN
        memory = np.zeros((len(p), self.memory, design.system.K))
        rounds, converged = np.zeros((2, len(p)))
        by_round: dict[float, tuple[float, ...]] = {}

        def current() -> Design:
            return with_verdict(changed(design, powers=p), rounds, converged)

        def report(observe: Observer) -> None:
            if self.constants and rounds[0] not in by_round:
                by_round[rounds[0]] = tuple(np.ravel(self.constants(coupling, memory)))
            observe(current(), by_round.get(rounds[0]))

        rule, numbers = for_kernel(method)
        iterate(
            design.system,
            rule,
            observe=observe and (lambda: report(observe)),
            p=p,
            memory=memory,
            rounds=rounds,
            converged=converged,
            budgets=np.tile(problem.budgets, (len(p), 1)),
            allowances=allowances(design),
            scale=problem.scale(),
            steps_at_once=1.0 if observe else 32.0,
            **gains,
            **numbers,
        )
        return current()
