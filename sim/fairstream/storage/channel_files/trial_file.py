"""An open file, whose trials are read as they are needed and checked as they are read."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fairstream.errors import FairstreamError
from fairstream.storage.channel_files.arrays import Arranged
from fairstream.storage.channel_files.formats import naming
from fairstream.storage.channel_files.layouts import Wanted

MEANINGS = ("amplitude", "power", "db")


@dataclass(frozen=True)
class TrialFile:
    path: Path
    wanted: Wanted
    arranged: Arranged
    values: str | None = None  # one of MEANINGS

    def __len__(self) -> int:
        return self.arranged.trials

    def read(self, trials: range) -> np.ndarray:
        """Complex, with trials first, and padded with zeros."""
        with naming(self.path):
            if trials.step != 1 or not 0 <= trials.start <= trials.stop <= len(self):
                raise FairstreamError(f"it has {len(self):,} trials, so {trials} cannot be read")
            return self._amplitudes(self.arranged.read(trials), trials.start)

    def pieces(self, size: int) -> Iterator[np.ndarray]:
        """All trials, so many at a time, decoding each part of the file about once."""
        step = -(-self.arranged.stride // size) * size
        for first in range(0, len(self), step):
            values = self.read(range(first, min(first + step, len(self))))
            yield from (values[start : start + size] for start in range(0, len(values), size))

    def check_finished(self) -> None:
        """An array is usually made of zeros and then filled, so that is how a part is left."""
        end, step = len(self), max(self.arranged.stride, 2**16 // self.arranged.mask.size, 1)
        with naming(self.path):
            while end:
                first = max(end - step, 0)
                values = self.arranged.read(range(first, end)).reshape(end - first, -1)
                if len(filled := np.flatnonzero(np.nan_to_num(values).any(axis=1))):
                    end = first + filled[-1] + 1
                    break
                end = first
            if 0 < end < len(self):
                raise FairstreamError(
                    f"from trial {end} on (counted from 0) it holds only zeros or nothing, as when "
                    f"its writer stops early. Write it again, or save the first {end:,} trials."
                )

    def _amplitudes(self, values: np.ndarray, first: int) -> np.ndarray:
        def refuse(marked: np.ndarray, reason: str) -> None:
            if marked.any():
                trial, *rest = index = np.unravel_index(marked.argmax(), marked.shape)
                entry = self.wanted.quantity.entry.format(first + trial, *rest)
                value = "NaN or was never written" if np.isnan(values[index]) else values[index]
                raise FairstreamError(f"{entry} (counted from 0) is {value}, but {reason}")

        mask = self.arranged.mask
        if not mask.all():
            stray = ~mask & (values != 0) & np.isfinite(values)
            refuse(stray, f"{self.wanted.system or 'the file'} has no such entry")
            values[:, ~mask] = 0
        is_silent = values == -np.inf if self.values == "db" else False
        refuse(~(np.isfinite(values) | is_silent), "every entry must be finite")
        if self.values == "power":
            refuse((values.imag != 0) | (values.real < 0), "a power is real and not negative")
            return np.sqrt(values.real).astype(complex)
        if self.values == "db":
            refuse(
                (values.imag != 0) | (values.real > 3000), "decibels are real, and at most 3,000"
            )
            return (10 ** (values.real / 20) * mask).astype(complex)
        return values
