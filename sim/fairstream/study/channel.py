"""The `channel` key of an experiment: a channel model or file, with parameters to sweep."""

from itertools import product
from math import prod
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_serializer, model_validator

from fairstream import limits
from fairstream.errors import FairstreamError
from fairstream.methods.inputs import METHODS, Channel, draw_inputs
from fairstream.model.problem import Draw
from fairstream.model.system import System
from fairstream.storage.channel_files.layouts import parse_axes
from fairstream.storage.channel_files.load import MEANINGS
from fairstream.study.fields import (
    NULL,
    Chosen,
    Flag,
    Methods,
    Read,
    Refusal,
    Section,
    Several,
    as_study_values,
    real,
    require_all,
    says,
    text,
    validated,
)
from fairstream.values import choice, count

_GAIN = real("a gain", -200, 100, "dB")
_SHADOWING = real("shadowing_db", 0, 100, "dB")
_CORRELATION = real("a correlation", 0, 1)
_RANGES = Several(ranges=True)

Matrix = tuple[tuple[float, ...], ...]


def _matrices(value: Any) -> list[Matrix]:
    is_sweep = _is_table(value) and all(map(_is_table, value))
    matrices = value if is_sweep else [value]
    for matrix in matrices:
        if not _is_table(matrix) or any(len(row) != len(matrix[0]) for row in matrix):
            raise Refusal(
                "expected a matrix with a row for each user and a column for each transmitter, "
                "such as [[0, -10], [-10, 0]]. For one gain on every interfering link, use "
                "cross_gain_db."
            )
    read = (tuple(tuple(map(_GAIN.convert, row)) for row in matrix) for matrix in matrices)
    return list(dict.fromkeys(read))


def _is_table(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(row, list) for row in value)


def _axes(value: Any) -> str:
    return " ".join(parse_axes(value))


def _variable(value: Any) -> str | tuple[str, ...]:
    if not isinstance(value, list):
        return text().convert(value)
    if len(value) not in (1, 2):
        raise Refusal(
            "expected a name, or the real and the imaginary part, such as [Hr, Hi]. For one "
            "variable for each user, write a pattern such as H<rx>."
        )
    return tuple(map(text().convert, value))


_FILE_KEYS = ("variable", "axes", "values", "allow_zeros")
_VARIABLE = Read(_variable, {"type": ["string", "array"]})
_MEANING = Read(
    lambda value: choice("values", value, MEANINGS), {"type": "string", "enum": list(MEANINGS)}
)
_MATRIX = {"type": "array", "items": {"type": "array", "items": _GAIN.schema}}
_MATRICES = Read(_matrices, {"anyOf": [_MATRIX, {"type": "array", "items": _MATRIX}]})


class ChannelSweep(Section):
    """The channels are the product of the values of these keys."""

    file: Annotated[list[Annotated[str, text()]], Several()] = Field(
        [], description="A file of channels, relative to the study, or a list of files."
    )
    variable: Annotated[str | tuple[str, ...] | None, _VARIABLE] = Field(
        None,
        description="The variable or dataset to read, if the file has several. "
        "`[A, B]` names the real and the imaginary part, and `H<rx>` a variable for each user.",
    )
    axes: Annotated[str | None, Read(_axes, {"type": ["string", "array"]})] = Field(
        None, description="The order of the file's axes, such as `N M rx tx trial`."
    )
    values: Annotated[str | None, _MEANING] = Field(
        None, description="What the file holds: `amplitude`, or gains as `power` or `db`."
    )
    allow_zeros: Flag = Field(
        False, description="The file's trials of zeros are meant, as at blocked positions."
    )
    rician_k: Annotated[list[Annotated[float, real("rician_k", 0, 10**6)]], _RANGES] = Field(
        [0.0], description="Line-of-sight over scattered power, linear. Not with `file`."
    )
    tx_correlation: Annotated[list[Annotated[float, _CORRELATION]], _RANGES] = Field(
        [0.0],
        description="Correlation of neighbouring transmit antennas, in the exponential "
        "Kronecker model. Not with `file`.",
    )
    rx_correlation: Annotated[list[Annotated[float, _CORRELATION]], _RANGES] = Field(
        [0.0], description="The same for receive antennas."
    )
    gain_db: Annotated[list[Matrix], _MATRICES] = Field(
        [],
        description="Each link's gain as a matrix `[user][transmitter]`, or a list of matrices.",
    )
    cross_gain_db: Annotated[list[Annotated[float, _GAIN]], _RANGES] = Field(
        [0.0], description="The gain of every interfering link."
    )
    csi_error: Annotated[list[Annotated[float, real("csi_error", 0, 1)]], _RANGES] = Field(
        [0.0], description="The share of the channel estimate's power that is error."
    )
    model: Annotated[list[Chosen], Methods("channel")] = Field(
        [], description="The fading, by default `rayleigh`. Your own is `file.py:name`."
    )
    layout: Annotated[list[Chosen], Methods("layout")] = Field(
        [], description="Where transmitters and users stand. Each trial draws new positions."
    )
    path_loss: Annotated[list[Chosen], Methods("path_loss")] = Field(
        [], description="The loss over a layout's distances, by default `log_distance`."
    )
    shadowing_db: Annotated[list[Annotated[float, _SHADOWING]], _RANGES] = Field(
        [0.0], description="The deviation of log-normal shadowing, independent for each link."
    )
    direct_gain_db: Annotated[list[Annotated[float, _GAIN]], _RANGES] = Field(
        [0.0], description="The gain of each user's own link."
    )

    @model_validator(mode="before")
    @classmethod
    def _rayleigh(cls, value: Any) -> Any:
        if isinstance(value, str) and not says(value, ("rayleigh", *NULL)):
            raise Refusal(
                f"unknown channel {value!r}. Write rayleigh, or a mapping such as "
                "{rician_k: 5}, {layout: cells}, {model: mine.py:name} or {file: measured.mat}."
            )
        return {} if isinstance(value, str) else value

    @model_validator(mode="after")
    def _check_file(self) -> Self:
        for key in ("rician_k", "tx_correlation", "rx_correlation", "model"):
            if self.file and any(getattr(self, key)):
                raise Refusal(f"{key} shapes drawn channels, so it cannot go with a file", key)
        for key in _FILE_KEYS:
            if getattr(self, key) and not self.file:
                raise Refusal(f"{key} describes a file, but the key file is missing", key)
        if self.path_loss and not self.layout:
            raise Refusal("path_loss needs distances, but the key layout is missing", "path_loss")
        return self

    def require(self, system: System) -> None:
        for matrix in self.gain_db:
            if (len(matrix), len(matrix[0])) != (system.K, system.C):
                raise Refusal(
                    f"the matrix is {len(matrix)}×{len(matrix[0])}, but {system} has {system.K} "
                    f"users and {system.C} transmitters",
                    "gain_db",
                )
        for key in METHODS:
            require_all(getattr(self, key), system, 0, key)

    @model_serializer
    def _as_typed(self) -> dict[str, Any]:
        """Without the unset keys, so that the study in the provenance can be run again."""
        methods = {key: [each.typed() for each in getattr(self, key)] for key in METHODS}
        return {key: value for key, value in (dict(self) | methods).items() if value}

    def size(self) -> int:
        return prod(map(len, self._swept().values()))

    def channels(self) -> list[Channel]:
        swept, fixed = self._swept(), {key: getattr(self, key) for key in _FILE_KEYS}
        return [
            Channel(**fixed, **dict(zip(swept, values, strict=True)))
            for values in product(*swept.values())
        ]

    def _swept(self) -> dict[str, list[Any]]:
        return {key: values for key, values in self if isinstance(values, list) and values}


_MOST_BYTES = 2**36


def draw(
    system: System | str,
    trials: int | range,
    *,
    seed: int = 1,
    starts: int | None = None,
    channel: Any = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Channels H and orthonormal starts U0, as in a study with this seed.

    With `starts`, U0 has a leading axis of that length. `channel` is a study's mapping, with one
    value for each key; by default the fading is Rayleigh's.

    >>> H, U0 = draw("(4x3,2)^3", trials=10)
    >>> H.shape, U0.shape
    ((10, 3, 3, 3, 4), (10, 3, 4, 2))
    >>> draw("(4x(1,1)^2)^7", trials=10, channel={"layout": "cells", "shadowing_db": 8})[0].shape
    (10, 14, 7, 1, 4)
    """
    system = System.parse(system)
    if not isinstance(trials, range):
        trials = range(count("trials", trials, 0, limits.TRIALS))
    if trials.step != 1 or trials.start < 0:
        raise FairstreamError(f"trials must count up by one from 0 or more, unlike {trials}")
    several = count("starts", 1 if starts is None else starts, 1, limits.STARTS)
    entries = system.channel_mask.size + several * system.precoder_mask.size
    if 16 * entries * len(trials) > _MOST_BYTES:
        raise FairstreamError(
            f"{len(trials):,} trials of {system} take over {_MOST_BYTES >> 30} GiB. "
            "Draw them in parts, with trials=range(first, stop), or run a study."
        )
    numbers = Draw(system, count("seed", seed, 0, limits.SEED), trials.start, len(trials))
    chosen = Channel() if channel is None else _channel(channel, system)
    inputs = draw_inputs(numbers, chosen, several, measured=_measured(chosen, system, trials))
    return inputs.H, inputs.U0[0] if starts is None else inputs.U0


def _channel(mapping: Any, system: System) -> Channel:
    sweep = validated(
        ChannelSweep,
        as_study_values(mapping),
        Path(),
        lambda *keys: ".".join(["channel", *(k for k in keys if isinstance(k, str))]),
    )
    if sweep.size() > 1:
        raise FairstreamError("fs.draw takes one value for each key of channel")
    if any(sweep.csi_error):
        raise FairstreamError("fs.draw gives the true channels, so it takes no csi_error")
    sweep.require(system)
    return sweep.channels()[0]


def _measured(channel: Channel, system: System, trials: range) -> np.ndarray | None:
    if channel.file is None:
        return None
    from fairstream.storage.channel_files import open_channels

    file = open_channels(channel.file, system, channel.variable, channel.axes, channel.values)
    if len(file) < trials.stop:
        raise FairstreamError(f"{channel.file} has {len(file):,} channels, not {trials.stop:,}")
    return file.read(trials)
