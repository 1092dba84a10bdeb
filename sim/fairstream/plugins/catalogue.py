"""Methods by name: a file in their role's folder, or a user's `file.py:name`."""

import inspect
import re
import sys
from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

from fairstream.errors import FairstreamError
from fairstream.libraries import PACKAGE
from fairstream.plugins import objects, user_files
from fairstream.plugins.parameters import (
    REQUIRED,
    Another,
    Parameter,
    literal,
    require_known,
)
from fairstream.plugins.record import Method
from fairstream.plugins.spec import Quoted, parse_call, plain_value, spell_call, spell_value
from fairstream.values import beside, choice, spell


class Role(NamedTuple):
    noun: str
    folder: str  # each file in it defines the method of its own name
    arguments: str | None  # of a user's function, if users can write one


ROLES = {
    "algorithm": Role("algorithm", "algorithms", "problem"),
    "rule": Role("fairness rule", "rules", "problem, design"),
    "detector": Role("detector", "detectors", None),
    "metric": Role("metric", "metrics", "problem, design"),
    "channel": Role("channel model", "channels", "draw"),
    "layout": Role("layout", "layouts", "draw"),
    "path_loss": Role("path loss", "path_losses", "distance_m"),
    "estimator": Role("estimator", "estimators", "draw, H"),
}


@cache
def modules(role: str) -> dict[str, str]:
    """The built-in methods' names, and where each is defined."""
    folder = ROLES[role].folder
    files = sorted((PACKAGE / "methods" / folder).glob("[a-z]*.py"), key=lambda path: path.stem)
    return {path.stem: f"fairstream.methods.{folder}.{path.stem}" for path in files}


def built_in(role: str) -> list[Method]:
    return [resolve(role, name) for name in modules(role)]


def resolve(role: str, given: Any, base: Path = Path()) -> Method:
    """A method from its text, or as it is. Paths start from `base`."""
    if not isinstance(given, str):
        return _as_method(role, given)
    name, arguments = parse_call(given)
    method = replace(_named(role, name, base), base=base)
    if "" in arguments and method.name not in method.parameters:
        key = next(iter(method.parameters), None)
        advice = f" Name the parameter, as in {method.name}({key}=…)." if key else ""
        raise FairstreamError(f"{method.name} takes no value.{advice}")
    return method.using(**{key or method.name: value for key, value in arguments.items()})


def another(role: str) -> Another:
    return Another(role, partial(resolve, role))


def for_study(role: str, given: Any, base: Path) -> Method:
    method = resolve(role, given, base)
    if not method.is_in_memory:
        return method
    if method.name in modules(role):  # rows must tell it from the built-in one
        return method.as_preset(base=base, name=f"own:{method.name}")
    return method.as_preset(base=base)


def specification(method: Method) -> dict[str, Any]:
    """Its name and typed values as JSON, from which `from_specification` makes it again."""
    if method.is_in_memory:
        return {"name": method.name, "in_memory": objects.keep(method)}

    def stored(value: Any) -> Any:
        if isinstance(value, Method):
            return specification(value)
        if isinstance(value, list | tuple):
            return [stored(item) for item in value]
        # Store 2.0 as 2, to match the key.
        return literal(spell_value(value)) if type(value) is float else plain_value(value)

    arguments = {key: stored(value) for key, value in method.arguments.items()}
    return {"name": method.name, "arguments": arguments}


def members(specification: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """Itself, and the specifications of the methods among its values."""
    yield specification
    for value in specification.get("arguments", {}).values():
        if isinstance(value, dict):
            yield from members(value)


def from_specification(role: str, given: dict[str, Any], base: Path) -> Method:
    if "in_memory" in given:
        return objects.find(given["in_memory"], given["name"])
    method = replace(_named(role, given["name"], base, own_copy=True), base=base)

    def loaded(key: str, value: Any) -> Any:
        if inner := method.parameters[key].another:
            return from_specification(inner.role, value, base)
        if isinstance(value, list):
            return [loaded(key, item) for item in value]
        return Quoted(value) if isinstance(value, str) else value

    for key in given["arguments"]:
        require_known(method.name, key, method.parameters)
    return method.using(**{key: loaded(key, x) for key, x in given["arguments"].items()})


def _named(role: str, name: str, base: Path, *, own_copy: bool = False) -> Method:
    noun, has_users_form = ROLES[role].noun, ROLES[role].arguments is not None
    if has_users_form and re.fullmatch(r".+\.py:\w+", name):
        file, _, member = name.rpartition(":")
        loaded = user_files.load(beside(base, file), member if own_copy else "")
        method = _as_method(role, loaded.member(member))
        return method.as_preset(name=name, file=loaded.path, scope=loaded.scope)
    if has_users_form and ".py" in name:
        raise FairstreamError(f"write your own {noun} as file.py:name, not as {name!r}")
    for other in ROLES:
        if name in modules(other) and name not in modules(role):
            raise FairstreamError(f"{name} is one of the {ROLES[other].noun}s, not of the {noun}s")
    try:
        name = choice(noun, name, modules(role))
    except FairstreamError as error:
        hint = " Your own is file.py:name." if has_users_form else ""
        raise FairstreamError(f"{error}{hint}") from None
    sys.audit("fairstream.uses", modules(role)[name])  # if a user's method is asking for it
    return getattr(import_module(modules(role)[name]), name)


def _as_method(role: str, given: Any) -> Method:
    noun, _, arguments = ROLES[role]
    if isinstance(given, Method):
        if given.role != role:
            raise FairstreamError(
                f"{given.name} is declared as @fs.{given.role}, so it is not one of the {noun}s"
            )
        return given
    if not arguments:
        raise FairstreamError(f"a {noun} is one of {', '.join(modules(role))}, not {given!r}")
    if not callable(given):
        raise FairstreamError(f"{given!r} is not a function")
    name = getattr(given, "__name__", type(given).__name__)
    raise FairstreamError(
        f"{name} has no decorator. Write @fs.{role} above `def {name}({arguments}):`. "
        "CHANGELOG.md shows how to convert a function of H, U and p."
    )


def identify(given: Any) -> Method:
    """A method of whichever role it has."""
    if isinstance(given, str):
        file, _, name = parse_call(given)[0].rpartition(":")
        if not file:
            roles = {each: role for role in reversed(ROLES) for each in modules(role)}
            return resolve(roles[choice("method", name, roles)], given)
        return resolve(identify(user_files.load(beside(Path(), file)).member(name)).role, given)
    return _as_method(getattr(given, "role", "algorithm"), given)


def spelling(role: str, text: Any) -> str:
    """The key that the text stands for, as far as it can be told without running users' code."""
    name, arguments = parse_call(str(text))
    if ".py:" not in name:
        return str(resolve(role, str(text)))
    return spell_call(name, {key or name: literal(value) for key, value in arguments.items()})


_KINDS = {
    float: "a number",
    int: "a whole number",
    bool: "true or false",
    str: "text",
    Path: "a path",
}


def equation(method: Method) -> str:
    """The first paragraph of its docstring."""
    return " ".join(inspect.cleandoc(method.function.__doc__ or "").partition("\n\n")[0].split())


def signature(method: Method) -> str:
    """Its name, with each parameter and its default."""
    defaults = {name: each.default for name, each in method.parameters.items()}
    defaults.update(method.preset)
    parts = (
        f"{name}={'…' if default is REQUIRED else spell_value(default)}"
        for name, default in defaults.items()
    )
    inside = ", ".join(parts)
    if list(method.parameters) == [method.name]:
        return inside
    return f"{method.name}({inside})" if inside else method.name


def takes(parameter: Parameter) -> str:
    if parameter.another:
        return f"the name of one of the {ROLES[parameter.another.role].noun}s"
    if parameter.options:
        return " or ".join(map(spell_value, parameter.options))
    if parameter.bounds:
        return f"{spell(parameter.bounds.low)} to {spell(parameter.bounds.high)}"
    return _KINDS.get(parameter.kinds[0], "a value")


def traits(method: Method) -> list[str]:
    found = {
        "does not iterate": method.role == "algorithm" and not method.iterates,
        "aligns interference": method.aligns,
        "uses the weights": method.weighted,
    }
    return [trait for trait, holds in found.items() if holds]


def as_text(method: Method) -> str:
    notes = [f"{name}: {takes(each)}" for name, each in method.parameters.items()] + traits(method)
    summary = "" if method.file else str(sys.modules[method.function.__module__].__doc__)
    lines = summary.partition("\n")[0], equation(method), "; ".join(notes)
    return "\n    ".join([signature(method), *filter(None, lines)])


def as_markdown() -> str:
    lines = []
    for role, (noun, *_) in ROLES.items():
        lines += ["", f"## {noun.capitalize()}", "", "| method | computes |", "|---|---|"]
        for method in built_in(role):
            own = method.own_parameters.items()
            notes = [f"`{name}`: {takes(each)}" for name, each in own if each.options]
            text = equation(method)
            notes += traits(method)
            if notes:
                text += f" ({'; '.join(notes)})"
            cells = f"`{signature(method)}`", text
            lines.append("| {} | {} |".format(*(x.replace("|", r"\|") for x in cells)))
    return "\n".join(lines) + "\n"
