"""What a person must hear of a run's log.

A log also holds whatever users' methods print, which may be gigabytes. It is read in blocks, and
only the messages are kept.
"""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path

from fairstream.errors import IN_YOUR_CODE, PREFIX, WARNING, FairstreamError
from fairstream.storage import layout

_BLOCK_BYTES = 2**20
_OVERLAP_BYTES = 2**16  # so that a message that one block cuts is whole in the next

_SLURM_FAILURE = re.compile(
    r"Error in rule (?P<rule>\w+):\s+message: (?P<message>"
    r"SLURM-job '(?P<job>\w+)' failed[^\n]*?status is: '(?P<status>\w+)'"
    r"|SLURM sbatch failed.*?'\.(?=\n)"
    r"|Job submission failed[^\n]*(?=\n))",
    re.DOTALL,
)
# Older versions of Slurm begin the line with the program's name, and newer ones with the time.
_NODE_ERROR = re.compile(r"(?:slurmstepd\S*:|\[[^\[\]\n]+\]) error: (.+)\n")
_REMEDIES = {
    "TIMEOUT": "For more time, add --set-resources {rule}:runtime=MINUTES",
    "OUT_OF_MEMORY": "For more memory, add --set-resources {rule}:mem_mb=MEGABYTES",
}
_PREEMPTED = (
    "Slurm has preempted a job. If your site requeues such jobs, wait. If it cancels them, this "
    "run would wait for ever: stop it and run again. Finished shards are kept."
)


_TRACEBACK = re.compile(f"{IN_YOUR_CODE}(.*?){PREFIX}", re.DOTALL)


class Log:
    """The log of one run, which starts empty. `say` shows a line to the user."""

    def __init__(self, folder: Path, say: Callable[[str], None]) -> None:
        self.folder, self.path, self._say = folder, folder / layout.LOG, say
        self.path.write_bytes(b"")
        self._relayed = 0
        self._earlier_job_logs = self._job_logs()
        self._warnings: set[str] = set()
        self._slurm_failures: dict[str, str] = {}  # Snakemake's words, and ours

    def relay(self) -> None:
        """Pass on new warnings, and Slurm's reasons, while the run goes on."""
        size = self.path.stat().st_size
        if size == self._relayed:
            return
        for block in _blocks(self.path, max(0, self._relayed - _OVERLAP_BYTES)):
            for warning in _messages(WARNING, block):
                self._warn(warning)
            for failure in _SLURM_FAILURE.finditer(block):
                if failure[0] not in self._slurm_failures:
                    self._slurm_failures[failure[0]] = self._explain(failure)
                    self._warn(self._slurm_failures[failure[0]])
            if "A Job preemption" in block:
                self._warn(_PREEMPTED)
        self._relayed = size

    def error(self) -> FairstreamError:
        """Why the run failed, with the first traceback of the user's code."""
        error = FairstreamError(f"{self._cause()}\nThe whole log: {self.path}")
        for block in self._all_blocks():
            if found := _TRACEBACK.search(block):
                error.traceback = found[1]
                break
        return error

    def lines(self, prefix: str) -> list[str]:
        found: dict[str, None] = {}
        for block in self._all_blocks():
            found |= dict.fromkeys(_messages(prefix, block))
        return list(found)

    def relay_from_nodes(self) -> None:
        """On a cluster, jobs write their warnings only to their own logs."""
        for warning in self.lines(WARNING):
            self._warn(warning)

    def _cause(self) -> str:
        """Our jobs' own messages, or else Slurm's, or else the end of the log."""
        if found := self.lines(PREFIX) or list(self._slurm_failures.values())[-3:]:
            return "\n".join(found)
        near_the_end = max(0, self.path.stat().st_size - _OVERLAP_BYTES)
        last_lines = next(_blocks(self.path, near_the_end), "").splitlines()[-25:]
        return "\n".join(["the run stopped:", *(line[:300] for line in last_lines)])

    def _all_blocks(self) -> Iterator[str]:
        """Also of this run's jobs on other nodes."""
        yield from _blocks(self.path)
        for path, version in self._job_logs().items():
            if version != self._earlier_job_logs.get(path):
                yield from _blocks(path)

    def _job_logs(self) -> dict[Path, tuple[int, int]]:
        """Their times only show a change. They give no order, since machines' clocks differ."""
        versions = {}
        for path in self.folder.glob(layout.JOB_LOG.format(name="**/*")):
            with suppress(OSError):
                status = path.stat()
                versions[path] = status.st_size, status.st_mtime_ns
        return versions

    def _warn(self, warning: str) -> None:
        if warning not in self._warnings:
            self._warnings.add(warning)
            self._say(WARNING + warning)

    def _explain(self, failure: re.Match[str]) -> str:
        text = f"in rule {failure['rule']}, {' '.join(failure['message'].split())}"
        if reason := self._node_error(failure["job"]):
            text += f": {reason}"
        if remedy := _REMEDIES.get(failure["status"]):
            text += f". {remedy.format(rule=failure['rule'])}"
        return text

    def _node_error(self, job: str | None) -> str | None:
        """What the node first said of this job."""
        for path in self.folder.glob(f".snakemake/slurm_logs/**/{job}.log"):
            for block in _blocks(path):
                if error := _NODE_ERROR.search(block):
                    return error[1].strip()
        return None


def _blocks(path: Path, start: int = 0) -> Iterator[str]:
    """The text from this byte on, in blocks that overlap. Another run may remove the file."""
    with suppress(FileNotFoundError), path.open("rb") as file:
        file.seek(start)
        block = b""
        while new := file.read(_BLOCK_BYTES):
            block = block[-_OVERLAP_BYTES:] + new
            yield block.decode(errors="replace")


def _messages(prefix: str, text: str) -> list[str]:
    """The rest of each finished line that has this prefix."""
    return re.findall(f"{re.escape(prefix)}(.*)\n", text)
