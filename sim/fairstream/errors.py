"""The exceptions that stand for bad input, as opposed to a fault in fairstream."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

PREFIX = "fairstream: error: "
WARNING = "fairstream: warning: "
NOTE = "fairstream: note: "
IN_YOUR_CODE = "fairstream: in your code:\n"  # heads a traceback


class FairstreamError(ValueError):
    """Input that cannot be used. The message names the cause and the place.

    >>> import fairstream as fs
    >>> fs.draw("(2x2,1)^0", trials=1)
    Traceback (most recent call last):
    fairstream.errors.FairstreamError: a system has 1 to 512 users
    """

    traceback = ""  # of the user's exception behind it, as text, which can cross processes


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
        raise FairstreamError(f"{place}: {error}") from error.__cause__


def joined(errors: Sequence[FairstreamError]) -> FairstreamError:
    """One error with every message, and with the first one's cause."""
    error = FairstreamError(f"\n{PREFIX}".join(dict.fromkeys(map(str, errors))))
    error.__cause__, error.traceback = errors[0].__cause__, errors[0].traceback
    return error


def as_printed(error: FairstreamError | OSError) -> str:
    """What a process says as it ends with this error."""
    if isinstance(error, FairstreamError) and error.traceback:
        return f"{IN_YOUR_CODE}{error.traceback}{PREFIX}{error}"
    return f"{PREFIX}{error}"
