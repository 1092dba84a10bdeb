"""What a person must hear of Snakemake's log."""

import re
import sys
from contextlib import suppress
from pathlib import Path

from fairstream.errors import PREFIX, WARNING
from fairstream.storage import layout

_SLURM = re.compile(
    r"SLURM-job '(?P<job>\w+)' failed.*?status is: '\w+'|SLURM sbatch failed.*?'\.$", re.M | re.S
)
_PREEMPTED = (
    "Slurm has preempted a job. If your site requeues such jobs, wait. If it cancels them, this "
    "run would wait for ever: stop it and run again. Finished shards are kept."
)


class Log:
    """The part of a run's log that is written from now on."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.path, self.text = folder, folder / layout.LOG, ""
        self.path.touch()
        status = self.path.stat()
        self._place, self._began, self._said = status.st_size, status.st_mtime_ns, set[str]()

    def relay(self) -> None:
        """Pass on new warnings, and Slurm's reasons, while the run goes on."""
        with self.path.open("rb") as file:
            file.seek(self._place)
            whole_lines = file.read().rpartition(b"\n")
        self._place += len(new := whole_lines[0] + whole_lines[1])
        self.text += (text := new.decode(errors="replace"))
        preempted = [_PREEMPTED] * ("A Job preemption" in text)
        for warning in *_ours(WARNING, text), *self._slurms(text), *preempted:
            if warning not in self._said:
                self._said.add(warning)
                print(WARNING + warning, file=sys.stderr)

    def cause(self) -> str:
        """Our jobs' own messages, or else Slurm's, or else the end of what Snakemake said."""
        last = (line[:300] for line in self.text.splitlines()[-25:])
        found = self.lines(PREFIX) or self._slurms(self.text)[-3:]
        return "\n".join(found or ["Snakemake stopped:", *last])

    def lines(self, prefix: str) -> list[str]:
        """Those of ours, also from this run's jobs on other nodes."""
        texts = [self.text]
        for path in self.folder.glob(layout.JOB_LOG.format(name="*")):
            with suppress(OSError):
                if path.stat().st_mtime_ns >= self._began:
                    texts.append(path.read_text(errors="replace"))
        return _ours(prefix, "\n".join(texts))

    def _slurms(self, text: str) -> list[str]:
        """Each failure, with what the node first said of it."""
        found = []
        for failure in _SLURM.finditer(text):
            paths = self.folder.glob(f".snakemake/slurm_logs/**/{failure['job']}.log")
            logs = "".join(path.read_text(errors="replace") for path in paths)
            said = re.findall(r"slurmstepd\S*: error: (.+)", logs)[:1]
            found.append(" ".join(": ".join([failure[0], *said]).split()))
        return list(dict.fromkeys(found))


def _ours(prefix: str, text: str) -> list[str]:
    lines = (line.partition(prefix)[2] for line in text.splitlines() if prefix in line)
    return list(dict.fromkeys(lines))
