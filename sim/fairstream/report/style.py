"""How figures look: colours that colour-blind readers tell apart, and marks that work in grey."""

from typing import Any, NamedTuple

# The palette of Okabe and Ito, without its yellow, in an order that alternates dark and light.
_COLOURS = "#0072b2", "#e69f00", "#000000", "#56b4e9", "#d55e00", "#009e73", "#cc79a7"
_DASHES = (), (4, 1.5), (1, 1.2), (5, 1.2, 1, 1.2), (2.5, 2.5)
# No downward triangle: that is an upper bound.
_MARKERS = "os^DPX<>p*hd"
MOST_CURVES = len(_MARKERS)

THEME: dict[Any, Any] = {
    "font.size": 8,
    "axes.titlesize": 8,
    "legend.fontsize": 7.5,
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titley": 1.0,
    "grid.color": "#e4e4e4",
    "grid.linewidth": 0.6,
    "lines.linewidth": 1.1,
    "lines.markersize": 4,
    "legend.frameon": False,
    "legend.handlelength": 3,
    "text.parse_math": False,  # a $ in a name is a $
    "pdf.fonttype": 42,  # journals refuse Type 3
}


class Style(NamedTuple):
    colour: str
    dashes: tuple[float, ...]
    marker: str

    @classmethod
    def number(cls, line: int, marker: int | None = None) -> "Style":
        mark = _MARKERS[(line if marker is None else marker) % len(_MARKERS)]
        return cls(_COLOURS[line % len(_COLOURS)], _DASHES[line % len(_DASHES)], mark)


def power_of_ten(value: float, _: Any = None) -> str:
    """A tick of a log axis.

    >>> [power_of_ten(x) for x in (1e-4, 2e-3, 0.5, 100, 1e6)]
    ['10⁻⁴', '2×10⁻³', '0.5', '100', '10⁶']
    """
    if 1 <= value <= 1000 or 0.1 < value < 1:
        return f"{value:g}"
    mantissa, _, exponent = f"{value:.2e}".partition("e")
    power = "10" + str(int(exponent)).translate(str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"))
    return power if float(mantissa) == 1 else f"{float(mantissa):g}×{power}"


def shortened(name: str, most: int = 90) -> str:
    return name if len(name) <= most else f"{name[: most // 2 - 1]}…{name[-most // 2 :]}"
