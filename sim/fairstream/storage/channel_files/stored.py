"""What the readers of binary files share: their result, the size limit, the choice of variable."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from math import prod
from typing import Literal

import numpy as np

from fairstream.errors import FairstreamError
from fairstream.values import nearest

VALUES = 2**27  # 2 GiB of complex numbers
CELLS = 2_000_000

Shape = tuple[int, ...]


@dataclass(frozen=True)
class Stored:
    """An array of numbers, or of cells that hold them, with the axes that its writer saw."""

    values: np.ndarray
    writer: Literal["numpy", "matlab", "unknown"]
    axes: tuple[str, ...] | None = None  # if the file names them


def check_size(shape: Iterable[int]) -> None:
    if (values := prod(map(int, shape))) > VALUES:
        raise FairstreamError(f"{values:,} values are over the limit of {VALUES:,} (2 GiB)")


def check_cells(cells: int) -> None:
    if cells > CELLS:
        raise FairstreamError(f"{cells:,} cells are over the limit of {CELLS:,}. Save an array.")


def check_numeric(dtype: np.dtype) -> None:
    if dtype.kind not in "iufc":
        raise FairstreamError(f"expected numbers, not values of the type {dtype}")


def join_parts(real: np.ndarray, imag: np.ndarray) -> np.ndarray:
    if real.shape != imag.shape or not {real.dtype.kind, imag.dtype.kind} <= set("iuf"):
        raise FairstreamError("the real and imaginary parts must be real arrays of one shape")
    values = real.astype(complex)
    values.imag = imag
    return values


def read_variable(
    shapes: dict[str, Shape], read: Callable[[str], Stored], variable: str | None
) -> Stored:
    """The variable asked for, else `H`, else the only matrix. `H_re` and `H_im` count as `H`."""
    parts = _parts(shapes)
    name = _default(parts, shapes) if variable is None else variable.strip("/")
    if name not in parts:
        raise FairstreamError(f"there is no variable {variable!r}. {nearest(name, parts)}")
    stored, *imaginary = map(read, parts[name])
    if imaginary:
        return replace(stored, values=join_parts(stored.values, imaginary[0].values))
    return stored


def _parts(shapes: dict[str, Shape]) -> dict[str, tuple[str, ...]]:
    if not shapes:
        raise FairstreamError("the file holds no arrays of its own")
    parts: dict[str, tuple[str, ...]] = {name: (name,) for name in shapes}
    by_lower_case = {name.lower(): name for name in shapes}
    for name in shapes:
        if real := re.fullmatch(r"(.*?)([_/]?)(re|real)", name, re.IGNORECASE):
            suffix = "im" if len(real[3]) == 2 else "imag"
            imag = by_lower_case.get(f"{real[1]}{real[2]}{suffix}".lower())
            if imag in parts and (stem := real[1] or "H") not in parts:
                del parts[name], parts[imag]
                parts[stem] = name, imag
    return parts


def _default(parts: dict[str, tuple[str, ...]], shapes: dict[str, Shape]) -> str:
    if "H" in parts:
        return "H"
    matrices = [name for name in parts if sum(size > 1 for size in shapes[parts[name][0]]) > 1]
    candidates = matrices or list(parts)
    if len(candidates) > 1:
        raise FairstreamError(f"set variable to one of: {', '.join(candidates[:20])}")
    return candidates[0]
