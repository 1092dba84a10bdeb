"""The types of a study's values, for the pydantic models of `model`, `channel` and `figure_keys`.

pydantic walks the lists and mappings, reads truth values, finds the place of a mistake and makes
the schema for editors. A single name or number is read by `fairstream.values`, which says why.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from fractions import Fraction
from itertools import product
from math import prod
from pathlib import Path
from typing import Annotated, Any, TypeVar

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    FailFast,
    ValidationError,
    ValidationInfo,
    WithJsonSchema,
    model_validator,
)
from pydantic_core import CoreSchema, core_schema

from fairstream.errors import FairstreamError
from fairstream.model.system import System
from fairstream.plugins.catalogue import built_in, for_study, modules
from fairstream.plugins.parameters import is_plain, require_known
from fairstream.plugins.record import Method
from fairstream.study.yaml_text import SCALAR_LENGTH, TOO_LONG, Places, excess
from fairstream.values import choice, count, nearest, number

RANGE_VALUES = 100_000  # of all the ranges in a study
_TOO_MANY_IN_RANGES = f"the ranges of a study have at most {RANGE_VALUES:,} values in all"

NULL = ("", "~", "null", "none")
OFF = (*NULL, "false", "no", "off")
_CUT_TEXT = "Within braces a comma ends a value: quote the text, or put a list in brackets. "
_RANGE_KEYS = ("from", "to", "step")
_NUMERIC = {
    "type": ["number", "string"],
    "pattern": r"^[-+−]?[0-9_.]+([eE][-+−]?[0-9]+)? *(d[bB](m|m/Hz)?)?$",
}


class Refusal(FairstreamError):
    """An error in what stands at `keys`, below the value that is being read."""

    def __init__(self, message: str, *keys: str | int) -> None:
        super().__init__(message)
        self.keys = keys


@contextmanager
def refusing_at(*keys: str | int) -> Iterator[None]:
    """An error in the block is about the value at these keys."""
    try:
        yield
    except FairstreamError as error:
        raise Refusal(str(error), *keys, *getattr(error, "keys", ())) from None


class Section(BaseModel):
    """A mapping with fixed keys."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, value: Any) -> Any:
        """pydantic's own error would not suggest the key that was meant."""
        fields = {field.alias or name: field for name, field in cls.model_fields.items()}
        check_keys(value, fields, [key for key, field in fields.items() if field.is_required()])
        return value


Model = TypeVar("Model", bound=Section)


def validated(model: type[Model], data: Any, base: Path, place: Callable[..., str]) -> Model:
    """`place(*keys)` names where a refused value stands. Paths start from `base`."""
    try:
        return model.model_validate(data, context={"base": base})
    except ValidationError as errors:
        first = errors.errors()[0]
    cause = first.get("ctx", {}).get("error", first["msg"])
    if first["type"] in ("bool_type", "bool_parsing"):
        cause = f"expected true or false, not {describe(first['input'])}"
    raise FairstreamError(f"{place(*first['loc'], *getattr(cause, 'keys', ()))}: {cause}")


def check_keys(value: Any, known: Iterable[str], required: Iterable[str]) -> None:
    if not isinstance(value, dict):
        raise Refusal(f"expected keys with values ({', '.join(known)}), not {describe(value)}")
    for key in value:
        if key not in known:
            advice = _CUT_TEXT if value[key] == "" and key != next(iter(value)) else ""
            raise Refusal(f"unknown key {key!r}. {advice}{nearest(key, known)}", key)
    if missing := [key for key in required if key not in value]:
        raise Refusal(f"missing key: {', '.join(missing)}")


def describe(value: Any) -> str:
    if isinstance(value, list):
        return "a list"
    if isinstance(value, dict):
        return "a mapping"
    return "nothing" if value in ("", None) else repr(value)


def says(value: Any, words: Iterable[str]) -> bool:
    return not isinstance(value, list | dict) and str(value).lower() in words


def single(value: Any) -> Any:
    if value == "" or isinstance(value, list | dict):
        raise Refusal(f"expected one value, not {describe(value)}")
    return value


def as_study_values(value: Any) -> Any:
    """What Python may hold in place of YAML's lists and text, within the limits of a file."""
    nodes = in_ranges = 0

    def converted(value: Any, keys: tuple[str, ...], depth: int) -> Any:
        nonlocal nodes, in_ranges
        if isinstance(value, range):
            in_ranges += len(value[: RANGE_VALUES + 1])
            if in_ranges > RANGE_VALUES:
                raise Refusal(_TOO_MANY_IN_RANGES, *keys)
            return list(value)
        nodes += 1
        is_array = hasattr(value, "tolist")
        if problem := excess(depth, nodes + (int(np.size(value)) if is_array else 0)):
            raise Refusal(problem, *keys[:4])
        if isinstance(value, Mapping):
            return {x: converted(each, (*keys, str(x)), depth + 1) for x, each in value.items()}
        if isinstance(value, list | tuple):
            return [converted(each, keys, depth + 1) for each in value]
        if is_array:
            return converted(value.tolist(), keys, depth)
        if isinstance(value, str) and len(value) > SCALAR_LENGTH:
            raise Refusal(TOO_LONG, *keys)
        return str(value) if isinstance(value, Path) else value

    try:
        return converted(value, (), 0)
    except Refusal as refusal:
        raise FairstreamError(f"{Places().place(*refusal.keys)}: {refusal}") from None


def read_by(convert: Callable[[Any], Any], schema: dict[str, Any]) -> BeforeValidator:
    """`schema` tells editors what may be typed."""
    return BeforeValidator(convert, json_schema_input_type=Annotated[Any, WithJsonSchema(schema)])


def read_real(what: str, value: Any, low: float, high: float, unit: str = "") -> float:
    """It may be typed with its unit."""
    if unit and (typed := re.fullmatch(r"(?i)(.*\d) *(db\S*)", str(value))):
        if typed[2].lower() != unit.lower():
            raise Refusal(f"{what} is in {unit}, not in {typed[2]}")
        value = typed[1]
    _require_one_number(value)
    return number(what, value, low, high)


def read_whole(what: str, value: Any, low: int, high: int) -> int:
    if re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", str(value)):
        raise Refusal(f"{value} is ambiguous. Write {what} without a thousands separator.")
    _require_one_number(value)
    return count(what, value, low, high)


def _require_one_number(value: Any) -> None:
    if re.fullmatch(r"[-+\d.]+(:[-+\d.]+)+", str(single(value))):
        raise Refusal(f"cannot read {value!r}. A range is written {{from: 0, to: 60, step: 10}}.")
    if re.search(r"\d *[,; ] *[-\d]", str(value)):
        raise Refusal(f"cannot read {value!r}. Write a number as 1000 or 0.5, a list as [0, 10].")


def real(what: str, low: float, high: float, unit: str = "") -> BeforeValidator:
    schema = _NUMERIC | {"minimum": low, "maximum": high}
    return read_by(lambda value: read_real(what, value, low, high, unit), schema)


def whole(what: str, low: int, high: int) -> BeforeValidator:
    schema = _NUMERIC | {"minimum": low, "maximum": high}
    return read_by(lambda value: read_whole(what, value, low, high), schema)


def text(convert: Callable[[str], object] = str, examples: Iterable[str] = ()) -> BeforeValidator:
    # Examples, not an enumeration: editors offer them, and still let `Max-SINR` pass.
    offered = {"examples": list(examples)} if examples else {}
    return read_by(lambda value: str(convert(single(value))), {"type": "string", **offered})


def one_of(what: str, options: tuple[str, ...]) -> BeforeValidator:
    return text(lambda value: choice(what, value, options), options)


def as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _not_empty(value: Any) -> list[Any]:
    if value == []:
        raise Refusal("the list is empty")
    return as_list(value)


def _with_ranges(value: Any, context: dict[str, Any]) -> list[Any]:
    items: list[Any] = []
    for item in _not_empty(value):
        items += _range(item, context) if isinstance(item, dict) else [item]
    return items


def _range(bounds: dict[str, Any], context: dict[str, Any]) -> list[float]:
    check_keys(bounds, _RANGE_KEYS, _RANGE_KEYS)
    # Fractions of the decimals as typed, so that three steps of 0.1 are 0.3.
    first, last, step = (
        Fraction(repr(number(key, single(bounds[key]), -1e12, 1e12))) for key in _RANGE_KEYS
    )
    if step == 0 or (last - first) / step < 0:
        raise Refusal("steps of {step} do not lead from {from} to {to}".format_map(bounds), "step")
    length = (last - first) // step + 1
    context["range_values"] = context.get("range_values", 0) + length
    if context["range_values"] > RANGE_VALUES:
        raise Refusal(_TOO_MANY_IN_RANGES)
    return [float(first + index * step) for index in range(length)]


def without_repeats(values: list[Any]) -> list[Any]:
    return list({repr(value): value for value in values}.values())


class _OneOrList:
    """Tells editors that one item may stand for the list, and what else may be an item."""

    def __init__(self, *other_items: dict[str, Any]) -> None:
        self.other_items = other_items

    def __get_pydantic_json_schema__(self, schema: CoreSchema, handler: Any) -> dict[str, Any]:
        forms = [handler(schema)["items"], *self.other_items]
        return {"anyOf": [*forms, {"type": "array", "items": {"anyOf": forms}, "minItems": 1}]}


class OrNothing:
    """Annotates a value for which any of `words` stands for `meaning`."""

    def __init__(self, words: tuple[str, ...] = NULL, meaning: Any = None) -> None:
        self.words, self.meaning = words, meaning

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> CoreSchema:
        return core_schema.no_info_wrap_validator_function(self._read, handler(source))

    def __get_pydantic_json_schema__(self, schema: CoreSchema, handler: Any) -> dict[str, Any]:
        usual = handler(schema)
        words = {"enum": [None, False, "none", "None", "no", "off"]}
        return {"anyOf": [usual.get("anyOf", [usual])[0], words]}

    def _read(self, value: Any, usual: Callable[[Any], Any]) -> Any:
        return self.meaning if says(value, self.words) else usual(value)


_RANGE_SCHEMA = {
    "type": "object",
    "properties": dict.fromkeys(_RANGE_KEYS, _NUMERIC),
    "required": list(_RANGE_KEYS),
    "additionalProperties": False,
}
Item = TypeVar("Item")
_Distinct = Annotated[list[Item], FailFast(), AfterValidator(without_repeats)]
# One value, or a list of them.
Several = Annotated[_Distinct[Item], BeforeValidator(_not_empty), _OneOrList()]
# The same for numbers, among which there may be ranges.
Sweep = Annotated[
    _Distinct[Item],
    BeforeValidator(lambda value, info: _with_ranges(value, info.context or {})),
    _OneOrList(_RANGE_SCHEMA),
]
# A list that is one value, and so is not swept.
Vector = Annotated[list[Item], BeforeValidator(as_list)]
Flag = Annotated[bool, WithJsonSchema({"type": ["boolean", "string", "integer"]})]
Name = Annotated[str, text()]


class Chosen(str):
    """A method's key, which knows the method, its label and where in the list it stands."""

    method: Method
    label: str | None
    at: tuple[int, ...]

    @classmethod
    def of(cls, method: Method, label: str | None = None, *at: int) -> Chosen:
        chosen = cls(method)
        chosen.method, chosen.label, chosen.at = method, label, at
        return chosen

    def typed(self) -> str | dict[str, str]:
        return str(self) if self.label is None else {"name": str(self), "label": self.label}


@dataclass(frozen=True)
class Methods:
    """Annotates a list of methods of one role."""

    role: str
    off: tuple[str, ...] = ()  # words that stand for the method `none`, or else for no method
    may_be_empty: bool = False

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> CoreSchema:
        typed = core_schema.plain_serializer_function_ser_schema(_typed)
        return core_schema.with_info_plain_validator_function(self._read, serialization=typed)

    def __get_pydantic_json_schema__(self, schema: CoreSchema, handler: Any) -> dict[str, Any]:
        # Examples, not an enumeration: editors offer them, and still let `Max-SINR` pass.
        text = {"type": "string", "examples": list(modules(self.role))}
        parameters = {
            name: {"description": f"A parameter of {method.name}, or a list of values."}
            for method in built_in(self.role)
            for name in method.parameters
        }
        keys = {"name": text, "label": {"type": ["string", "number"]}, **parameters}
        forms: list[Any] = [text, {"type": "object", "properties": keys, "required": ["name"]}]
        if self.off:
            forms.append({"enum": [None, False]})
        fewest = 0 if self.may_be_empty else 1
        several = {"type": "array", "items": {"anyOf": forms}, "minItems": fewest}
        return {"anyOf": [*forms, several]}

    def _read(self, value: Any, info: ValidationInfo) -> list[Chosen]:
        if value == [] and not self.may_be_empty:
            raise Refusal("the list is empty")
        context = {} if info.context is None else info.context
        found: dict[str, Chosen] = {}
        for index, item in enumerate(as_list(value)):
            at = (index,) if isinstance(value, list) else ()
            if says(item, self.off) and "none" not in modules(self.role):
                continue
            with refusing_at(*at):
                label = _label(item)
                for method in _swept(self.role, "none" if says(item, self.off) else item, context):
                    method.settings  # noqa: B018  (refuses a missing value)
                    if any(member.is_in_memory for member in method.family()):
                        _require_own_key(method, context.setdefault(self.role, {}))
                    if label or str(method) not in found:
                        found[str(method)] = Chosen.of(method, label, *at)
        return list(found.values())


def _require_own_key(method: Method, known: dict[str, Method]) -> None:
    """Two functions of a notebook may have one name, and rows are told apart by that."""
    other = known.setdefault(str(method), method)
    if not _is_same_method(method, other):
        raise Refusal(f"two different methods are named {method}. Rename one of the functions.")


def _is_same_method(first: Any, second: Any) -> bool:
    """Also in what a key does not show: which function a name means, and values such as arrays."""
    if not isinstance(first, Method) or not isinstance(second, Method):
        return first is second or (is_plain(first) and is_plain(second) and first == second)
    if first.is_in_memory and first.function is not second.function:
        return False
    return all(_is_same_method(x, second.settings[key]) for key, x in first.settings.items())


def _typed(keys: list[str]) -> list[Any]:
    return [key.typed() if isinstance(key, Chosen) else key for key in keys]


def require_all(chosen: list[Chosen], system: System, trials: int, *keys: str) -> None:
    """Refuse, at its place in the list, a method that cannot serve the system."""
    for each in chosen:
        with refusing_at(*keys, *each.at):
            each.method.require(system, trials)


def _label(item: Any) -> str | None:
    with refusing_at("label"):
        return str(single(item["label"])) if isinstance(item, dict) and "label" in item else None


def _swept(role: str, item: Any, context: dict[str, Any]) -> list[Method]:
    base = context.get("base", Path())
    if not isinstance(item, dict):
        return [for_study(role, item if callable(item) else str(single(item)), base)]
    if "name" not in item:
        raise Refusal("missing key: name. Write {name: NAME, key: value} or NAME(key=value).")
    with refusing_at("name"):
        [method] = _swept(role, single(item["name"]), context)
    sweeps = {}
    for key in item:
        if key in ("name", "label"):
            continue
        with refusing_at(key):
            require_known(method.name, key, method.parameters)
            if key in method.arguments and key not in method.preset:
                raise Refusal(f"{key} is given twice, here and in the name")
            inner = method.parameters[key].another
            if inner:
                named = _not_empty(item[key])
                values = [each for value in named for each in _swept(inner.role, value, context)]
            else:
                values = _with_ranges(item[key], context)
            for value in values:
                method.using(**{key: value})  # so that a refusal names this key's line
            sweeps[key] = values
    if prod(map(len, sweeps.values())) > RANGE_VALUES:
        raise Refusal(f"a sweep has at most {RANGE_VALUES:,} points")
    return [
        method.using(**dict(zip(sweeps, each, strict=True))) for each in product(*sweeps.values())
    ]
