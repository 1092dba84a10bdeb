"""How figures look: colours that colour-blind readers tell apart, and marks that work in grey."""

import textwrap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import matplotlib as mpl
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

# Okabe and Ito's palette without its yellow, alternating dark and light, and then five of Tol's.
_COLOURS = "#0072b2", "#e69f00", "#000000", "#56b4e9", "#d55e00", "#009e73", "#cc79a7"
_MORE_COLOURS = "#332288", "#999933", "#882255", "#888888", "#44aa99"
_DASHES = (), (4, 1.5), (1, 1.2), (5, 1.2, 1, 1.2), (2, 3), (8, 2), (4, 1, 1, 1, 1, 1), (1, 3)
FEW_DASHES = 3  # as many as a reader tells apart at a glance
_FILLS = "full", "none", "left", "right", "top", "bottom"
# No downward triangle: that is an upper bound. With 11, a colour comes back with another marker.
_MARKERS = "os^DPX<>p*h"
WIDTHS = {"column": 3.5, "page": 7.16}  # inches, as IEEE's journals have them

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
    "axes.formatter.useoffset": False,
    "figure.titlesize": 8,
    "grid.color": "#e4e4e4",
    "grid.linewidth": 0.6,
    "lines.linewidth": 1.1,
    "lines.markersize": 4,
    "legend.frameon": False,
    "legend.handlelength": 3,
    "legend.columnspacing": 1.2,
    "text.parse_math": False,  # a $ in a name is a $
    "pdf.fonttype": 42,  # journals refuse Type 3
}


@contextmanager
def theme() -> Iterator[None]:
    """Our settings alone, whatever the user's matplotlibrc says."""
    with mpl.rc_context(), warnings.catch_warnings():
        mpl.rcdefaults()
        mpl.rcParams.update(THEME)
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


class Style(NamedTuple):
    colour: str
    marker: str
    dashes: tuple[float, ...]
    fill: Any  # of the marker, which stands in for the dash where there is no line

    @classmethod
    def number(cls, first: int, second: int = 0) -> "Style":
        """The first number sets colour and marker, and the second the dash."""
        wheels = _COLOURS + _MORE_COLOURS, _MARKERS, _DASHES, _FILLS
        turns = zip(wheels, (first, first, second, second), strict=True)
        return cls._make(wheel[turn % len(wheel)] for wheel, turn in turns)

    def as_marks(self) -> dict[str, Any]:
        return {"color": self.colour, "marker": self.marker, "fillstyle": self.fill, "mew": 0.8}


def inches(text: str, size: float) -> float:
    """The width of the text's longest line."""
    font = FontProperties(size=size)
    lines = text.splitlines() or [""]
    return max(text_to_path.get_text_width_height_descent(x, font, False)[0] for x in lines) / 72


def wrapped(text: str, room: float, size: float = 8, lines: int = 2) -> str:
    """To fit so many inches."""
    if (needed := inches(text, size)) <= room:
        return text
    words, _, unit = text.rpartition(" (")
    if lines > 1 and words and inches(words, size) <= room >= inches(f"({unit}", size):
        return f"{words}\n({unit}"
    across = max(8, int(0.95 * len(text) * room / needed))
    return textwrap.fill(shortened(text, across * lines - 4), across)


def shortened(name: str, most: int = 90) -> str:
    return name if len(name) <= most else f"{name[: most // 2 - 1]}…{name[-most // 2 :]}"
