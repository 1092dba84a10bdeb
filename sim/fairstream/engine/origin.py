"""Who made a shard, and from which commit."""

import platform
import socket
import subprocess
from contextlib import suppress
from datetime import UTC, datetime
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any


def repository(study: Path) -> dict[str, Any]:
    """The commit of the repository that holds the study. An untracked study makes it dirty."""

    def git(*arguments: str) -> str:
        command = "git", "--no-optional-locks", "--literal-pathspecs", *arguments
        return subprocess.run(
            command, cwd=study.parent, capture_output=True, check=True, timeout=30
        ).stdout.decode(errors="replace")

    with suppress(OSError, subprocess.SubprocessError):
        commit, edits = git("rev-parse", "HEAD").strip(), git("status", "--porcelain", "-uno")
        return {"commit": commit, "dirty": bool(edits or not git("ls-files", "--", study.name))}
    return {"commit": None, "dirty": None}


def now() -> str:
    return datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def signature() -> dict[str, str]:
    return {"finished": now()} | _machine()


@cache
def _machine() -> dict[str, str]:
    from fairstream.lanes.compiler import NAME

    processor = f"{platform.machine()} {NAME}"
    return {"host": socket.gethostname(), "processor": processor, "version": version("fairstream")}
