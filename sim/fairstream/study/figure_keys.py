"""The keys of an entry under `figures` or `tables`, which are also the commands' options."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self

from pydantic import Field, model_serializer, model_validator

from fairstream.study.fields import (
    Flag,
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
# By kind of figure: the keys that it needs, and those of `_SPECIFIC` that it may have besides.
_OF_MEANS = "percentile", "below", "relative_to", "relative"
_OF_AXES = "curves", "legend", "xlim", "ylim", "scale"
KINDS = {
    "line": (("x", "y"), ("cdf", "along", "reference", *_OF_MEANS, *_OF_AXES)),
    "bar": (("x", "y"), ("reference", *_OF_MEANS, *_OF_AXES)),
    "box": (("x", "y"), _OF_AXES),
    "violin": (("x", "y"), _OF_AXES[:-1]),
    "histogram": (("x",), ("y", *_OF_AXES)),
    "heatmap": (("x", "y", "value"), ("scale", *_OF_MEANS)),
    "scatter": (("y", "relative_to"), _OF_AXES),
}
_SPECIFIC = {key for needed, optional in KINDS.values() for key in (*needed, *optional)}
_OF_TRIALS = "box", "violin", "histogram", "scatter"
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
    relative: Annotated[str | None, one_of("relative", ("difference", "ratio", "percent"))] = Field(
        None,
        description="Beside `relative_to`: `difference` (the default), `ratio`, or the gain in "
        "`percent`.",
    )
    db: Flag | None = Field(None, description="Show a linear quantity, such as an SINR, in dB.")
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
        if self.relative and not self.relative_to:
            raise Refusal("relative needs relative_to beside it", "relative")
        if self.db and self.relative == "percent":
            raise Refusal("give either db or relative: percent", "db")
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
        return "value"

    @property
    def quantities(self) -> list[str]:
        return getattr(self, self.quantity_key)

    @property
    def is_distribution(self) -> bool:
        return self.percentile is not None or self.below is not None

    @property
    def is_in_db(self) -> bool:
        """Under `below`, only the limit is."""
        return bool(self.db) and self.below is None

    @property
    def is_ratio(self) -> bool:
        """A difference of decibels is a ratio too."""
        return bool(self.relative_to) and (self.is_in_db or self.relative in ("ratio", "percent"))

    @property
    def axes(self) -> list[list[str]]:
        """For each `x`, the columns that place a row within its panel."""
        return [[]]

    @model_serializer
    def typed(self) -> dict[str, Any]:
        fields = type(self).model_fields.items()
        given = {field.alias or name: getattr(self, name) for name, field in fields}
        return {key: value for key, value in given.items() if value not in (None, [], {})}


class FigureKeys(View):
    """A figure of lines needs `x` and `y`, or `cdf`."""

    groups = "curves", "panels"

    kind: Annotated[str | None, one_of("kind", tuple(KINDS))] = Field(
        None,
        description="`line` (the default), `bar`, `box`, `violin`, `histogram`, `heatmap` or "
        "`scatter`.",
    )
    x: Names = Field([], description="A column, or `iteration` or `time` along the traces.")
    y: Names = Field([], description="A measured column, or `user_rate`.")
    cdf: Names = Field([], description="A column of `trials`, or `user_rate`: its distribution.")
    value: Names = Field([], description="The measured column that colours a heatmap.")
    along: Name | None = Field(
        None, description="With a measured `x`: join the points in the order of this key."
    )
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
        kind, typed = self.kind or "line", self.typed()
        needed, optional = KINDS[kind]
        for key in typed:
            if key in _SPECIFIC and key not in (*needed, *optional):
                fitting = [name for name, (a, b) in KINDS.items() if key in (*a, *b)]
                raise Refusal(f"{key} is no key of kind: {kind}, but of {', '.join(fitting)}", key)
            if self.cdf and key in ("x", "y", "along", *_OF_MEANS):
                raise Refusal(f"cdf cannot go with {key}", key)
        if kind == "histogram" and self.x and self.y:
            raise Refusal("a histogram shows one measured column: give either x or y", "y")
        is_complete = self.cdf or (kind == "histogram" and self.y)
        if not is_complete and not typed.keys() >= {*needed}:
            wanted = "x and y, or cdf" if kind == "line" else f"a {kind} needs {', '.join(needed)}"
            raise Refusal(f"missing key: {wanted}")
        if kind == "heatmap" and (self.y[1:] or self.y[0] in self.x):
            raise Refusal("a heatmap has one key as y, and another as x", "y")
        if kind not in ("line", "scatter") and self.scale in ("logx", "loglog"):
            raise Refusal(f"a {kind} has no logarithmic x. Try scale: log, or db: true.", "scale")
        return self

    @property
    def quantity_key(self) -> str:
        return next(key for key in ("cdf", "value", "y", "x") if getattr(self, key))

    @property
    def is_distribution(self) -> bool:
        return super().is_distribution or bool(self.cdf) or self.kind in _OF_TRIALS

    @property
    def axes(self) -> list[list[str]]:
        if self.kind == "histogram" or not self.x:
            return [[]]
        if self.kind == "heatmap":
            return [[x, *self.y] for x in self.x]
        return [[x, self.along] if self.along else [x] for x in self.x]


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
