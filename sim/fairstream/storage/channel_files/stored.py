"""What the readers share: an array that is read in parts, and the limits on its size."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from math import prod
from typing import Literal

import numpy as np

from fairstream.errors import FairstreamError

VALUES = 2**27  # 2 GiB of complex numbers
CELLS = 2_000_000

Shape = tuple[int, ...]
Box = tuple[slice, ...]
Writer = Literal["numpy", "matlab", "unknown"]


@dataclass(frozen=True)
class Stored:
    """An array of numbers, or of cells that hold them, with the axes that its writer saw."""

    shape: Shape
    read: Callable[[Box], np.ndarray]
    writer: Writer
    chunk: Shape  # the least that is decoded to get at an entry
    has_cells: bool = False
    axes: str | None = None  # if the file names them
    labels: str | None = None  # of its dimensions, which may be names of ours

    @classmethod
    def whole(cls, values: np.ndarray, writer: Writer) -> Stored:
        return cls(values.shape, values.__getitem__, writer, values.shape, values.dtype == object)

    def transposed(self) -> Stored:
        return replace(
            self,
            shape=self.shape[::-1],
            chunk=self.chunk[::-1],
            read=lambda box: self.read(box[::-1]).T,
        )

    def with_imaginary(self, imag: Stored) -> Stored:
        if self.shape != imag.shape or self.has_cells or imag.has_cells:
            raise FairstreamError(_UNLIKE_PARTS)
        return replace(self, read=lambda box: join_parts(self.read(box), imag.read(box)))


_UNLIKE_PARTS = "the real and imaginary parts must be real arrays of one shape"


def join_parts(real: np.ndarray, imag: np.ndarray) -> np.ndarray:
    if not {real.dtype.kind, imag.dtype.kind} <= set("iuf"):
        raise FairstreamError(_UNLIKE_PARTS)
    values = real.astype(complex)
    values.imag = imag
    return values


def check_size(shape: Iterable[int]) -> None:
    if (values := prod(map(int, shape))) > VALUES:
        raise FairstreamError(f"{values:,} values are over the limit of {VALUES:,} (2 GiB)")


def check_cells(cells: int) -> None:
    if cells > CELLS:
        raise FairstreamError(f"{cells:,} cells are over the limit of {CELLS:,}. Save an array.")


def check_numeric(dtype: np.dtype) -> None:
    if dtype.kind not in "iufc":
        raise FairstreamError(f"expected numbers, not values of the type {dtype}")
