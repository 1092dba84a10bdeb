"""The shard file: what one job found.

    moments/<name>/{count,sums,scatter}   statistics that add
    rows/<name>                           [row, column]: trials, errors and traces

A name starts with the number of its rule in the cell.
"""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import h5py
import numpy as np

from fairstream.storage import hdf5
from fairstream.storage.files import DamagedFile
from fairstream.storage.moments import Moments

_ROWS_AT_ONCE = 2**13


class Shard:
    def __init__(self, file: h5py.File) -> None:
        self._file, self.facts = file, file.attrs

    def append(self, name: str, rows: np.ndarray) -> None:
        if not len(rows):
            return
        if (table := self._file.get(f"rows/{name}")) is None:
            columns = rows.shape[1]
            chunks = min(max(len(rows), 32), 1024), columns
            self._file.create_dataset(
                f"rows/{name}", data=rows, maxshape=(None, columns), chunks=chunks
            )
        else:
            table.resize(len(table) + len(rows), axis=0)
            table[-len(rows) :] = rows

    def rows(self, name: str) -> Iterator[np.ndarray]:
        table = self._file.get(f"rows/{name}", ())
        for first in range(0, len(table), _ROWS_AT_ONCE):
            yield table[first : first + _ROWS_AT_ONCE]

    def write_moments(self, moments: dict[str, Moments]) -> None:
        for name, each in moments.items():
            for field, value in vars(each).items():
                self._file[f"moments/{name}/{field}"] = value

    def moments(self) -> dict[str, Moments]:
        return {
            name: Moments(int(group["count"][()]), group["sums"][()], group["scatter"][()])
            for name, group in self._file["moments"].items()
        }


def added(total: dict[str, Moments], more: dict[str, Moments]) -> dict[str, Moments]:
    return total | {name: total[name] + new if name in total else new for name, new in more.items()}


@contextmanager
def writing(folder: Path, name: str) -> Iterator[Shard]:
    with hdf5.writing(folder / name) as file:
        file.attrs["name"] = name
        yield Shard(file)


@contextmanager
def reading(folder: Path, name: str) -> Iterator[Shard]:
    with hdf5.reading(folder / name) as file:
        if file.attrs.get("name") != name:  # a whole file, but copied from another name
            raise DamagedFile(folder / name)
        yield Shard(file)


def damage(folder: Path, names: Iterable[str]) -> Iterator[DamagedFile]:
    """What is wrong with those of the shards that exist."""
    for name in names:
        if (folder / name).exists():
            try:
                with reading(folder, name):
                    pass
            except DamagedFile as error:
                yield error
