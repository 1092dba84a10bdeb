"""A user's undecorated filter `f(H, U, p)`, or a class or object with `receive` and `transmit`."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fairstream.beamforming.batch_loop import alternate, follow
from fairstream.beamforming.forms import AlgorithmForm, Observer, algorithm_of
from fairstream.beamforming.stop import Stop
from fairstream.errors import FairstreamError
from fairstream.methods.guard import Guard, require_plain_call, require_plain_system
from fairstream.methods.record import Method
from fairstream.model.design import Design, changed
from fairstream.model.problem import Problem


@dataclass(frozen=True)
class Plain(AlgorithmForm):
    transmit: Callable | None

    def run(
        self, method: Method, problem: Problem, stop: Stop, observe: Observer | None = None
    ) -> Design:
        def filtered(guard: Guard, what: str, like: np.ndarray, *arrays: np.ndarray) -> np.ndarray:
            return guard.filters(
                what, guard.call(lambda some: method(*(x[some] for x in arrays))), like
            )

        def receive(problem: Problem, design: Design) -> Design:
            given = problem.H, design.precoders, design.powers
            V = filtered(Guard(method, problem), "V", design.receivers, *given)
            return changed(design, receivers=V)

        def by_reciprocity(problem: Problem, design: Design) -> Design:
            given = problem.H.conj().transpose(0, 2, 1, 4, 3), design.receivers, design.powers
            U = filtered(Guard(method, problem), "V (reverse)", design.precoders, *given)
            return changed(design, precoders=U)

        def by_own_step(problem: Problem, design: Design) -> Design:
            guard = Guard(method, problem, f"{method.name}.transmit")
            given = problem.H, design.precoders, design.receivers, design.powers
            step: Any = self.transmit
            U, p = guard.parts(
                guard.call(lambda some: step(*(x[some] for x in given), design.budget)), "U", "p"
            )
            U = guard.filters("U", U, design.precoders)
            return changed(design, precoders=U, powers=guard.powers(p, problem))

        transmit = by_own_step if self.transmit else by_reciprocity
        powers = (
            problem.start_powers if self.transmit else problem.setting.equal_split(len(problem.H))
        )
        return follow(alternate(receive, transmit, problem, powers), problem, stop, observe)


def adapt(given: Any) -> Method:
    if isinstance(given, type):
        try:
            given = given()
        except Exception as error:
            raise FairstreamError(f"cannot make a {given.__name__}(): {error}") from error
    receive, form = getattr(given, "receive", given), Plain(getattr(given, "transmit", None))
    method = algorithm_of(form, demands=(require_plain_system,), cost=200, steps=2000)(receive)
    require_plain_call(method, receive, "H", "U", "p")
    return method if receive is given else replace(method, name=type(given).__name__)
