"""What a person must hear of Snakemake's log.

A log also holds whatever users' methods print, which may be gigabytes. It is read in blocks, and
only the messages are kept.
"""

import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from fairstream.errors import PREFIX, WARNING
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


class Log:
    """The part of a run's log that is written from now on."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.path = folder, folder / layout.LOG
        self.path.touch()
        self._start = self._relayed = self.path.stat().st_size
        self._earlier_job_logs = self._job_logs()
        self._warnings: set[str] = set()
        self._slurm_failures: dict[str, str] = {}  # Snakemake's words, and ours

    def relay(self) -> None:
        """Pass on new warnings, and Slurm's reasons, while the run goes on."""
        size = self.path.stat().st_size
        if size == self._relayed:
            return
        for block in _blocks(self.path, max(self._start, self._relayed - _OVERLAP_BYTES)):
            for warning in _messages(WARNING, block):
                self._warn(warning)
            for failure in _SLURM_FAILURE.finditer(block):
                if failure[0] not in self._slurm_failures:
                    self._slurm_failures[failure[0]] = self._explain(failure)
                    self._warn(self._slurm_failures[failure[0]])
            if "A Job preemption" in block:
                self._warn(_PREEMPTED)
        self._relayed = size

    def show(self) -> None:
        with self.path.open(encoding="utf-8", errors="replace") as file:
            file.seek(self._start)
            while text := file.read(_BLOCK_BYTES):
                print(text, end="")

    def cause(self) -> str:
        """Our jobs' own messages, or else Slurm's, or else the end of what Snakemake said."""
        if found := self.lines(PREFIX) or list(self._slurm_failures.values())[-3:]:
            return "\n".join(found)
        near_the_end = max(self._start, self.path.stat().st_size - _OVERLAP_BYTES)
        last_lines = next(_blocks(self.path, near_the_end), "").splitlines()[-25:]
        return "\n".join(["Snakemake stopped:", *(line[:300] for line in last_lines)])

    def lines(self, prefix: str) -> list[str]:
        """Those of ours, also from this run's jobs on other nodes."""
        starts = {self.path: self._start}
        for path, version in self._job_logs().items():
            if version != self._earlier_job_logs.get(path):
                starts[path] = 0
        found: dict[str, None] = {}
        for path, start in starts.items():
            for block in _blocks(path, start):
                found |= dict.fromkeys(_messages(prefix, block))
        return list(found)

    def _job_logs(self) -> dict[Path, tuple[int, int]]:
        """Their times only show a change. They give no order, since machines' clocks differ."""
        versions = {}
        for path in self.folder.glob(layout.JOB_LOG.format(name="*")):
            with suppress(OSError):
                status = path.stat()
                versions[path] = status.st_size, status.st_mtime_ns
        return versions

    def _warn(self, warning: str) -> None:
        if warning not in self._warnings:
            self._warnings.add(warning)
            print(WARNING + warning, file=sys.stderr)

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
