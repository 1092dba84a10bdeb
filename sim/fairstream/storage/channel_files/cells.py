"""MATLAB's cell arrays, with one cell for each link: H{rx,tx} and H{rx,tx,trial}."""

import numpy as np

from fairstream.errors import FairstreamError
from fairstream.storage.channel_files.arrays import Arranged
from fairstream.storage.channel_files.axes import Axes, quoted, with_trial
from fairstream.storage.channel_files.layouts import antennas, mask_of
from fairstream.storage.channel_files.stored import check_size

_INNER = ("trial", "N", "M")


def from_cells(cells: np.ndarray, mask: np.ndarray | None, axes: Axes | None) -> Arranged:
    outer, inner = _split(cells, axes)
    lengths = dict(zip(outer, (*cells.shape, 1), strict=False))
    K, J = (lengths["rx"], lengths["tx" if axes else "rx"]) if mask is None else mask.shape[:2]
    if cells.ndim > len(outer) or cells.size == 0 or (lengths["rx"], lengths["tx"]) != (K, J):
        raise FairstreamError(
            f"a cell array of shape {cells.shape} is not H{{{','.join(outer)}}} for {K} receivers "
            f"and {J} transmitters. Check the system, or set axes, such as 'trial rx tx N M'."
        )
    links = {index: _link(cell, inner, index) for index, cell in np.ndenumerate(cells)}
    places = {index: dict(zip(outer, (*index, 0), strict=False)) for index in links}
    if mask is None:
        shapes = {(at["rx"], at["tx"]): links[index].shape for index, at in places.items()}
        mask = mask_of(
            [shapes[k, k % J][1] for k in range(K)], [shapes[j % K, j][2] for j in range(J)]
        )
    N, M = antennas(mask)
    depth = len(next(iter(links.values())))
    check_size(shape := (lengths.get("trial", depth), *mask.shape))
    H = np.zeros(shape, complex)
    for index, link in links.items():
        rx, tx, first = places[index]["rx"], places[index]["tx"], places[index].get("trial", 0)
        if link.shape not in ((depth, N[rx], M[tx]), (depth, *shape[3:])):
            sizes = dict(zip(_INNER, (depth, N[rx], M[tx]), strict=True))
            needed = tuple(sizes[axis] for axis in inner)[: max(2, len(inner) - (depth == 1))]
            raise FairstreamError(
                f"{_name(index)} has the shape {cells[index].shape}, but this link needs "
                f"{needed}. Check the system, or set axes, which are now {quoted(outer + inner)}."
            )
        H[first : first + depth, rx, tx, : link.shape[1], : link.shape[2]] = link
    return Arranged.whole(H, mask)


def _split(cells: np.ndarray, axes: Axes | None) -> tuple[Axes, Axes]:
    """The axes of the cell array, and those within a cell."""
    if axes is None:
        axes = ("rx", "tx", "trial", "N", "M") if cells.ndim > 2 else ("rx", "tx", "N", "M")
    axes = with_trial(axes + tuple(axis for axis in ("N", "M") if axis not in axes))
    for count in (3, 2) if cells.ndim > 2 else (2, 3):
        is_whole = sorted(axes) == sorted(("rx", "tx", *_INNER))
        if is_whole and {"rx", "tx"} <= set(axes[:count]) <= {"rx", "tx", "trial"}:
            return axes[:count], axes[count:]
    raise FairstreamError(
        f"the axes {quoted(axes)} do not suit a cell array. Name its axes first and then those "
        "within a cell, such as 'rx tx trial N M'."
    )


def _link(cell: object, axes: Axes, index: tuple[int, ...]) -> np.ndarray:
    """A cell's values as [trial, N, M]."""
    if not isinstance(cell, np.ndarray) or cell.dtype.kind not in "iufc" or cell.ndim > len(axes):
        raise FairstreamError(f"{_name(index)} is not a full numeric array of {quoted(axes)}")
    if cell.size == 0:
        raise FairstreamError(f"{_name(index)} is empty. Write zeros for a link without signal.")
    padded = cell.reshape(cell.shape + (1,) * (3 - cell.ndim))
    return padded.transpose(*map(with_trial(axes).index, _INNER))


def _name(index: tuple[int, ...]) -> str:
    return f"the cell {{{','.join(str(position + 1) for position in index)}}}"
