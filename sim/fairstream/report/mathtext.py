"""Formulas between dollar signs, in the labels of a study with `math: true`."""

import re
from functools import cache

from matplotlib.mathtext import MathTextParser

FORMULA = re.compile(r"((?<!\\)\$(?:\\.|[^$\\])+\$)")
# Matplotlib does not look inside \text{…}, but LaTeX would run the commands there.
_UNCHECKED = re.compile(r"\\text\s*\{[^}]*[\\^_{]|\^\^")


def pieces(text: str, math: bool) -> list[tuple[str, bool]]:
    r"""The parts of a text, each with whether it is a formula. A faulty formula stays text.

    >>> pieces(r"$\alpha$ or $\oops$", True)
    [('$\\alpha$', True), (' or ', False), ('$\\oops$', False)]
    """
    if not math:
        return [(text, False)]
    found = []
    for part in filter(None, FORMULA.split(text)):
        if FORMULA.fullmatch(part) and _is_accepted(part):
            found.append((part, True))
        else:
            found.append((part.replace(r"\$", "$"), False))
    return found


def for_matplotlib(text: str, math: bool) -> str:
    """With a backslash before each dollar sign that is only that."""
    return "".join(
        x if is_formula else x.replace("$", r"\$") for x, is_formula in pieces(text, math)
    )


@cache
def _is_accepted(formula: str) -> bool:
    try:
        MathTextParser("path").parse(formula)
    except ValueError:
        return False
    return "\n" not in formula and not _UNCHECKED.search(formula)
