"""A user's undecorated rule `f(H, U, V, p, P)`, which gives p or (U, V, p)."""

from collections.abc import Callable

from fairstream.fairness.own import OwnRule
from fairstream.methods.guard import Guard, require_plain_call, require_plain_system
from fairstream.methods.record import Method, declares
from fairstream.model.design import Design, changed
from fairstream.model.problem import Problem


class PlainRule(OwnRule):
    def apply(self, method: Method, problem: Problem, design: Design) -> Design:
        guard, arrays = Guard(method, problem), (design.precoders, design.receivers, design.powers)
        p = guard.call(lambda some: method(*(x[some] for x in (problem.H, *arrays)), design.budget))
        if isinstance(p, tuple):
            U, V, p = guard.parts(p, "U", "V", "p")
            U, V = guard.filters("U", U, design.precoders), guard.filters("V", V, design.receivers)
            design = changed(design, precoders=U, receivers=V)
        return changed(design, powers=guard.powers(p, problem))


def adapt(function: Callable) -> Method:
    method = declares("rule", PlainRule(), cost=200, demands=(require_plain_system,))(function)
    require_plain_call(method, function, "H", "U", "V", "p", "P")
    return method
