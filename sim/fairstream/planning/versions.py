"""The state of every file that a plan depends on, so that a job can tell whether it still holds."""

import hashlib
import os
import sys
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from fairstream.errors import FairstreamError
from fairstream.methods import user_files
from fairstream.planning.digest import PACKAGE, parsed
from fairstream.values import digest

_OURS = "fairstream:"
_QUICK_BYTES = 2**20


@dataclass(frozen=True)
class Versions:
    """A file's name is relative to the package or to the study, so that either can move."""

    files: dict[str, dict] = field(default_factory=dict)  # each one's digest, mark and kind
    groups: dict[str, list[str]] = field(default_factory=dict)  # by their digest
    _modules: dict[str, int] = field(
        default_factory=dict
    )  # how many were loaded at a group's check

    def add(self, base: Path, files: dict[Path, bool]) -> str:
        """Gives the digest of the files together. Each is code, or else data."""
        names = {_name(base, path): path for path in files}
        for name, path in names.items():
            if name not in self.files:
                state = {"mark": _mark(path), "digest": _digest(path, files[path])}
                self.files[name] = state | {"is_code": files[path]}
        group = digest(sorted((self._label(name), self.files[name]["digest"]) for name in names))
        self.groups[group] = sorted(names)
        return group

    def _label(self, name: str) -> str:
        """What a file counts under. Code outside the study's folder may lie anywhere."""
        if name.startswith("../") and (self.files[name]["is_code"] or name.endswith("/RECORD")):
            return "/".join(name.split("/")[-2:])
        return name

    def users_code(self, *groups: str | None) -> frozenset[str]:
        names = (name for group in groups if group for name in self.theirs(group))
        return frozenset(name for name in names if self.files[name]["is_code"])

    def theirs(self, group: str) -> list[str]:
        """The user's files among them."""
        return [name for name in self.groups[group] if not name.startswith(_OURS)]

    def states(self, group: str) -> set[tuple[str, str]]:
        return {(name, self.files[name]["digest"]) for name in self.groups.get(group, ())}

    def changed(self, base: Path, group: str) -> list[str]:
        """The group's files that are no longer what they were."""
        if group not in self.groups:
            return ["fairstream"]
        return [name for name in self.groups[group] if not self._holds(_path(base, name), name)]

    def require(self, base: Path, group: str) -> None:
        """Call it before a job's work, and again before its result is kept.

        Our own files are read once, so they need no new look until more is imported.
        """
        theirs = self.theirs(group)
        is_quick = self._modules.get(group) == len(sys.modules)
        names = theirs if is_quick else self.groups[group]
        if changed := [name for name in names if not self._holds(_path(base, name), name)]:
            raise FairstreamError(
                f"the code has changed since this run began, in {Path(changed[0]).name}. "
                "Run the study again."
            )
        self._modules[group] = len(sys.modules)
        known = {_path(base, name) for name in theirs}
        for path in user_files.run_by(known) - known:
            raise FairstreamError(
                f"{path} is loaded only in some calls, so an edit of it could go unnoticed. "
                "Import it at the top of your file."
            )

    def _holds(self, path: Path, name: str) -> bool:
        state = self.files[name]
        with suppress(OSError):
            return (
                _mark(path) == state["mark"] or _digest(path, state["is_code"]) == state["digest"]
            )
        return False


def _name(base: Path, path: Path) -> str:
    if path.is_relative_to(PACKAGE):
        return _OURS + path.relative_to(PACKAGE).as_posix()
    if path.is_relative_to(base):  # as it was typed, so that a link that is moved shows
        return path.relative_to(base).as_posix()
    return Path(os.path.relpath(path.parent.resolve() / path.name, base)).as_posix()


def _path(base: Path, name: str) -> Path:
    return PACKAGE / name.removeprefix(_OURS) if name.startswith(_OURS) else (base / name).resolve()


def _mark(path: Path) -> str:
    """Quick to find. While it stays, the digest does."""
    status = path.stat()
    if status.st_size > _QUICK_BYTES:
        return digest(status.st_size, status.st_mtime_ns, status.st_ctime_ns)
    return _digest(path, is_code=False)


def _digest(path: Path, is_code: bool) -> str:
    try:
        if is_code:
            return parsed(path).digest
    except (SyntaxError, ValueError):  # it will fail where it is imported
        pass
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:16]
