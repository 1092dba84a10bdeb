"""The keys of an entry under `figures` or `tables`, which are also the commands' options."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self

from pydantic import Field, model_serializer, model_validator

from fairstream.study.fields import (
    Name,
    Refusal,
    Section,
    Several,
    describe,
    one_of,
    read_by,
    read_real,
    real,
    single,
    validated,
)
from fairstream.study.reference import Reference

SCALES = ("linear", "log", "logx", "logy", "loglog")
FORMATS = "pdf", "eps", "svg", "png"
LEGENDS = (
    *("below", "best", "none", "upper left", "upper center", "upper right", "center left"),
    *("center", "center right", "right", "lower left", "lower center", "lower right"),
)
_VALUE = {"type": ["string", "number", "boolean"]}
_NUMERIC = {"type": ["number", "string"]}


def _number(value: Any) -> float:
    return read_real("a value", value, -1e300, 1e300)


def is_several(value: Any) -> bool:
    """A list, or from Python also a tuple, a range or an array."""
    return isinstance(value, Iterable) and not isinstance(value, str | dict)


def conditions(value: Any) -> dict[str, list[str]]:
    if not isinstance(value, dict):
        raise Refusal(f"expected columns with values, as in {{snr_db: 20}}, not {describe(value)}")
    lists = {key: list(x) if is_several(x) else [x] for key, x in value.items()}
    if vectors := lists.get("weights"):
        lists["weights"] = _weights(vectors)
    for key, values in lists.items():
        if not values:
            raise Refusal("the list is empty", key)
    return {key: [str(single(x)) for x in values] for key, values in lists.items()}


def _weights(values: list[Any]) -> list[Any]:
    """A list of numbers is one vector, as in an experiment.

    >>> _weights([2, "0.5"]), _weights([[2, 1], "equal"])
    (['[2,0.5]'], ['[2,1]', 'equal'])
    """
    if all(re.fullmatch(r"[\d.eE+-]+", str(each)) for each in values):
        values = [values]
    return [f"[{','.join(map(str, x))}]" if is_several(x) else x for x in values]


def place_of(*keys: str | int) -> str:
    return ".".join(key for key in keys if isinstance(key, str)) or "the keys"


def _limits(value: Any) -> list[float]:
    ends = list(map(_number, value)) if is_several(value) else []
    if len(ends) != 2 or ends[0] == ends[1]:
        raise Refusal("expected two different numbers, as in [0, 30]")
    return ends


_CONDITIONS = read_by(
    conditions, {"type": "object", "additionalProperties": {"anyOf": [_VALUE, {"type": "array"}]}}
)
Conditions = Annotated[dict[str, list[str]], _CONDITIONS]
Names = Several[Name]
Text = Annotated[
    str | None, read_by(lambda value: str(single(value)), {"type": ["string", "number"]})
]
Limits = Annotated[list[float] | None, read_by(_limits, {"type": "array", "items": _NUMERIC})]


class View(Section):
    """A figure and a table both take these keys."""

    groups: ClassVar[tuple[str, str]]  # the keys that say what tells rows apart

    experiments: Names = Field(
        [], alias="from", description="Experiments to overlay. By default, all that have the data."
    )
    where: Conditions = Field({}, description="The rows that count: a value or a list by column.")
    relative_to: Conditions = Field(
        {}, description="Show the paired difference from this row, such as `{algorithm: wmmse}`."
    )
    percentile: Annotated[float | None, real("percentile", 0, 100)] = Field(
        None, description="This percentile over trials, in place of the mean."
    )
    below: Annotated[float | None, read_by(_number, _NUMERIC)] = Field(
        None, description="The share of trials below this value, in place of the mean."
    )
    width: Annotated[str | None, one_of("width", ("column", "page"))] = Field(
        None, description="3.5 or 7.16 inches. By default `column`, and `page` for several panels."
    )
    caption: Text = Field(None, description="Your words, before the report's own caption.")

    @model_validator(mode="after")
    def _check_statistic(self) -> Self:
        if self.percentile is not None and self.below is not None:
            raise Refusal("give either percentile or below", "below")
        return self

    @classmethod
    def of(cls, keys: Mapping[str, Any]) -> Self:
        """From the arguments of a call, where `from_` is `from`."""
        typed = {
            key.removesuffix("_"): list(value) if is_several(value) else value
            for key, value in keys.items()
            if value is not None
        }
        return validated(cls, typed, Path(), place_of)

    @property
    def quantity_key(self) -> str:
        """The key that names what is shown."""
        return next(key for key in ("cdf", "y", "value") if getattr(self, key, None))

    @property
    def quantities(self) -> list[str]:
        return getattr(self, self.quantity_key)

    @property
    def is_distribution(self) -> bool:
        return self.quantity_key == "cdf" or self.percentile is not None or self.below is not None

    @model_serializer
    def typed(self) -> dict[str, Any]:
        fields = type(self).model_fields.items()
        given = {field.alias or name: getattr(self, name) for name, field in fields}
        return {key: value for key, value in given.items() if value not in (None, [], {})}


class FigureKeys(View):
    """A figure needs `x` and `y`, or `cdf`."""

    groups = "curves", "panels"

    x: Names = Field([], description="A column, or `iteration` or `time` along the traces.")
    y: Names = Field([], description="A measured column, or `user_rate`.")
    cdf: Names = Field([], description="A column of `trials`, or `user_rate`: its distribution.")
    curves: Names = Field(
        [],
        description="What tells curves apart; by default whatever else varies. The first sets "
        "colour and marker, and the rest the dash.",
    )
    panels: Names = Field([], description="What tells panels apart.")
    reference: Reference = Field(
        None, description="A CSV file with further curves, in the columns `curve`, `x` and `y`."
    )
    scale: Annotated[str | None, one_of("scale", SCALES)] = Field(
        None,
        description="`linear`, `logx`, `logy` or `loglog`. `log` is for the axis of `y` or `cdf`, "
        "and the default for a wide range.",
    )
    xlabel: Text = Field(None, description="In place of the glossary's words.")
    ylabel: Text = Field(None, description="The same for the other axis.")
    xlim: Limits = Field(None, description="The two ends of the axis.")
    ylim: Limits = Field(None, description="The same for the other axis.")
    title: Text = Field(None, description="Above the figure.")
    legend: Annotated[str | None, one_of("legend", LEGENDS)] = Field(
        None,
        description="`below`, `none`, `best` or a place such as `upper left`. By default `below`, "
        "but inside under `style: ieee` if it is short and covers nothing.",
    )
    formats: Several[Annotated[str, one_of("format", FORMATS)]] = Field(
        [], description="Any of `pdf`, `eps` and `svg`; by default `pdf`. A PNG is always written."
    )

    @model_validator(mode="after")
    def _check_axes(self) -> Self:
        for key in "x", "y", "percentile", "below", "relative_to":
            if self.cdf and key in self.typed():
                raise Refusal(f"cdf cannot go with {key}", key)
        if not self.cdf and not (self.x and self.y):
            raise Refusal("missing key: x and y, or cdf")
        return self


class TableKeys(View):
    """A table needs `value`."""

    groups = "rows", "columns"

    value: Names = Field(description="A measured column, or `user_rate`.")
    rows: Names = Field([], description="What tells rows apart; by default whatever else varies.")
    columns: Names = Field([], description="What tells columns apart.")
    best: Annotated[str | None, one_of("best", ("high", "low", "none"))] = Field(
        None,
        description="Which end is bold: `high`, `low` or `none`. By default the glossary knows; "
        "`high` for a metric.",
    )
