"""The `channel` key of an experiment: a channel model or file, with parameters to sweep."""

from collections.abc import Mapping
from dataclasses import fields
from itertools import product
from math import prod
from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    create_model,
    field_validator,
    model_serializer,
    model_validator,
)

from fairstream.channels.files.layouts import axis_names, parse_axes, require_one_trial
from fairstream.channels.files.load import MEANINGS
from fairstream.channels.keys import GAINS_DB, METHODS, NUMBERS, Channel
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
    one_of,
    read_by,
    real,
    refusing_at,
    require_all,
    says,
    single,
    without_repeats,
)
from fairstream.values import choice

FILE_KEYS = (
    "variable",
    "axes",
    "values",
    "allow_zeros",
    "estimate",
    "side",
    "conjugate",
    "error_variance",
)
_OTHER_INPUTS = ("H", "estimate", "error_variance", "U0", "H_estimate", "H_mean")

Gain = Annotated[float, real("a gain", *GAINS_DB, "dB")]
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


def _side_axes(value: Any) -> str:
    axes = tuple(axis.lower() for axis in axis_names(value))
    require_one_trial(axes)
    return " ".join(axes)


class SideArray(Section):
    """An array in a file. A file's name alone may stand for this."""

    file: Name | None = Field(None, description="By default the file of the channels.")
    variable: Annotated[str | tuple[str, ...], _VARIABLE] | None = None
    axes: Annotated[str, read_by(_side_axes, {"type": ["string", "array"]})] | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, value: Any) -> Any:
        return value if isinstance(value, dict) else {"file": single(value)}

    @model_serializer
    def _as_typed(self) -> str | dict[str, Any]:
        given = {key: value for key, value in self if value}
        return given["file"] if list(given) == ["file"] else given


class Estimates(SideArray):
    """Channels in a file. A file's name alone may stand for this."""

    axes: Annotated[str, _AXES] | None = None


def _swept_numbers() -> Any:
    """A section with the channel's keys that are plain numbers."""
    keys: dict[str, Any] = {}
    for name, (_, unit, meaning, limits) in NUMBERS.items():
        if limits:
            kind = Sweep[Annotated[float, real(name, *limits, unit)]]
            keys[name] = kind, Field([0.0], description=meaning)
    return create_model("Numbers", __base__=Section, **keys)


class ChannelSweep(_swept_numbers()):  # type: ignore[misc]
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
    estimate: Estimates | None = Field(
        None,
        description="What algorithms see as `H`: a second file that is laid out as the first, or "
        "`{file, variable, axes}`.",
    )
    error_variance: Annotated[float, real("error_variance", 0, 1e100)] | None = Field(
        None, description="The variance of each entry of `H` about `estimate`, in the file's units."
    )
    side: dict[str, SideArray] = Field(
        {},
        description="Further arrays for `problem.side`, as `{name: file}` or "
        "`{name: {file, variable, axes}}`.",
    )
    conjugate: Flag = Field(False, description="The channel files were written for `y = hᴴx`.")
    gain_db: GainMatrices = Field(
        [],
        description="Each link's gain as a matrix `[user][transmitter]`, or a list of matrices.",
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
    estimator: Annotated[list[Chosen], Methods("estimator")] = Field(
        [], description="What makes the estimate that algorithms see. Your own is `file.py:name`."
    )
    mean_power: Annotated[str, one_of("mean_power", ("overall", "by_trial"))] | None = Field(
        None, description="What `csi_error` is a share of, on a file or your own model."
    )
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
        if self.path_loss and not self.layout:
            raise Refusal("path_loss needs distances, but the key layout is missing", "path_loss")
        return self

    @model_validator(mode="after")
    def _check_statistics(self) -> Self:
        for model in self.model:
            for key in model.method.solver.states:
                if any(getattr(self, key)):
                    raise Refusal(
                        f"{model} has its own correlation, so it cannot go with {key}", key
                    )
        return self

    @model_validator(mode="after")
    def _check_knowledge(self) -> Self:
        ways = {"estimate": self.estimate, "estimator": self.estimator}
        given = [key for key, value in (ways | {"csi_error": any(self.csi_error)}).items() if value]
        if len(given) > 1:
            raise Refusal(
                f"{given[1]} makes its own estimate, so it cannot go with the key {given[0]}",
                given[1],
            )
        if self.error_variance is not None and (
            not self.estimate or self.values in ("power", "db")
        ):
            raise Refusal(
                "error_variance needs the key estimate, and files of amplitudes", "error_variance"
            )
        is_unknown = self.file or any(each.method.is_users for each in self.model)
        if is_unknown and any(self.csi_error) and not self.mean_power:
            raise Refusal(
                "on a file or your own model, csi_error needs mean_power. Write mean_power: "
                "overall if the trials differ only by fading, or by_trial if each has its "
                "own gains.",
                "csi_error",
            )
        if self.mean_power and not is_unknown:
            raise Refusal("mean_power is for csi_error on a file or your own model", "mean_power")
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
        side = {name: each.model_dump() for name, each in self.side.items()}
        arrays = {"side": side, "estimate": self.estimate and self.estimate.model_dump()}
        keys = dict(self) | methods | arrays
        return {key: value for key, value in keys.items() if value or type(value) is float}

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
        channels = []
        for values in product(*swept.values()):
            keys = fixed | dict(zip(swept, values, strict=True))
            keys["estimate"] = self.estimate and _located(self.estimate, keys["file"])
            keys["side"] = {name: _located(x, keys["file"]) for name, x in self.side.items()}
            channels.append(Channel(**keys, mean_power=self.mean_power))
        return channels

    def _swept(self) -> dict[str, list[Any]]:
        keys = ((each.name, getattr(self, each.name)) for each in fields(Channel))
        return {key: values for key, values in keys if isinstance(values, list) and values}


def _located(array: Any, channels: str) -> Any:
    """With its file. One from the provenance is a name or a mapping."""
    if isinstance(array, str):
        return array
    return {"file": channels} | {key: value for key, value in dict(array).items() if value}
