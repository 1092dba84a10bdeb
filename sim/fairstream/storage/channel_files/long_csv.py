"""Long CSV: one row for each entry of H, in any order, counted from 0 or from 1."""

from pathlib import Path

import numpy as np

from fairstream.errors import FairstreamError
from fairstream.model.system import System
from fairstream.storage.channel_files.arrays import Arranged
from fairstream.storage.channel_files.csv_rows import COLUMNS, read_rows
from fairstream.storage.channel_files.layouts import mask_of
from fairstream.storage.channel_files.stored import VALUES, check_size, join_parts


def read_csv(path: Path, system: System | None) -> Arranged:
    table, lines = read_rows(path)
    _check_numbers(table, lines)
    index = table[:, :5].astype(np.int64)
    # Trials, users and antennas each count from 0 if a 0 appears, and else from 1.
    lowest = np.minimum(index.min(axis=0), 1)
    base = np.minimum(lowest, lowest[[0, 2, 1, 4, 3]])
    index -= base

    def entry(position: np.ndarray) -> str:
        return "trial {}, rx {}, tx {}, row {}, col {}".format(*(position + base))

    mask = system.channel_mask if system else _mask_of(index)
    known = (index[:, 1:] < mask.shape).all(axis=1)
    if not known.all():
        row = known.argmin()
        raise FairstreamError(
            f"line {lines[row]}: {system} has no {entry(index[row])}. Check the system, and that "
            "rx and tx count from the same number, as do row and col."
        )
    trials = np.unique(index[:, 0])
    if (gaps := trials != np.arange(len(trials))).any():
        raise FairstreamError(f"trial {gaps.argmax() + base[0]} is missing")
    check_size(shape := (len(trials), *mask.shape))

    flat = np.ravel_multi_index(tuple(index.T), shape)
    seen = np.zeros(shape, bool)
    seen.flat[flat] = True
    if seen.sum() < len(flat):
        order = flat.argsort(kind="stable")
        first, second = order[np.diff(flat[order]).argmin() :][:2]
        raise FairstreamError(
            f"line {lines[second]}: {entry(index[second])} repeats line {lines[first]}"
        )
    if (missing := mask & ~seen).any():
        position = np.array(np.unravel_index(missing.argmax(), shape))
        raise FairstreamError(f"{entry(position)} is missing ({missing.sum():,} missing in all)")
    values = join_parts(table[:, 5], table[:, 6])
    if (stray := (values != 0) & ~mask[tuple(index[:, 1:].T)]).any():
        row = stray.argmax()
        raise FairstreamError(f"line {lines[row]}: {system} has no {entry(index[row])}")
    H = np.zeros(shape, complex)
    H.flat[flat] = values
    return Arranged.whole(H, mask)


def _check_numbers(table: np.ndarray, lines: np.ndarray) -> None:
    good, index = np.isfinite(table), table[:, :5]
    good[:, 5] |= table[:, 5] == -np.inf  # no signal, in decibels
    good[:, :5] = (index >= 0) & (index <= VALUES) & (index == index.round())
    if not good.all():
        row, column = np.unravel_index(good.argmin(), good.shape)
        needed = f"a whole number from 0 to {VALUES:,}" if column < 5 else "finite"
        raise FairstreamError(
            f"line {lines[row]}: {COLUMNS[column]} is {table[row, column]:g}, but must be {needed}"
        )


def _mask_of(index: np.ndarray) -> np.ndarray:
    """[rx, tx, N, M] for the users and antennas that appear."""
    _, rx, tx, row, col = index.T
    check_size(index[:, 1:].max(axis=0) + 1)
    N, M = np.ones(rx.max() + 1, int), np.ones(tx.max() + 1, int)
    np.maximum.at(N, rx, row + 1)
    np.maximum.at(M, tx, col + 1)
    return mask_of(N.tolist(), M.tolist())
