"""The digest of everything that a result depends on, beyond the keys of its study.

Each *entry* has a name: a file's path, a folder's path with a final slash, or `$NAME` for an
environment variable. Paths start at the package or at the study, so that either can move.
"""

from __future__ import annotations

import os
import sys
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cache, cached_property
from pathlib import Path
from typing import Any, TypedDict

from fairstream.engine.digests import parsed
from fairstream.errors import FairstreamError
from fairstream.libraries import PACKAGE, is_record, record_digest
from fairstream.storage import layout
from fairstream.values import checksum, digest

OURS, VARIABLE = "fairstream:", "$"
WORKING_FOLDER = "$(working folder)"  # where a method's relative paths start
_MISSING = "missing"
_QUICK_BYTES = 2**20


class UsersCode(TypedDict):
    """What the study says of the user's methods in a group."""

    methods: list[str]  # those given as file.py:name
    run: str  # a new token in each run if one is a Python object, whose changes nothing shows
    given: list[str]  # the entries that the study names
    texts: list[str]  # among their parameters, which may name files too


class Record(TypedDict):
    """What one of the user's methods reads. See `records`."""

    read: list[str]  # in its first few trials
    digests: dict[str, str]  # at that time
    read_later: list[str]  # by jobs
    written: list[str]


@dataclass
class Versions:
    base: Path  # the study's folder
    results: Path
    working_folder: str = "."  # from `base`
    files: dict[str, dict] = field(default_factory=dict)  # each entry's digest and mark
    groups: dict[str, list[str]] = field(default_factory=dict)  # of entries, by their digest
    users: dict[str, UsersCode] = field(default_factory=dict)  # by group
    records: dict[str, Record] = field(default_factory=dict)  # by method

    def __post_init__(self) -> None:
        self._checked: dict[str, int] = {}  # how many modules were loaded at an entry's last check

    def to_json(self) -> dict[str, Any]:
        keys = "working_folder", "files", "groups", "users", "records"
        return {key: getattr(self, key) for key in keys}

    def name_of(self, path: Path) -> str:
        if str(path).startswith(f"{PACKAGE}/"):
            return OURS + str(path).removeprefix(f"{PACKAGE}/")
        if is_record(path) and not path.is_relative_to(self.base):  # it stays if the study moves
            return str(path)
        if path.is_relative_to(self.base):  # as it was typed, so that a link that is moved shows
            name = path.relative_to(self.base).as_posix()
        else:
            name = os.path.relpath(path.parent.resolve() / path.name, self.base)
        if name.startswith((OURS, VARIABLE)):
            name = f"./{name}"
        return f"{name}/" if path.is_dir() else name

    def path_of(self, name: str) -> Path:
        if name.startswith(OURS):
            return PACKAGE / name.removeprefix(OURS)
        return (self.base / name).resolve()

    def digest_of(self, name: str) -> str:
        """As it was when this was first asked."""
        if name not in self.files:
            self.files[name] = {"mark": self._mark(name), "digest": self._digest(name)}
        return self.files[name]["digest"]

    def add(self, names: Iterable[str], users: UsersCode | None = None) -> str:
        """Gives the digest of these entries together."""
        names = sorted(set(names))
        content: list[Any] = [sorted((_label(name), self.digest_of(name)) for name in names)]
        if users:
            content += [users["methods"], users["run"], users["texts"]]
        group = digest(*content)
        self.groups[group] = names
        if users:
            self.users[group] = users
        return group

    def methods_of(self, group: str) -> list[str]:
        """Those of the user's that are given by their files."""
        return self.users[group]["methods"] if group in self.users else []

    def states(self, group: str) -> set[tuple[str, str]]:
        return {(name, self.files[name]["digest"]) for name in self.groups.get(group, ())}

    def changed(self, group: str) -> list[str]:
        """The group's entries that are no longer what they were."""
        if group not in self.groups:
            return ["fairstream"]
        return [name for name in self.groups[group] if not self._holds(name)]

    def require(self, group: str) -> None:
        """Call it before a job's work, and again before its result is kept."""
        modules = len(sys.modules)
        for name in self.groups[group]:
            if name.startswith(VARIABLE):
                self._require_variable(name)
                continue
            # Python reads a module once, so it needs no new check until more is imported.
            if self._checked.get(name) == modules:
                continue
            if not self._holds(name):
                raise FairstreamError(
                    f"{short_name(name)} has changed since this run began. Run the study again."
                )
            if name.startswith(OURS) or is_record(Path(name)):
                self._checked[name] = modules

    def is_result(self, path: Path) -> bool:
        """Whether a run makes this file or folder."""
        return self.results.is_relative_to(path) or any(map(path.is_relative_to, self._outputs))

    @cached_property
    def _outputs(self) -> list[Path]:
        names = *layout.RESERVED, layout.LOG, layout.README, layout.SET_ASIDE
        return [self.results / name for name in names]

    def _require_variable(self, name: str) -> None:
        """A scheduler may give each job its own value, as of a GPU's number. It may not drop it."""
        is_dropped = self._digest(name) == _MISSING and self.files[name]["digest"] != _MISSING
        if is_dropped and name not in self._checked:
            raise FairstreamError(
                f"your code reads {name}, and this job was not given it. Have the scheduler "
                "export the environment, as `qsub -V` does."
            )
        self._checked[name] = 0

    def _holds(self, name: str) -> bool:
        state = self.files[name]
        return self._mark(name) == state["mark"] or self._digest(name) == state["digest"]

    def _mark(self, name: str) -> str:
        """A cheap check for changes. A file is parsed or hashed again only if this differs."""
        if name.startswith(VARIABLE) or name.endswith("/"):
            return self._digest(name)
        path = self.path_of(name)
        try:
            status = path.stat()
            if status.st_size > _QUICK_BYTES:
                return digest(status.st_size, status.st_mtime_ns, status.st_ctime_ns)
            return checksum(path)
        except OSError:
            return _MISSING

    def _digest(self, name: str) -> str:
        if name == WORKING_FOLDER:
            return digest(self.working_folder)
        if name.startswith(VARIABLE):
            value = os.environ.get(name.removeprefix(VARIABLE))
            return _MISSING if value is None else digest(value)
        try:
            if name.endswith("/"):
                return digest(self._listing(self.path_of(name)))
            return _file_digest(self.path_of(name))
        except OSError:
            return _MISSING

    def _listing(self, folder: Path) -> list[str]:
        written = {self.path_of(name) for each in self.records.values() for name in each["written"]}
        return [x.name for x in visible_in(folder) if x not in written and not self.is_result(x)]


def visible_in(folder: Path) -> list[Path]:
    """Without what a file manager or Python leaves there."""
    return sorted(x for x in folder.iterdir() if x.name[0] != "." and x.name != "__pycache__")


def short_name(name: str) -> str:
    """For a message.

    >>> short_name("../site-packages/torch-2.6.0.dist-info/RECORD"), short_name("lib/helper.py")
    ('the library torch', 'helper.py')
    """
    path = Path(name.removeprefix(OURS))
    if name == WORKING_FOLDER:
        return "the working folder"
    if name.endswith("/"):
        return f"the list of files in {name}"
    return f"the library {path.parent.name.partition('-')[0]}" if is_record(path) else path.name


@cache
def _label(name: str) -> str:
    """What an entry counts under. Code outside the study's folder may lie anywhere."""
    if is_record(Path(name)) or (name.startswith("../") and name.endswith(".py")):
        return "/".join(name.split("/")[-2:])
    return name


def _file_digest(path: Path) -> str:
    if is_record(path):
        return record_digest(path)
    if path.suffix == ".py" and (source := parsed(path)):
        return source.digest
    return checksum(path)
