"""The exceptions that stand for bad input, as opposed to a fault in fairstream."""

from collections.abc import Iterator
from contextlib import contextmanager

PREFIX = "fairstream: error: "
WARNING = "fairstream: warning: "
NOTE = "fairstream: note: "


class FairstreamError(ValueError):
    """Input that cannot be used. The message names the cause and the place."""


class TrialError(FairstreamError):
    """A method went wrong on one trial."""

    def __init__(self, function: str, trial: int, problem: str) -> None:
        super().__init__(function, trial, problem)

    def __str__(self) -> str:
        return "{} failed on trial {}: {}".format(*self.args)


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put the place in front of an error's message."""
    try:
        yield
    except FairstreamError as error:
        raise FairstreamError(f"{place}: {error}") from None
