"""A method's name and values as text, `name(key=value, …)`, which is only for input and display.

Everywhere else a method is its `Method` record, and in a plan its specification: see `catalogue`.
"""

import re
from collections.abc import Iterator
from enum import Enum
from pathlib import PurePath
from typing import Any

from fairstream.errors import FairstreamError
from fairstream.values import spell

# A user's file may have any name, so only what follows `.py:name` is taken apart.
_CALL = re.compile(
    r"(?P<name>[^=]+?\.py:\w+|[^(=]+?|.+\.py:\w+) *(?:\((?P<inside>.*)\)|=(?P<value>.*))?"
)
_TOKEN = re.compile(r"""(?<![\w.])"(?:[^"]|"")*"|(?<![\w.])'[^']*'|.""")
_CLOSING = {"(": ")", "[": "]"}


class Quoted(str):
    """Text that stood in quotes."""


def parse_call(text: str) -> tuple[str, dict[str, Any]]:
    """The name, and the arguments as text. `name=X` gives X to the parameter of the same name.

    >>> parse_call("wmmse( start = zf(scope=all), taps=[1, 2], file='a, b.npz' )")
    ('wmmse', {'start': 'zf(scope=all)', 'taps': ['1', '2'], 'file': 'a, b.npz'})
    """
    if ".py:" not in text and len(items := list(_items(text, text))) > 1:
        raise FairstreamError(f"a list goes in brackets: [{', '.join(items)}]")
    if not (call := _CALL.fullmatch(text.strip())):
        raise FairstreamError(f"cannot read {text!r}. Write name(key=value, key=value).")
    if call["value"] is not None:
        return call["name"], {"": call["value"].strip()}
    arguments: dict[str, Any] = {}
    for item in _items(call["inside"] or "", text):
        key, equals, value = (part.strip() for part in item.partition("="))
        if not equals or not key.isidentifier() or not value:
            point = ", with a point in numbers" if arguments and item.isdigit() else ""
            raise FairstreamError(f"cannot read {item!r} in {text}. Write key=value{point}.")
        if key in arguments:
            raise FairstreamError(f"{key} is given twice in {text}")
        arguments[key] = _value(value, text)
    return call["name"], arguments


def _value(text: str, whole: str) -> Any:
    if text[0] + text[-1] == "[]":
        return [_value(item, whole) for item in _items(text[1:-1], whole)]
    if text[0] in "\"'" and _TOKEN.fullmatch(text) and len(text) > 1:
        return Quoted(text[1:-1].replace('""', '"') if text[0] == '"' else text[1:-1])
    return text


def _items(text: str, whole: str) -> Iterator[str]:
    """Cut at the commas that stand outside brackets and quotes."""
    item, awaited = "", []
    for token in _TOKEN.findall(text + ","):
        if token in _CLOSING:
            awaited.append(_CLOSING[token])
        elif token in _CLOSING.values() and (not awaited or awaited.pop() != token):
            raise FairstreamError(f"the brackets of {whole} do not match")
        if token == "," and not awaited:
            if item.strip():
                yield item.strip()
            item = ""
        else:
            item += token
    if awaited:
        raise FairstreamError(f"the brackets of {whole} do not match")


def spell_call(name: str, arguments: dict[str, Any]) -> str:
    """The one spelling.

    >>> spell_call("f", {"step": 0.5, "fast": True}), spell_call("target_db", {"target_db": 10.0})
    ('f(fast=true,step=0.5)', 'target_db=10')
    """
    inside = ",".join(f"{key}={spell_value(arguments[key])}" for key in sorted(arguments))
    if list(arguments) == [name]:
        return inside
    return f"{name}({inside})" if inside else name


def spell_value(value: Any) -> str:
    value = plain_value(value)
    if isinstance(value, bool) or value is None:
        return str(value).lower()
    if isinstance(value, int | float):
        return spell(value)
    if isinstance(value, list | tuple):
        return f"[{','.join(map(spell_value, value))}]"
    if not isinstance(value, str):
        # An address would differ from run to run.
        return re.sub(" at 0x[0-9a-f]+", "", str(getattr(value, "__name__", value)))
    if isinstance(value, Quoted) or not re.fullmatch(r"[^\s,()\[\]='\"]+", value):
        return '"{}"'.format(value.replace('"', '""'))
    return str(value)


def plain_value(value: Any) -> Any:
    """A path as text, and a member of an enumeration as its value, or else by its name."""
    if isinstance(value, Enum):
        has_plain_value = isinstance(value, int | float) or isinstance(value.value, str)
        return value.value if has_plain_value else value.name
    return str(value) if isinstance(value, PurePath) else value
