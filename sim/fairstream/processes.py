"""Child processes, and the locks between them.

Jobs end with their run, and users' code runs in a child, so that a crash can be named.
"""

import faulthandler
import gc
import inspect
import mmap
import multiprocessing
import os
import signal
import sys
import time
import traceback
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures.process import BrokenProcessPool, ProcessPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from itertools import chain, repeat
from multiprocessing.connection import Connection
from pathlib import Path
from tempfile import TemporaryFile
from threading import Event, Thread
from typing import Any, NamedTuple, TypeVar

import psutil

from fairstream.errors import WARNING, FairstreamError
from fairstream.libraries import is_library

_VARIABLE = "FAIRSTREAM_PARENT"
_POLL_SECONDS, _TIDYING_SECONDS = 0.1, 0.5
_NOTE_BYTES = 2000
_SLOW_SECONDS = 10
Result = TypeVar("Result")


class _Activity(NamedTuple):
    text: str
    began: float | None  # of a call of the user's


_activities: list[_Activity] = []
_notes: list[mmap.mmap] = []  # memory that a child shares with its parent: what it is doing
_warned: set[tuple] = set()
_calls: list[Callable[[], Any]] = []  # of a worker, which inherits them, so they need no pickling


def parent() -> int | None:
    return int(os.environ[_VARIABLE]) if _VARIABLE in os.environ else None


def as_parent() -> dict[str, str]:
    """The environment in which a process, however many shells lie between, knows this one."""
    return {_VARIABLE: str(os.getpid())}


class _Lifeline:
    """A thread that waits for the end of a process.

    It pauses while this process forks, since macOS may abort the child of one with threads.
    """

    def __init__(self, process: int) -> None:
        self._process, self._owner = process, os.getpid()
        os.register_at_fork(before=self._pause, after_in_parent=self._start)
        self._start()

    def _start(self) -> None:
        if os.getpid() == self._owner:  # a child inherits the hooks
            self._is_paused = Event()
            self._thread = Thread(target=self._wait, args=[self._is_paused], daemon=True)
            self._thread.start()

    def _pause(self) -> None:
        if os.getpid() == self._owner:
            self._is_paused.set()
            self._thread.join()

    def _wait(self, is_paused: Event) -> None:
        with suppress(psutil.NoSuchProcess):
            watched = psutil.Process(self._process)
            while watched.is_running() and watched.status() != psutil.STATUS_ZOMBIE:
                if is_paused.wait(_POLL_SECONDS):
                    return
        os.kill(os.getpid(), signal.SIGTERM)


def end_with(process: int | None) -> None:
    """Send this process SIGTERM once that one has ended, which also covers its `kill -9`."""
    if process:
        _Lifeline(process)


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


@contextmanager
def doing(activity: str, *, is_users: bool = False) -> Iterator[None]:
    """Say what to blame if the process ends or hangs within the block. Blocks nest."""
    _activities.append(_Activity(activity, time.monotonic() if is_users else None))
    _tell_parent()
    try:
        yield
    finally:
        _activities.pop()
        _tell_parent()


def _tell_parent() -> None:
    if _notes:
        text = ": ".join(each.text for each in _activities).encode(errors="replace")
        _notes[-1][:] = text[:_NOTE_BYTES].ljust(_NOTE_BYTES, b"\0")


@contextmanager
def naming_slow_calls() -> Iterator[None]:
    """Say which of the user's methods is running, once it has been silent for long."""
    stream, has_ended, named = sys.stderr, Event(), set()

    def watch() -> None:
        while not has_ended.wait(1):
            for text, began in list(_activities):
                if began and time.monotonic() - began > _SLOW_SECONDS and text not in named:
                    named.add(text)
                    print(
                        f"{WARNING}{text} has run for {_SLOW_SECONDS} s without returning or "
                        "yielding. If it should be quicker, look for a loop that has no `yield`.",
                        file=stream,
                        flush=True,
                    )

    watcher = Thread(target=watch, daemon=True)
    watcher.start()
    try:
        yield
    finally:
        has_ended.set()
        watcher.join()


def in_child(
    function: Callable[[], Result], while_waiting: Callable[[], None] = lambda: None
) -> Result:
    """Call it in a fork of this process, and pass on its result or its refusal."""
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    with receiver, mmap.mmap(-1, _NOTE_BYTES) as note:
        child = context.Process(target=_serve, args=(function, sender, note))
        child.start()
        sender.close()
        try:
            outcome = _outcome(child, receiver, while_waiting)
        except BaseException:
            child.kill()
            raise
        finally:
            child.join()
        if outcome is None:
            activity = note[:].rstrip(b"\0").decode(errors="replace") or "a job"
            raise FairstreamError(f"{activity} {_how_it_ended(child.exitcode or 0)}")
    result, error = outcome
    if error:
        raise error
    return result


def _outcome(child: Any, receiver: Connection, while_waiting: Callable[[], None]) -> tuple | None:
    """The child's own workers may hold the pipe open after its end, so that is no sign of it."""
    while not receiver.poll(_POLL_SECONDS) and child.is_alive():
        while_waiting()
    with suppress(EOFError):
        if receiver.poll():
            return receiver.recv()
    return None


def _serve(function: Callable[[], Any], sender: Connection, note: mmap.mmap) -> None:
    gc.freeze()  # the parent's garbage may own threads, and freeing it here would crash
    _notes.append(note)
    _activities.clear()
    end_with(multiprocessing.parent_process().pid)  # type: ignore[union-attr]
    # A forked process would fork its own workers too, whatever this Python's default is.
    multiprocessing.set_start_method(None, force=True)
    faulthandler.enable(sys.__stderr__ or sys.stderr, all_threads=False)
    if os.environ.get("PYTHONBREAKPOINT") != "0":
        sys.breakpointhook = _refuse_breakpoint
    warnings.showwarning = _warn_briefly
    try:
        sender.send((function(), None))
    except FairstreamError as error:
        error.traceback = error.traceback or users_traceback(error)
        sender.send((None, error))
    except OSError as error:
        sender.send((None, error))
    finally:
        # Python would wait for the idle workers of a pool that a method keeps, as joblib does.
        for worker in multiprocessing.active_children():
            worker.terminate()


def side_by_side(calls: Sequence[Callable[[], Result]], cores: int) -> list[Result]:
    """Their results, in order. On several cores, forks of this process take the calls in turn."""
    if min(cores, len(calls)) <= 1:
        return [call() for call in calls]
    others = multiprocessing.active_children()
    context = multiprocessing.get_context("fork")
    with ProcessPoolExecutor(min(cores, len(calls)), context, _become_worker, (calls,)) as pool:
        try:
            return list(pool.map(_make_call, range(len(calls))))
        except BaseException as error:
            for worker in {*multiprocessing.active_children()} - {*others}:
                worker.kill()
            if isinstance(error, BrokenProcessPool):
                raise FairstreamError(f"a worker {_how_it_ended(-signal.SIGKILL)}") from None
            raise


def _become_worker(calls: Sequence[Callable[[], Any]]) -> None:
    gc.freeze()
    _calls[:] = calls
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent ends its workers
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    end_with(os.getppid())


def _make_call(number: int) -> Any:
    return _calls[number]()


def _refuse_breakpoint(*arguments: object, **settings: object) -> None:
    raise RuntimeError(
        "breakpoint() has no terminal here. To debug, use `fairstream try STUDY`, or pass the "
        "method itself to fs.run on one core"
    )


def _warn_briefly(
    message: Warning | str,
    category: type[Warning],
    filename: str,
    lineno: int,
    file: Any = None,
    line: Any = None,
) -> None:
    """One line for each place in the user's code, in the form that `fairstream run` passes on."""
    for frame, number in traceback.walk_stack(inspect.currentframe()):
        if frame.f_code is _serve.__code__:  # the rest is the parent's
            break
        if not is_library(frame.f_code.co_filename):
            place = f"{Path(frame.f_code.co_filename).name}, line {number}"
            if (place, category) not in _warned:
                _warned.add((place, category))
                text = " ".join(str(message).split())
                print(f"{WARNING}{place}: {category.__name__}: {text}", file=sys.stderr)
            return
    if category is UserWarning and Path(filename).is_relative_to(Path(__file__).parent):
        print(f"{WARNING}{message}", file=sys.stderr)
    else:
        sys.stderr.write(warnings.formatwarning(message, category, filename, lineno))


def users_traceback(error: FairstreamError) -> str:
    """Of the exception that caused the error, from the user's first frame on."""
    cause: BaseException | None = error
    while cause:
        frames = cause.__traceback__
        while frames and is_library(frames.tb_frame.f_code.co_filename):
            frames = frames.tb_next
        if frames:
            return "".join(traceback.format_exception(type(cause), cause, frames))
        cause = cause.__cause__
    return ""


def _how_it_ended(code: int) -> str:
    if code == -signal.SIGKILL:
        return "was killed, most likely for using too much memory. Use less, or give the job more."
    if code < 0:
        return f"crashed: {signal.strsignal(-code)}."
    return f"ended its process with the exit code {code}."


def why_no_flock(folder: Path) -> str | None:
    """The system's reason, if files in this folder cannot be locked.

    There, filelock raises NotImplementedError, waits for ever, or takes a lock that outlives a
    `kill -9`, depending on its version. So the file system is asked first.
    """
    folder.mkdir(parents=True, exist_ok=True)
    if sys.platform == "win32":
        return None
    import fcntl

    with TemporaryFile(dir=folder) as probe:
        try:
            fcntl.flock(probe.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            return error.strerror
    return None


def lock_if_possible(path: Path, timeout: float = -1) -> AbstractContextManager[object]:
    """A lock that only saves repeated work, so that jobs can do without it."""
    from filelock import FileLock

    if why_no_flock(path.parent):
        return nullcontext()
    return FileLock(path, timeout=timeout)
