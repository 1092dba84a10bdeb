"""What a file may hold, and the names of its axes."""

import re
from dataclasses import dataclass

from fairstream.errors import FairstreamError
from fairstream.values import choice

Axes = tuple[str, ...]


@dataclass(frozen=True)
class Quantity:
    """The axes of one trial, in the orders that people keep them."""

    symbol: str
    axes: Axes  # our order, which is also NumPy's
    matlab: Axes
    entry: str  # how a message names an entry
    others: tuple[Axes, ...] = ()  # common, but never assumed
    block: Axes = ()


CHANNELS = Quantity(
    "H",
    ("rx", "tx", "N", "M"),
    ("N", "M", "rx", "tx"),
    "trial {}, rx {}, tx {}, row {}, col {}",
    others=(("rx", "N", "tx", "M"),),
    block=("rx*N", "tx*M"),
)
PRECODERS = Quantity(
    "F", ("user", "M", "stream"), ("M", "stream", "user"), "trial {}, user {}, row {}, stream {}"
)


def parse_axes(text: object, quantity: Quantity = CHANNELS) -> Axes:
    """Axes in any order. One that is left out has length 1, and only `trial` may be repeated.

    >>> parse_axes("[n, m, RX, TX]"), parse_axes("trial rx*N tx*M trial part")
    (('N', 'M', 'rx', 'tx'), ('trial', 'rx*N', 'tx*M', 'trial', 'part'))
    """
    words = re.findall(r"""[^\s,;()\[\]{}'"]+""", re.sub(r"\s*\*\s*", "*", str(text)))
    known = ("trial", *quantity.axes, *quantity.block, "part")
    axes = tuple(choice("axis", word, known) for word in words)
    single = [axis for axis in axes if axis != "trial"]
    is_mixed = set(axes) & set(quantity.axes) and set(axes) & set(quantity.block)
    if not axes or is_mixed or len(set(single)) < len(single):
        block = f", or for a block matrix each of {quoted(quantity.block)}" * bool(quantity.block)
        raise FairstreamError(
            f"cannot use the axes {text!r}. Name each of {quoted(quantity.axes)} once{block}, "
            "with 'trial', in the file's order."
        )
    return axes


def with_trial(axes: Axes) -> Axes:
    return axes if "trial" in axes else (*axes, "trial")


def quoted(axes: Axes) -> str:
    return repr(" ".join(axes))
