"""Precoders that were made elsewhere, as by a trained network."""

from pathlib import Path

from fairstream.errors import FairstreamError
from fairstream.model.design import Design
from fairstream.model.problem import Problem
from fairstream.model.system import System
from fairstream.plugins.guard import Guard
from fairstream.plugins.record import Method
from fairstream.solvers.solver import Precoding, solved_by


def _enough_trials(method: Method, system: System, trials: int) -> None:
    from fairstream.channels.files import open_precoders

    if (found := len(open_precoders(system=system, **method.values))) < trials:
        path = method.settings["path"]
        raise FairstreamError(f"{path} has the precoders of {found:,} trials, not of {trials:,}")


@solved_by(Precoding(), requires=(_enough_trials,))
def from_file(
    problem: Problem,
    start: Design,
    *,
    path: Path,
    variable: str | None = None,
    axes: str | None = None,
    allow_zeros: bool = False,
) -> Design:
    """F[trial, user, M, stream] is read from a file. A column's squared length is its power."""
    from fairstream.channels.files import open_precoders

    F = open_precoders(path, problem.system, variable, axes, allow_zeros).read(problem.span)
    guard = Guard(f"from_file({path.name})", problem)
    return guard.design(F[problem.trials - problem.span.start], problem)
