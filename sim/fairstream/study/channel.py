"""The `channel` key of an experiment: a channel model or file, with parameters to sweep."""

from collections.abc import Mapping
from itertools import product
from math import prod
from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    field_validator,
    model_serializer,
    model_validator,
)

from fairstream.channels.files.layouts import parse_axes
from fairstream.channels.files.load import MEANINGS
from fairstream.channels.inputs import METHODS, Channel
from fairstream.model.setting import read_sites, site_size
from fairstream.model.system import System
from fairstream.study.fields import (
    NULL,
    Chosen,
    Flag,
    Methods,
    Name,
    Refusal,
    Section,
    Several,
    Sweep,
    read_by,
    real,
    refusing_at,
    require_all,
    says,
    single,
    without_repeats,
)
from fairstream.values import choice

FILE_KEYS = ("variable", "axes", "values", "allow_zeros", "estimate", "side", "conjugate")
_OTHER_INPUTS = ("H", "estimate", "error_variance", "U0", "H_estimate", "H_mean")

Gain = Annotated[float, real("a gain", -200, 100, "dB")]
Correlation = Annotated[float, real("a correlation", 0, 1)]
GainMatrix = tuple[tuple[Gain, ...], ...]


def _matrices(value: Any) -> list[Any]:
    is_sweep = _is_table(value) and all(map(_is_table, value))
    matrices = value if is_sweep else [value]
    for matrix in matrices:
        if not _is_table(matrix) or any(len(row) != len(matrix[0]) for row in matrix):
            raise Refusal(
                "expected a matrix with a row for each user and a column for each transmitter, "
                "such as [[0, -10], [-10, 0]]. For one gain on every interfering link, use "
                "cross_gain_db."
            )
    return matrices


def _is_table(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(row, list) for row in value)


def _variable(value: Any) -> str | tuple[str, ...]:
    if not isinstance(value, list):
        return str(single(value))
    if len(value) not in (1, 2):
        raise Refusal(
            "expected a name, or the real and the imaginary part, such as [Hr, Hi]. For one "
            "variable for each user, write a pattern such as H<rx>."
        )
    return tuple(str(single(part)) for part in value)


GainMatrices = Annotated[
    list[GainMatrix],
    BeforeValidator(_matrices, json_schema_input_type=GainMatrix | list[GainMatrix]),
    AfterValidator(without_repeats),
]
_SITES = read_by(lambda value: read_sites(single(value)), {"type": ["integer", "string"]})
_VARIABLE = read_by(_variable, {"type": ["string", "array"]})
_AXES = read_by(lambda value: " ".join(parse_axes(value)), {"type": ["string", "array"]})
_MEANING = read_by(
    lambda value: choice("values", value, MEANINGS), {"type": "string", "enum": list(MEANINGS)}
)


class ChannelSweep(Section):
    """Every combination of these values is one channel."""

    file: Several[Name] = Field(
        [], description="A file of channels, relative to the study, or a list of files."
    )
    variable: Annotated[str | tuple[str, ...], _VARIABLE] | None = Field(
        None,
        description="The variable or dataset to read, if the file has several. "
        "`[A, B]` names the real and the imaginary part, and `H<rx>` a variable for each user.",
    )
    axes: Annotated[str, _AXES] | None = Field(
        None, description="The order of the file's axes, such as `N M rx tx trial`."
    )
    values: Annotated[str, _MEANING] | None = Field(
        None, description="What the file holds: `amplitude`, or gains as `power` or `db`."
    )
    allow_zeros: Flag = Field(
        False, description="The file's trials of zeros are meant, as at blocked positions."
    )
    estimate: Name | None = Field(
        None, description="A second file, laid out as the first, of what algorithms see as `H`."
    )
    side: dict[str, Name] = Field(
        {}, description="Further arrays for `problem.side`, as `{name: file}`. Trials come first."
    )
    conjugate: Flag = Field(False, description="The channel files were written for `y = hᴴx`.")
    rician_k: Sweep[Annotated[float, real("rician_k", 0, 10**6)]] = Field(
        [0.0], description="Line-of-sight over scattered power, linear. Not with `file`."
    )
    tx_correlation: Sweep[Correlation] = Field(
        [0.0],
        description="Correlation of neighbouring transmit antennas, in the exponential "
        "Kronecker model. Not with `file`.",
    )
    rx_correlation: Sweep[Correlation] = Field([0.0], description="The same for receive antennas.")
    gain_db: GainMatrices = Field(
        [],
        description="Each link's gain as a matrix `[user][transmitter]`, or a list of matrices.",
    )
    cross_gain_db: Sweep[Gain] = Field([0.0], description="The gain of every interfering link.")
    csi_error: Sweep[Annotated[float, real("csi_error", 0, 1)]] = Field(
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
    shadowing_db: Sweep[Annotated[float, real("shadowing_db", 0, 100, "dB")]] = Field(
        [0.0], description="The deviation of log-normal shadowing, independent for each link."
    )
    direct_gain_db: Sweep[Gain] = Field([0.0], description="The gain of each user's own link.")
    sites: Sweep[Annotated[int | str, _SITES]] = Field(
        [],
        description="Equal groups of each transmitter's antennas, each with its share of the "
        "budget. `antennas` limits every antenna.",
    )
    label: Name | None = Field(
        None, description="The name of these channels in figures and tables."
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

    @field_validator("side", mode="before")
    @classmethod
    def _check_side_names(cls, value: Any) -> Any:
        if not isinstance(value, dict):
            raise Refusal("expected names with their files, as in {angles: angles.npy}")
        for name in value:
            if not str(name).isidentifier() or name in _OTHER_INPUTS:
                raise Refusal(f"{name!r} cannot name a side array", name)
        return value

    @model_validator(mode="after")
    def _check_file(self) -> Self:
        for key in ("rician_k", "tx_correlation", "rx_correlation", "model"):
            if self.file and any(getattr(self, key)):
                raise Refusal(f"{key} is for random channels, so it cannot go with a file", key)
        for key in FILE_KEYS:
            if getattr(self, key) and not self.file:
                raise Refusal(f"{key} describes a file, but the key file is missing", key)
        if self.estimate and any(self.csi_error):
            raise Refusal(
                "csi_error makes its own estimate, so it cannot go with the key estimate",
                "csi_error",
            )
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
        with refusing_at("sites"):
            for sites in self.sites:
                site_size(system, sites)
        for key in METHODS:
            require_all(getattr(self, key), system, 0, key)

    @model_serializer
    def _as_typed(self) -> dict[str, Any]:
        """Without the unset keys, so that the study in the provenance can be run again."""
        methods = {key: [each.typed() for each in getattr(self, key)] for key in METHODS}
        return {key: value for key, value in (dict(self) | methods).items() if value}

    @classmethod
    def recorded(cls, keys: Mapping[str, Any]) -> Self:
        """From the provenance. It was checked before the run, so no method is loaded."""
        values = dict(keys)
        for key in METHODS:
            values[key] = [x["name"] if isinstance(x, dict) else x for x in keys.get(key, [])]
        values["gain_db"] = [tuple(map(tuple, matrix)) for matrix in keys.get("gain_db", [])]
        if isinstance(keys.get("variable"), list):
            values["variable"] = tuple(keys["variable"])
        return cls.model_construct(**values)

    def size(self) -> int:
        return prod(map(len, self._swept().values()))

    def channels(self) -> list[Channel]:
        swept, fixed = self._swept(), {key: getattr(self, key) for key in FILE_KEYS}
        return [
            Channel(**fixed, **dict(zip(swept, values, strict=True)))
            for values in product(*swept.values())
        ]

    def _swept(self) -> dict[str, list[Any]]:
        return {key: values for key, values in self if isinstance(values, list) and values}
