"""Jobs end with their run: the command, Snakemake and each job watch the one that started them."""

import os
import signal
import time
from contextlib import suppress
from itertools import chain, repeat
from threading import Thread

import psutil

_VARIABLE = "FAIRSTREAM_PARENT"
_POLL_SECONDS, _TIDYING_SECONDS = 0.1, 0.5


def parent() -> int | None:
    return int(os.environ[_VARIABLE]) if _VARIABLE in os.environ else None


def as_parent() -> dict[str, str]:
    """The environment in which a process, however many shells lie between, knows this one."""
    return {_VARIABLE: str(os.getpid())}


def end_with(process: int | None) -> None:
    """Send this process SIGTERM once that one has ended, which also covers its `kill -9`."""

    def watch() -> None:
        with suppress(psutil.NoSuchProcess):
            watched = psutil.Process(process)
            while watched.is_running() and watched.status() != psutil.STATUS_ZOMBIE:
                time.sleep(_POLL_SECONDS)
        os.kill(os.getpid(), signal.SIGTERM)

    if process:
        Thread(target=watch, daemon=True).start()


def stop_on_signals(*, with_children: bool) -> None:
    """Make SIGTERM act as Ctrl-C, on which Snakemake cancels a cluster's jobs.

    It only waits for local ones, so those are ended here.
    """

    def stop(*_: object) -> None:
        for number in signal.SIGINT, signal.SIGTERM:
            signal.signal(number, lambda *_: None)  # a second one would cut the cancelling short
        if with_children:
            Thread(target=_end_children, daemon=True).start()
        raise KeyboardInterrupt

    signal.signal(signal.SIGTERM, stop)
    if signal.getsignal(signal.SIGINT) is not signal.SIG_IGN:
        signal.signal(signal.SIGINT, stop)


def _end_children() -> None:
    """First they may tidy up. But a job inside a kernel cannot, and one may yet be starting."""
    for number in chain([signal.SIGINT], repeat(signal.SIGKILL)):
        for child in psutil.Process().children(recursive=True):
            with suppress(psutil.NoSuchProcess):
                child.send_signal(number)
        time.sleep(_TIDYING_SECONDS)
