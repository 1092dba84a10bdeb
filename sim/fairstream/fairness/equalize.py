"""Apply a fairness rule to a finished design."""

from collections.abc import Callable

import numpy as np

from fairstream.fairness.forms import Observer, RuleForm
from fairstream.methods.catalogue import resolve
from fairstream.methods.record import Method
from fairstream.model.design import Design, changed
from fairstream.model.metrics import Metrics, measure
from fairstream.model.problem import Problem


def apply_rule(
    rule: Method[RuleForm], problem: Problem, design: Design, observe: Observer | None = None
) -> Design:
    return rule.form.run(rule, problem, changed(design, target_met=None), observe)


def target_met(rule: Method[RuleForm], metrics: Metrics) -> np.ndarray | None:
    """[trial, user], for a rule that has a target."""
    return rule.form.met(metrics, **rule.own_values) if rule.form.met else None


def equalize(
    H: np.ndarray, design: Design, *, rule: str | Callable, seed: int = 1, first_trial: int = 0
) -> Design:
    """The design after a fairness rule: a name, or your own.

    `seed` and `first_trial` give a rule that draws random numbers those of a study.

    >>> import fairstream as fs
    >>> H, U0 = fs.draw("(4x4,2)^3", trials=5)
    >>> design = fs.beamform(H, U0, algorithm="max_sinr", snr_db=10, stop="iter=16")
    >>> sinr = fs.sinr(H, fs.equalize(H, design, rule="dpca"))
    >>> np.allclose(sinr[..., 0], sinr[..., 1])
    True
    """
    problem, method = Problem.of(H, design, seed, first_trial), resolve("rule", rule)
    method.require(problem.system)
    fair = apply_rule(method, problem, design)
    if not method.form.met:
        return fair
    return changed(fair, target_met=target_met(method, measure(problem, fair)))
