"""Methods in words, for `fairstream methods` and the manual."""

import inspect
import sys
from pathlib import Path

from fairstream.methods.catalogue import ROLES, built_in
from fairstream.methods.parameters import REQUIRED, Parameter
from fairstream.methods.record import Method
from fairstream.methods.text import spell_value
from fairstream.values import spell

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
    """With each parameter's default."""
    defaults = {name: each.default for name, each in method.parameters.items()} | dict(
        method.preset
    )
    parts = (
        f"{name}={'…' if default is REQUIRED else spell_value(default)}"
        for name, default in defaults.items()
    )
    inside = ", ".join(parts)
    return (
        inside
        if list(method.parameters) == [method.name]
        else method.name + f"({inside})" * bool(inside)
    )


def takes(parameter: Parameter) -> str:
    if parameter.role:
        return f"the name of {'an' if parameter.role[0] == 'a' else 'a'} {parameter.role}"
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
        lines += [
            "",
            f"## {noun.capitalize()}",
            "",
            "| method | computes | notes |",
            "|---|---|---|",
        ]
        for method in built_in(role):
            notes = [f"`{name}`: {takes(each)}" for name, each in method.own_parameters.items()]
            cells = f"`{signature(method)}`", equation(method), "; ".join(notes + traits(method))
            lines.append("| {} | {} | {} |".format(*(x.replace("|", r"\|") for x in cells)))
    return "\n".join(lines) + "\n"
