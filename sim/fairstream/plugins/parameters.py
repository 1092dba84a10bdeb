"""A method's parameters: the keyword-only arguments of its function.

A value has two forms. `read` gives the plain one that keys and columns show, and reading its
spelling gives it again. `typed` makes of that what the function gets, through pydantic.

pydantic cannot make the plain form. Given the text `1`, it finds no option of `Literal[1, -1]`, and
what it gives back has passed through the user's validators, which must run only once.
"""

from __future__ import annotations

import inspect
import math
import sys
import types
import typing
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from enum import Enum
from functools import cached_property, lru_cache
from itertools import repeat
from pathlib import Path, PurePath
from typing import Annotated, Any, Literal

from fairstream.errors import FairstreamError
from fairstream.plugins.spec import Quoted, plain_value, spell_value
from fairstream.values import choice, count, nearest, number, truth

REQUIRED = inspect.Parameter.empty
_LARGEST = sys.float_info.max


@dataclass(frozen=True)
class Between:
    """Annotates a number with its least and greatest value."""

    low: float
    high: float


@dataclass(frozen=True)
class Another:
    """Annotates a parameter that is itself a method, of this role."""

    role: str
    find: Callable[[Any, Path], Any]  # from what names it, and the study's folder


class PathText(str):
    """A path as it was typed, which is how a row shows it."""


@dataclass(frozen=True)
class Parameter:
    name: str
    annotation: Any
    default: Any

    @cached_property
    def notes(self) -> tuple[Any, ...]:
        return getattr(self.annotation, "__metadata__", ())

    @cached_property
    def kinds(self) -> tuple[Any, ...]:
        """The types that it may have."""
        return tuple(_kinds(self.annotation))

    @property
    def another(self) -> Another | None:
        return next((note for note in self.notes if isinstance(note, Another)), None)

    @property
    def bounds(self) -> Between | None:
        return next((note for note in self.notes if isinstance(note, Between)), None)

    @property
    def options(self) -> list[Any]:
        return _options(self.kinds)

    def read(self, value: Any) -> Any:
        """The plain form of a value from Python, or of one as it was typed."""
        is_numeric = set(self.kinds) - {types.NoneType} in ({float}, {int})
        if is_numeric and not _means_none(self.kinds, value):
            value = self._number(value)
        else:
            value = _read(self.name, self.annotation, value)
        self.typed(value)  # refuses what does not fit
        return value

    def typed(self, value: Any) -> Any:
        """What the function gets for this plain value."""
        if isinstance(value, PathText):
            return Path(value)
        # pydantic takes a tenth of a second to start, which our own parameters do not need.
        is_option = any(value is option for option in self.options)
        if (type(value) in self.kinds or is_option) and self._has_no_other_checks:
            return value
        from pydantic import ValidationError

        try:
            return self._adapter.validate_python((_without_marks(value),))[0]
        except ValidationError as errors:
            problems = (each["msg"].removeprefix("Value error, ") for each in errors.errors())
            problem = " or ".join(dict.fromkeys(x.removeprefix("Input ") for x in problems))
            raise FairstreamError(f"{self.name} {problem}, not {value!r}") from None

    def is_default(self, value: Any) -> bool:
        if self.default is REQUIRED:
            return False
        if self.another:
            return str(value) == self.default
        return is_plain(value) and _is_same(self.typed(value), self.default)

    @cached_property
    def _has_no_other_checks(self) -> bool:
        inner = typing.get_args(self.annotation)
        is_constrained = any(typing.get_origin(each) is Annotated for each in inner)
        return not is_constrained and self.notes in ((), (self.bounds,))

    @cached_property
    def _adapter(self) -> Any:
        from pydantic import ConfigDict, TypeAdapter

        # Within a tuple, the configuration also serves a type that has one of its own.
        config = ConfigDict(arbitrary_types_allowed=True, allow_inf_nan=False)
        return TypeAdapter(tuple[self.annotation], config=config)  # type: ignore[name-defined]

    def _number(self, value: Any) -> float:
        if isinstance(value, list):
            sweep = f"{{name: …, {self.name}: […]}}"
            raise FairstreamError(f"{self.name} must be a number. A study sweeps it as {sweep}.")
        if not self.bounds and not _is_number(literal(value)):
            raise FairstreamError(f"{self.name} must be a number, not {value!r}")
        bounds = self.bounds or Between(-_LARGEST, _LARGEST)
        if float in self.kinds:
            return number(self.name, value, bounds.low, bounds.high)
        return count(self.name, value, max(bounds.low, -(2**63)), min(bounds.high, 2**63))


@lru_cache(256)
def parameters_of(function: Callable) -> dict[str, Parameter]:
    """Without an annotation, a parameter has the type of its default."""
    found = {}
    for name, argument in inspect.signature(function).parameters.items():
        if argument.kind is argument.KEYWORD_ONLY:
            annotation, default = argument.annotation, argument.default
            if isinstance(annotation, str):
                annotation = _evaluated(annotation, function, name)
            field = None
            if hasattr(default, "is_required"):  # step: float = Field(0.5, gt=0)
                field, default = default, REQUIRED
                if not field.is_required():
                    default = field.get_default(call_default_factory=True)
            if annotation is REQUIRED:
                annotation = _type_of(default)
            if field is not None and field.metadata:
                annotation = Annotated[annotation, *field.metadata]
            if _holds_paths(annotation):
                default = _read(name, annotation, default)
            found[name] = Parameter(name, annotation, default)
    return found


def require_known(owner: str, key: str, parameters: dict[str, Parameter]) -> None:
    if key not in parameters:
        advice = nearest(key, parameters) if parameters else "It takes none."
        raise FairstreamError(f"{owner} has no parameter {key!r}. {advice}")


def literal(value: Any) -> Any:
    """What text stands for, where no type says so."""
    if isinstance(value, list):
        return [literal(item) for item in value]
    if isinstance(value, str):
        for kind in int, float:
            with suppress(ValueError):
                return kind(value.replace("−", "-"))
        return {"true": True, "false": False, "none": None}.get(value.lower(), value)
    return value


def is_plain(value: Any) -> bool:
    """Whether text can stand for it."""
    if isinstance(value, list | tuple):
        return all(map(is_plain, value))
    return value is None or isinstance(value, str | int | float | PurePath | Enum)


def with_paths(value: Any, change: Callable[[Path], Any]) -> Any:
    """The value with each path in it changed. Its containers are new ones."""
    if isinstance(value, PurePath | PathText):
        return change(Path(value))
    if type(value) is dict:
        return {key: with_paths(item, change) for key, item in value.items()}
    if type(value) in (list, tuple, set, frozenset):
        return type(value)(with_paths(item, change) for item in value)
    return value


def _type_of(default: Any) -> Any:
    if isinstance(default, Enum):
        return type(default)
    return next((kind for kind in (bool, int, float, str, Path) if isinstance(default, kind)), Any)


def _evaluated(annotation: str, function: Callable, name: str) -> Any:
    """Under `from __future__ import annotations` they are text. Only parameters' are needed."""
    holder = types.SimpleNamespace(__annotations__={name: annotation})
    try:
        scope = inspect.unwrap(function).__globals__
        return typing.get_type_hints(holder, scope, include_extras=True)[name]
    except Exception as error:
        raise FairstreamError(f"cannot read the type annotation of {name}: {error}") from None


def _kinds(annotation: Any) -> Iterator[Any]:
    origin = typing.get_origin(annotation)
    if origin is Annotated:
        yield from _kinds(annotation.__origin__)
    elif origin in (typing.Union, types.UnionType):
        for member in typing.get_args(annotation):
            yield from _kinds(member)
    elif hasattr(annotation, "__value__"):  # type Sign = Literal[1, -1]
        yield from _kinds(annotation.__value__)
    else:
        yield annotation


def _holds_paths(annotation: Any) -> bool:
    for kind in _kinds(annotation):
        if kind is Path or any(map(_holds_paths, typing.get_args(kind))):
            return True
    return False


def _options(kinds: tuple[Any, ...]) -> list[Any]:
    """The values of the literals and enumerations among them."""
    options: list[Any] = []
    for kind in kinds:
        if typing.get_origin(kind) is Literal:
            options += typing.get_args(kind)
        elif isinstance(kind, type) and issubclass(kind, Enum):
            options += kind
    return options


def _read(name: str, annotation: Any, value: Any) -> Any:
    kinds = tuple(_kinds(annotation))
    if type(value) in (list, tuple):
        items = zip(value, _item_types(kinds, len(value)), strict=False)
        return type(value)(_read(name, kind, item) for item, kind in items)
    if isinstance(value, PurePath) and Path in kinds:
        return PathText(value)
    if isinstance(value, Enum):
        return value
    if isinstance(value, str):
        return _from_text(name, kinds, value)
    is_choice = _options(kinds) or kinds == (bool,)
    if is_choice and isinstance(value, int | float):
        return _from_text(name, kinds, spell_value(value))
    return value


def _item_types(kinds: tuple[Any, ...], length: int) -> Iterator[Any]:
    for kind in kinds:
        origin, inner = typing.get_origin(kind), typing.get_args(kind)
        if origin is tuple and Ellipsis not in inner:
            if len(inner) == length:
                return iter(inner)
        elif inner and origin is not Literal:
            return repeat(inner[0])
    return repeat(Any)


def _from_text(name: str, kinds: tuple[Any, ...], text: str) -> Any:
    """Quotes make text of what would be a number, a truth value or none, if the type takes text."""
    bare = _from_bare_text(name, kinds, str(text))
    takes_text = str in kinds or Any in kinds or text in _options(kinds)
    if isinstance(text, Quoted) and takes_text and not isinstance(bare, str | Enum):
        return text
    return bare


def _from_bare_text(name: str, kinds: tuple[Any, ...], text: str) -> Any:
    options, meaning = _options(kinds), literal(text)
    for wanted in meaning, text:
        for option in options:
            if _is_same(plain_value(option), wanted):
                return option
    if _means_none(kinds, text):
        return None
    others = [kind for kind in kinds if kind is not types.NoneType and not _options((kind,))]
    if not others:
        return _nearest_option(name, options, text)
    takes_text = str in others or Path in others
    if takes_text and not _fits(meaning, others):
        return PathText(text) if Path in others else text
    is_word = isinstance(meaning, str)
    if is_word:
        with suppress(FairstreamError):
            return _nearest_option(name, options, text)
    if others == [bool] or (is_word and bool in others):
        return truth(name, meaning if isinstance(meaning, bool) else text)
    is_infinite = isinstance(meaning, float) and not math.isfinite(meaning)
    if is_infinite and Any not in others:
        raise FairstreamError(f"{name} must be a finite number, not {text!r}")
    return meaning


def _means_none(kinds: tuple[Any, ...], value: Any) -> bool:
    return types.NoneType in kinds and str(value).lower() in ("none", "null", "~")


def _nearest_option(name: str, options: list[Any], text: str) -> Any:
    """Words may differ in case and hyphens, and an enumeration's member may go by its name."""
    named = {spell_value(option).strip('"'): option for option in options}
    words = {word: option for word, option in named.items() if isinstance(literal(word), str)}
    members = [option for option in options if isinstance(option, Enum)]
    for table in words, {member.name: member for member in members}:
        with suppress(FairstreamError):
            return table[choice(name, text, table)]
    for member in members:
        if _is_same(member.value, literal(text)):
            return member
    raise FairstreamError(f"unknown {name} {text!r}. {nearest(text, named)}")


def _fits(meaning: Any, kinds: list[Any]) -> bool:
    """Whether a number or a truth value has one of these types."""
    if isinstance(meaning, bool):
        return bool in kinds
    if not _is_number(meaning):
        return False
    return float in kinds or (int in kinds and meaning == int(meaning))


def _is_number(value: Any) -> bool:
    with suppress(TypeError, ValueError, OverflowError):
        return not isinstance(value, str | bool) and abs(float(value)) <= _LARGEST
    return False


def _is_same(first: Any, second: Any) -> bool:
    """As ==, but true is not 1, and a list may stand for a tuple."""
    first, second = with_paths(first, str), with_paths(second, str)
    if isinstance(first, list | tuple) and isinstance(second, list | tuple):
        return len(first) == len(second) and all(map(_is_same, first, second))
    if not is_plain(first) or not is_plain(second):
        return False
    return isinstance(first, bool) == isinstance(second, bool) and bool(first == second)


def _without_marks(value: Any) -> Any:
    if type(value) in (list, tuple):
        return type(value)(map(_without_marks, value))
    if isinstance(value, PathText):
        return Path(value)
    return str(value) if isinstance(value, Quoted) else value
