"""The loop of the rules that need the channels in every step."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fairstream.fairness.forms import Observer, RuleForm, with_verdict
from fairstream.fairness.spending import Spending
from fairstream.lanes.array import Array
from fairstream.lanes.numbers import Mask, where
from fairstream.methods.lanes import Compiled, for_kernel
from fairstream.methods.record import Method, declares
from fairstream.model.design import Design, copied
from fairstream.model.network import Network, launch
from fairstream.model.problem import Problem


@dataclass(frozen=True)
class OnNetwork(RuleForm):
    memory: int = 1  # numbers that it keeps for each stream between steps

    def run(
        self, method: Method, problem: Problem, design: Design, observe: Observer | None = None
    ) -> Design:
        design, (rule, numbers) = copied(design), for_kernel(method)
        rounds, converged = np.zeros((2, len(problem.H)))
        launch(
            _iterate,
            problem,
            design,
            rule,
            updates=("U", "V", "p", "memory", "rounds", "converged"),
            observe=observe and (lambda: observe(with_verdict(design, rounds, converged), None)),
            memory=np.zeros((len(rounds), self.memory, design.system.stream_mask.size)),
            rounds=rounds,
            converged=converged,
            **numbers,
        )
        return with_verdict(design, rounds, converged)


def _iterate(network: Network, rule: Compiled, converged: Array, **state: Any) -> Mask:
    step = rule.bound(state)
    done, met = step(network, Spending(network.system, network.p, network.budgets, **state))
    converged.set(where(met, 1, 0))
    return done


def network_rule(
    memory: int = 1, met: Callable | None = None, **abilities: Any
) -> Callable[[Callable], Method]:
    """For `f(network, spending)`, which makes one step and gives the masks (done, converged)."""
    return declares("rule", OnNetwork(met, memory=memory), **abilities)
