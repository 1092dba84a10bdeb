"""The names of a file's axes."""

import re

from fairstream.errors import FairstreamError
from fairstream.values import choice

Axes = tuple[str, ...]

AXES = ("trial", "rx", "tx", "N", "M")
BLOCK_AXES = ("trial", "rx*N", "tx*M")


def parse_axes(text: str) -> Axes:
    """Each axis once, in any order. A file of one trial needs no `trial`.

    >>> parse_axes("[n, m, RX, TX]"), parse_axes("trial rx*N tx*M")
    (('N', 'M', 'rx', 'tx'), ('trial', 'rx*N', 'tx*M'))
    """
    words = re.findall(r"""[^\s,;()\[\]{}'"]+""", re.sub(r"\s*\*\s*", "*", str(text)))
    axes = tuple(choice("axis", word, AXES + BLOCK_AXES[1:]) for word in words)
    if sorted(with_trial(axes)) not in (sorted(AXES), sorted(BLOCK_AXES)):
        raise FairstreamError(
            f"cannot use the axes {text!r}. Name each of '{' '.join(AXES)}' once, in the file's "
            f"order, or for a block matrix each of '{' '.join(BLOCK_AXES)}'."
        )
    return axes


def with_trial(axes: Axes) -> Axes:
    return axes if "trial" in axes else (*axes, "trial")


def quoted(axes: Axes) -> str:
    return repr(" ".join(axes))
