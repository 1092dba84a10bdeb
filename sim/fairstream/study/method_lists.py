"""The methods under a key of a study: text, or mappings whose lists and ranges are swept."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import product
from math import prod
from pathlib import Path
from typing import Any

from pydantic import ValidationInfo
from pydantic_core import CoreSchema, core_schema

from fairstream.errors import FairstreamError
from fairstream.methods.catalogue import built_in, modules, resolve
from fairstream.methods.parameters import require_known
from fairstream.methods.record import Method
from fairstream.model.system import System
from fairstream.study.fields import RANGE_VALUES, Refusal, listed, says, single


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
        forms += [{"enum": [None, False]}] * bool(self.off)
        several = {"type": "array", "items": {"anyOf": forms}, "minItems": 1 - self.may_be_empty}
        return {"anyOf": [*forms, several]}

    def _read(self, value: Any, info: ValidationInfo) -> list[Chosen]:
        if value == [] and not self.may_be_empty:
            raise Refusal("the list is empty")
        context = {} if info.context is None else info.context
        found: dict[str, Chosen] = {}
        for index, item in enumerate(value if isinstance(value, list) else [value]):
            at = (index,) if isinstance(value, list) else ()
            if says(item, self.off) and "none" not in modules(self.role):
                continue
            with refusing_at(*at):
                label = _label(item)
                for method in _swept(self.role, "none" if says(item, self.off) else item, context):
                    method.settings  # noqa: B018  (refuses a missing value)
                    if label or str(method) not in found:
                        found[str(method)] = Chosen.of(method, label, *at)
        return list(found.values())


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
        return [resolve(role, item if isinstance(item, Method) else str(single(item)), base)]
    if "name" not in item:
        raise Refusal("missing key: name. Write {name: NAME, key: value} or NAME(key=value).")
    with refusing_at("name"):
        [method] = _swept(role, single(item["name"]), context)
    sweeps = {}
    for key in (key for key in item if key not in ("name", "label")):
        with refusing_at(key):
            require_known(method.name, key, method.parameters)
            if key in method.arguments and key not in method.preset:
                raise Refusal(f"{key} is given twice, here and in the name")
            inner = method.parameters[key].role
            values = listed(item[key], context, ranges=not inner)
            if inner:
                values = [each for value in values for each in _swept(inner, value, context)]
            for value in values:
                method.using(**{key: value})  # so that a refusal names this key's line
            sweeps[key] = values
    if prod(map(len, sweeps.values())) > RANGE_VALUES:
        raise Refusal(f"a sweep has at most {RANGE_VALUES:,} points")
    return [
        method.using(**dict(zip(sweeps, each, strict=True))) for each in product(*sweeps.values())
    ]


@contextmanager
def refusing_at(*keys: str | int) -> Iterator[None]:
    try:
        yield
    except FairstreamError as error:
        raise Refusal(str(error), *keys, *getattr(error, "keys", ())) from None
