"""A method's parameters: the keyword-only arguments of its function, checked by pydantic."""

from __future__ import annotations

import inspect
import sys
import types
import typing
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path, PurePath
from typing import Annotated, Any, Literal

from fairstream.errors import FairstreamError
from fairstream.values import NO, YES, choice, count, nearest, number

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
        kind = self.annotation.__origin__ if self.notes else self.annotation
        is_union = typing.get_origin(kind) in (typing.Union, types.UnionType)
        return typing.get_args(kind) if is_union else (kind,)

    @property
    def role(self) -> str | None:
        return next((note.role for note in self.notes if isinstance(note, Another)), None)

    @property
    def bounds(self) -> Between | None:
        return next((note for note in self.notes if isinstance(note, Between)), None)

    @property
    def options(self) -> tuple[Any, ...]:
        literals = (kind for kind in self.kinds if typing.get_origin(kind) is Literal)
        return tuple(option for kind in literals for option in typing.get_args(kind))

    @property
    def is_path(self) -> bool:
        return Path in self.kinds

    def read(self, value: Any) -> Any:
        """The value, from Python or as typed. A path stays as it was typed."""
        word = str(value).lower()
        if type(None) in self.kinds and (value is None or word in ("none", "null", "~")):
            return None
        kinds = set(self.kinds) - {type(None)}
        bounds = self.bounds or Between(-_LARGEST, _LARGEST)
        if self.is_path and isinstance(value, str | PurePath):
            return str(value)
        if self.options:
            options = {str(option): option for option in self.options}
            return options[choice(self.name, value, options)]
        if kinds == {bool}:
            if word not in YES + NO:
                raise FairstreamError(f"{self.name} must be true or false, not {value!r}")
            return word in YES
        if kinds in ({float}, {int}) and isinstance(value, list):
            sweep = f"{{name: …, {self.name}: […]}}"
            raise FairstreamError(f"{self.name} must be a number. A study sweeps it as {sweep}.")
        if kinds in ({float}, {int}) and not self.bounds and not _is_number(literal(value)):
            raise FairstreamError(f"{self.name} must be a number, not {value!r}")
        if kinds == {float}:
            value = number(self.name, value, bounds.low, bounds.high)
        elif kinds == {int}:
            value = count(self.name, value, max(bounds.low, -(2**63)), min(bounds.high, 2**63))
        elif kinds != {str}:
            value = literal(value)
        # pydantic takes a tenth of a second to start, which our own parameters do not need.
        is_settled = kinds in ({float}, {int}) and self.notes in ((), (self.bounds,))
        return value if is_settled else self._validated(value)

    def _validated(self, value: Any) -> Any:
        from pydantic import ConfigDict, TypeAdapter, ValidationError

        try:
            config = ConfigDict(arbitrary_types_allowed=True, allow_inf_nan=False)
            return TypeAdapter(tuple[self.annotation], config=config).validate_python((value,))[0]  # type: ignore[name-defined]
        except ValidationError as errors:
            problem = errors.errors()[0]["msg"].removeprefix("Input ").removeprefix("Value error, ")
            raise FairstreamError(f"{self.name} {problem}, not {value!r}") from None


@lru_cache(256)
def parameters_of(function: Callable) -> dict[str, Parameter]:
    """Without an annotation, a parameter has the type of its default."""
    found = {}
    for name, argument in inspect.signature(function).parameters.items():
        if argument.kind is argument.KEYWORD_ONLY:
            annotation, default = argument.annotation, argument.default
            if isinstance(annotation, str):
                annotation = _evaluated(annotation, function, name)
            if type(default).__module__.startswith("pydantic"):  # step: float = Field(0.5, gt=0)
                annotation = Annotated[Any if annotation is REQUIRED else annotation, default]
                default = REQUIRED if default.is_required() else default.default
            if annotation is REQUIRED:
                plain = (bool, int, float, str, Path)
                annotation = next((kind for kind in plain if isinstance(default, kind)), Any)
            found[name] = Parameter(name, annotation, default)
    return found


def require_known(owner: str, key: str, parameters: dict[str, Parameter]) -> None:
    if key not in parameters:
        advice = nearest(key, parameters) if parameters else "It takes none."
        raise FairstreamError(f"{owner} has no parameter {key!r}. {advice}")


def _evaluated(annotation: str, function: Callable, name: str) -> Any:
    """Under `from __future__ import annotations` they are text. Only parameters' are needed."""
    holder = types.SimpleNamespace(__annotations__={name: annotation})
    try:
        scope = inspect.unwrap(function).__globals__
        return typing.get_type_hints(holder, scope, include_extras=True)[name]
    except Exception as error:
        raise FairstreamError(f"cannot tell the type of {name}: {error}") from None


def _is_number(value: Any) -> bool:
    with suppress(TypeError, ValueError, OverflowError):
        return not isinstance(value, str | bool) and abs(float(value)) <= _LARGEST
    return False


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
