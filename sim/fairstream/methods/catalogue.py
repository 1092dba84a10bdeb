"""Methods by name: a file in their role's folder, or a user's `file.py:name`."""

import inspect
import re
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

from fairstream.errors import FairstreamError
from fairstream.methods import user_files
from fairstream.methods.parameters import literal
from fairstream.methods.record import Method
from fairstream.methods.text import parse_call, spell_call
from fairstream.values import beside, choice


class Role(NamedTuple):
    noun: str
    folders: tuple[str, ...]  # each file in them defines the method of its own name
    undecorated: str | None  # `module:function` that makes a method of a user's plain function


ROLES = {
    "algorithm": Role(
        "algorithm", ("beamforming.algorithms", "storage.algorithms"), "beamforming.plain:adapt"
    ),
    "rule": Role("fairness rule", ("fairness.rules",), "fairness.plain:adapt"),
    "detector": Role("detector", ("link.detectors",), None),
    "metric": Role("metric", ("metrics.bounds",), "metrics.forms:metric"),
    "channel": Role("channel model", ("channels.models",), "channels.forms:channel"),
    "layout": Role("layout", ("channels.layouts",), "channels.forms:layout"),
    "path_loss": Role("path loss", ("channels.path_losses",), "channels.forms:path_loss"),
}


@cache
def modules(role: str) -> dict[str, str]:
    """The built-in methods' names, and where each is defined."""
    root = Path(__file__).parents[1]
    found = {
        path.stem: f"fairstream.{folder}.{path.stem}"
        for folder in ROLES[role].folders
        for path in root.joinpath(*folder.split(".")).glob("[a-z]*.py")
    }
    return dict(sorted(found.items()))


def built_in(role: str) -> list[Method]:
    return [resolve(role, name) for name in modules(role)]


def resolve(role: str, given: Any, base: Path = Path()) -> Method:
    """A method from its text, its record or a plain function. Paths start from `base`."""
    if not isinstance(given, str):
        return _as_method(role, given)
    name, arguments = parse_call(given)
    method = replace(_named(role, name, base), base=base)
    if "" in arguments and method.name not in method.parameters:
        key = next(iter(method.parameters), None)
        advice = f" Name the parameter, as in {method.name}({key}=…)." if key else ""
        raise FairstreamError(f"{method.name} takes no value.{advice}")
    return method.using(**{key or method.name: value for key, value in arguments.items()})


def _named(role: str, name: str, base: Path) -> Method:
    noun, _, undecorated = ROLES[role]
    if undecorated and re.fullmatch(r".+\.py:\w+", name):
        file, _, member = name.rpartition(":")
        loaded = user_files.load(beside(base, file))
        with loaded.scope():
            method = _as_method(role, loaded.member(member))
        return method.found_in(loaded.path, name, loaded.scope)
    if undecorated and ".py" in name:
        raise FairstreamError(f"write your own {noun} as file.py:name, not as {name!r}")
    for other in ROLES if name not in modules(role) else ():
        if name in modules(other):
            raise FairstreamError(f"{name} is no {noun}, but among the {ROLES[other].noun}s")
    try:
        name = choice(noun, name, modules(role))
    except FairstreamError as error:
        raise FairstreamError(
            f"{error}{' Your own is file.py:name.' * bool(undecorated)}"
        ) from None
    return getattr(import_module(modules(role)[name]), name)


def _as_method(role: str, given: Any) -> Method:
    noun, _, undecorated = ROLES[role]
    if isinstance(given, Method):
        if given.role != role:
            raise FairstreamError(f"{given.name} is declared as @fs.{given.role}, and is no {noun}")
        return given
    if not undecorated:
        raise FairstreamError(f"a {noun} is one of {', '.join(modules(role))}, not {given!r}")
    module, _, function = undecorated.partition(":")
    adapt: Callable[[Any], Method] = getattr(import_module(f"fairstream.{module}"), function)
    return adapt(given)


def identify(given: Any) -> Method:
    """A method of whichever role it has. A plain function of five arguments is a rule."""
    if isinstance(given, str):
        file, _, name = parse_call(given)[0].rpartition(":")
        if not file:
            roles = {each: role for role in reversed(ROLES) for each in modules(role)}
            return resolve(roles[choice("method", name, roles)], given)
        return resolve(identify(user_files.load(beside(Path(), file)).member(name)).role, given)
    if isinstance(given, Method):
        return given
    is_rule = inspect.isfunction(given) and given.__code__.co_argcount == 5
    return resolve("rule" if is_rule else "algorithm", given)


def spelling(role: str, text: Any) -> str:
    """The key that the text stands for, as far as it can be told without running users' code."""
    name, arguments = parse_call(str(text))
    if ".py:" not in name:
        return str(resolve(role, str(text)))
    return spell_call(name, {key or name: literal(value) for key, value in arguments.items()})
