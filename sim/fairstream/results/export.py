"""Results as a MATLAB file: the tables of means, and if asked some channels and designs."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.io import savemat

from fairstream.engine.parts.design import DESIGN
from fairstream.engine.plan import Point
from fairstream.errors import FairstreamError
from fairstream.results.reader import Results
from fairstream.storage import layout
from fairstream.storage.files import atomically
from fairstream.storage.schema import CELL
from fairstream.values import beside, choice, count, size

_MOST_BYTES = 2**31 - 2**24  # of one variable
_LONGEST_NAME = 63
Fields = dict[str, Any]


def export(results: Results, path: Path, experiment: str | None, trials: Any) -> list[str]:
    """Gives the names of the variables."""
    variables: Fields = {name: _table(getattr(results, name)) for name in layout.MEANS}
    if experiment is not None:
        variables |= _of_trials(results, experiment, trials)
    files = (source.channel.file for source in results.plan.sources.values())
    read = [*results.plan.versions.files, *filter(None, files)]
    if any(beside(results.plan.base, name) == path.resolve() for name in read):
        raise FairstreamError(f"the study reads {path}. Name another file.")
    with atomically(path) as temporary, temporary.open("wb") as file:
        savemat(file, variables, long_field_names=True, oned_as="column")
    return list(variables)


def _table(frame: pd.DataFrame) -> Fields:
    return _as_struct({str(name): _column(values) for name, values in frame.items()})


def _column(values: pd.Series) -> np.ndarray:
    """Counts are doubles, since MATLAB rounds a quotient of integers."""
    if values.dtype in (bool, np.uint64):
        return values.to_numpy()[:, None]
    if pd.api.types.infer_dtype(values) == "string":
        return np.array([[_text(each)] for each in values.astype(object).fillna("")], object)
    return values.astype(float).to_numpy()[:, None]


def _text(text: str) -> str:
    r"""Octave would cut short a text with other letters, as SciPy writes it.

    >>> print(_text("débit"))
    d\xe9bit
    """
    return text.encode("ascii", "backslashreplace").decode()


def _as_struct(fields: Mapping[str, Any]) -> Fields:
    """With names that MATLAB accepts.

    >>> list(_as_struct({"débit": 1, "d_bit": 2, "_x": 3}))
    ['d_bit_2', 'd_bit', 'x_x']
    """
    found: Fields = {}
    for name, value in fields.items():
        stem = re.sub(r"^(?![A-Za-z])", "x", re.sub(r"\W", "_", name, flags=re.ASCII))
        if len(stem) > _LONGEST_NAME:  # its end tells a mean from its error
            stem = f"{stem[:27]}__{stem[-30:]}"
        valid, number = stem, 1
        while valid != name and (valid in found or valid in fields):
            number += 1
            valid = f"{stem[: _LONGEST_NAME - 4]}_{number}"
        found[valid] = value
    return found


def _of_trials(results: Results, experiment: str, trials: Any) -> Fields:
    """`channels` has an entry for each system and channel, and `designs` for each kept design."""
    experiment = choice("experiment", experiment, results.grid.experiments)
    rows = results.table("summary", experiment=experiment).drop_duplicates(list(CELL))
    wanted = count("--trials", trials, 1, rows.trials.max())
    rows = rows.assign(trials=rows.trials.clip(upper=wanted))
    longest = rows.sort_values("trials", ascending=False, kind="stable")
    sources = longest.drop_duplicates(["system", "channel"]).sort_index()
    kept = rows[[DESIGN in results.plan.point_of(row).parts for _, row in rows.iterrows()]]
    if not (results.path / layout.SHARDS).exists():  # as in an archive
        kept = kept.head(0)
    _require_room(results, sources, lambda system: 2 * system.channel_mask.size)
    _require_room(results, kept, lambda x: x.K * x.d * (2 * x.M + 2 * x.N + 1))

    variables = {"channels": _struct_array(_channels(results, x) for _, x in sources.iterrows())}
    if len(kept):
        places = list(zip(sources.system, sources.channel, strict=True))
        variables["designs"] = _struct_array(
            _design(results, row) | {"channels": places.index((row.system, row.channel)) + 1.0}
            for _, row in kept.iterrows()
        )
    return variables


def _require_room(results: Results, rows: pd.DataFrame, entries_of: Any) -> None:
    sources = [(row.trials, results.source_of(row)) for _, row in rows.iterrows()]
    needed = sum(16 * trials * x.samples * entries_of(x.shape) for trials, x in sources)
    if needed > _MOST_BYTES:
        raise FairstreamError(
            f"these trials may take {size(needed)}, and a MATLAB file holds 2 GB in a variable. "
            "Ask for fewer, or read inputs/ and shards/ with h5read."
        )


def _channels(results: Results, row: pd.Series) -> Fields:
    point, inputs = results.plan.point_of(row), results.inputs_of(row, range(row.trials))[1]
    arrays = {"H": inputs.H} | (
        {} if inputs.estimate is inputs.H else {"H_estimate": inputs.estimate}
    )
    fields = {name: _in_order(x, point, (3, 4, 1, 2)) for name, x in arrays.items()}
    side = {x: _in_order(y, point, range(1, y.ndim)) for x, y in inputs.side.items()}
    return {
        "system": row.system,
        "channel": _text(row.channel),
        "axes": f"N M rx tx {_last_axes(point)}",
        "transmitter": np.asarray(point.cell.source.shape.transmitter) + 1.0,
        **fields,
        **({"side": _as_struct(side)} if side else {}),
    }


def _design(results: Results, row: pd.Series) -> Fields:
    point, design = results.plan.point_of(row), results.designs(row, int(row.trials))
    filters = {"F": design.F, "U": design.precoders, "V": design.receivers}
    arrays = {x: _in_order(y, point, range(1, y.ndim)) for x, y in design.arrays.items()}
    return {
        **{key: _text(row[key]) if kind is str else float(row[key]) for key, kind in CELL.items()},
        "axes": f"antenna stream user {_last_axes(point)}",
        **{name: _in_order(x, point, (2, 3, 1)) for name, x in filters.items()},
        "p": _in_order(design.powers, point, (2, 1)),
        **({"arrays": _as_struct(arrays)} if arrays else {}),
    }


def _last_axes(point: Point) -> str:
    return "sample trial" if point.cell.source.samples > 1 else "trial"


def _in_order(array: np.ndarray, point: Point, axes: Iterable[int]) -> np.ndarray:
    """These axes, and then `_last_axes`."""
    array, samples = array.transpose(*axes, 0), point.cell.source.samples
    if samples == 1:
        return array
    return array.reshape(*array.shape[:-1], -1, samples).swapaxes(-1, -2)


def _struct_array(entries: Iterable[Fields]) -> np.ndarray:
    """A field that an entry lacks is empty there."""
    listed = list(entries)
    names = list(dict.fromkeys(name for entry in listed for name in entry))
    array = np.empty(len(listed), [(name, object) for name in names])
    for number, entry in enumerate(listed):
        array[number] = tuple(entry.get(name, np.empty((0, 0))) for name in names)
    return array
