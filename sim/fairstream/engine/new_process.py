"""A newly started Python, for a caller whose own process may hold anything.

It never runs users' code itself. Each call is made in a fork of it, so no call bears on another.
"""

import codecs
import os
import signal
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection, Pipe, wait
from typing import IO, Any, Self

from fairstream.startup import lean

if __name__ == "__main__":
    lean()  # before NumPy is imported

from fairstream import processes
from fairstream.errors import FairstreamError
from fairstream.plugins import objects

_POLL_SECONDS = 0.2


class NewProcess:
    """It starts with the first call. What that prints appears in the caller."""

    def __init__(self, environment: dict[str, str] | None = None) -> None:
        self.environment = os.environ | (environment or {})
        self.while_waiting: Callable[[], None] = lambda: None
        self._process: subprocess.Popen | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._process:
            with self._process, self._connection, suppress(ProcessLookupError):
                os.killpg(self._process.pid, signal.SIGKILL)

    def call(self, function: Callable[[], Any]) -> Any:
        """Gives its result, or raises its refusal."""
        request = objects.pickled(function, "a method of the study")
        if not self._process:
            self._start()
        try:
            self._connection.send_bytes(request)
            while not self._connection.poll():
                wait([self._connection, *self._decoders], _POLL_SECONDS)
                self._relay()
                self.while_waiting()
            result, error = self._connection.recv()
        except (EOFError, ConnectionError):
            raise FairstreamError("the process that runs your methods has ended") from None
        finally:
            self._relay()
        if error:
            raise error
        return result

    def _start(self) -> None:
        self._connection, theirs = Pipe()
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-u", "-m", __name__, str(theirs.fileno())],
                env=self.environment | processes.as_parent() | {"PYTHONIOENCODING": "utf-8"},
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                pass_fds=[theirs.fileno()],
                start_new_session=True,  # so that it ends as a whole, with any workers
            )
        self._decoders: dict[Any, codecs.IncrementalDecoder] = {}
        for pipe in self._process.stdout, self._process.stderr:
            self._decoders[pipe] = codecs.getincrementaldecoder("utf-8")("replace")

    def _relay(self) -> None:
        """Through `sys.stdout` and `sys.stderr`, which a notebook has replaced."""
        assert self._process
        pipes: list[IO[bytes]] = wait(self._decoders, 0)  # type: ignore[assignment]
        for pipe in pipes:
            stream = sys.stdout if pipe is self._process.stdout else sys.stderr
            stream.write(self._decoders[pipe].decode(os.read(pipe.fileno(), 2**20)))
            stream.flush()


def _serve(connection: Connection) -> None:
    import fairstream.engine.work  # noqa: F401  (once, and not in each fork)

    processes.end_with(processes.parent())
    with suppress(EOFError):
        while request := connection.recv_bytes():
            try:
                result = processes.in_child(lambda: objects.unpickled(request, "a method")())
                connection.send((result, None))
            except (FairstreamError, OSError) as error:
                connection.send((None, error))


if __name__ == "__main__":
    _serve(Connection(int(sys.argv[1])))
