"""The shard file: some parts of one cell, over a range of trials.

record          JSON: its name, its parts, facts of its making, and statistics that add
<part>          the part's rows, if they are kept
design/<name>   the designs, if they are kept, and `design_arrays/<name>` their further variables
"""

import json
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from fairstream.model.design import Design, assembled, changed, per_trial
from fairstream.model.problem import NamedArrays
from fairstream.model.setting import Setting
from fairstream.storage import hdf5
from fairstream.storage.files import DamagedFile
from fairstream.storage.moments import Moments

_ROWS_AT_ONCE = 2**13
_CHUNK_BYTES = 2**18


class ShardFile:
    def __init__(self, file: h5py.File, record: dict[str, Any]) -> None:
        self._file, self._first_rows = file, dict[str, np.ndarray]()
        self.array_names: set[str] = set()  # of those that were appended
        self.name: str = record["name"]
        self.parts: dict[str, Any] = record["parts"]
        self.facts: dict[str, Any] = record["facts"]
        self._moments: dict[str, dict[str, list]] = record["moments"]

    def length(self, name: str) -> int:
        return len(self._first_rows[name] if name in self._first_rows else self._file.get(name, ()))

    def append(self, name: str, rows: np.ndarray, first: int = 0) -> None:
        """Zeros fill any gap before the row `first`.

        Most shards are written at one go, which needs no chunks. So the first rows wait.
        """
        if not len(rows):
            return
        self.array_names.add(name)
        gap = first - self.length(name) if first else 0
        if gap:
            rows = np.concatenate([np.zeros((gap, *rows.shape[1:]), rows.dtype), rows])
        if (held := self._first_rows.pop(name, None)) is not None:
            inner = held.shape[1:]
            chunks = min(max(_CHUNK_BYTES // held[:1].nbytes, 1), max(len(held), 32)), *inner
            self._file.create_dataset(name, data=held, maxshape=(None, *inner), chunks=chunks)
        if name in self._file:
            table = self._file[name]
            table.resize(len(table) + len(rows), axis=0)
            table[-len(rows) :] = rows
        else:
            self._first_rows[name] = rows.copy()

    def rows(self, name: str) -> Iterator[np.ndarray]:
        table = self._file.get(name, ())
        for first in range(0, len(table), _ROWS_AT_ONCE):
            yield table[first : first + _ROWS_AT_ONCE]

    def arrays(self, part: str, positions: Any) -> dict[str, np.ndarray]:
        return {name: table[positions] for name, table in self._file.get(part, {}).items()}

    def keep_moments(self, part: str, moments: dict[str, Moments]) -> None:
        self._moments[part] = {name: each.to_json() for name, each in moments.items()}

    def moments(self, part: str) -> dict[str, Moments]:
        return {name: Moments.from_json(x) for name, x in self._moments.get(part, {}).items()}


def added(total: dict[str, Moments], more: dict[str, Moments]) -> dict[str, Moments]:
    return total | {name: total[name] + new if name in total else new for name, new in more.items()}


@contextmanager
def writing(folder: Path, name: str, parts: dict[str, Any]) -> Iterator[ShardFile]:
    with hdf5.writing(folder / name) as file:
        record = {"name": name, "parts": parts, "facts": {}, "moments": {}}
        shard = ShardFile(file, record)
        yield shard
        file.update(shard._first_rows, record=np.bytes_(json.dumps(record) + "\0"))
        for array in shard.array_names:
            hdf5.name_axes(file[array], _axes_of(array))


@contextmanager
def reading(folder: Path, name: str) -> Iterator[ShardFile]:
    with hdf5.reading(folder / name) as file:
        record = json.loads(file["record"][()]) if "record" in file else {}
        if record.get("name") != name:  # a whole file, but copied from another name
            raise DamagedFile(folder / name)
        yield ShardFile(file, record)


def damage(folder: Path, names: Iterable[str]) -> Iterator[DamagedFile]:
    """What is wrong with these shards."""
    for name in names:
        try:
            with reading(folder, name):
                pass
        except DamagedFile as error:
            yield error


_GROUP, _VARIABLES = "design", "design_arrays"
_SYMBOLS = {"precoders": "U", "receivers": "V", "powers": "p"}
_DESIGN_AXES = {
    "U": "trial user M stream",
    "V": "trial user N stream",
    "p": "trial user stream",
    "target_met": "trial user",
}


def _axes_of(array: str) -> str:
    group, _, name = array.partition("/")
    if group == _GROUP:
        return _DESIGN_AXES.get(name, "trial")
    return "trial" if group == _VARIABLES else "row column"


def write_designs(shard: ShardFile, design: Design, starts: np.ndarray) -> None:
    for name, array in (per_trial(design) | {"start": starts}).items():
        shard.append(f"{_GROUP}/{_SYMBOLS.get(name, name)}", array)
    for name, array in design.arrays.items():
        shard.append(f"{_VARIABLES}/{name}", array, first=shard.length(f"{_GROUP}/U") - len(array))


def read_designs(shard: ShardFile, setting: Setting, positions: Any) -> tuple[Design, np.ndarray]:
    arrays = shard.arrays(_GROUP, positions)
    design, starts = assembled(setting, *map(arrays.pop, _SYMBOLS.values())), arrays.pop("start")
    variables = NamedArrays(design.arrays.title, shard.arrays(_VARIABLES, positions))
    for name, array in variables.items():  # the last trials may all have failed
        missing = np.zeros((len(starts) - len(array), *array.shape[1:]), array.dtype)
        variables[name] = np.concatenate([array, missing])
    return changed(design, arrays=variables, **arrays), starts
