"""How figures look: colours that colour-blind readers tell apart, and marks that work in grey."""

import textwrap
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import matplotlib as mpl
import pandas as pd
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from fairstream.study.grid import BASE, Grid, varied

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


def inches(text: str, size: float, **properties: Any) -> float:
    """The width of the text's longest line."""
    font = FontProperties(size=size, **properties)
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


_DISTINCT_DASHES = 4


class Styles:
    """A method keeps its colour and marker throughout a study. Other keys vary the dash."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        # The first of each name precedes the rest of a sweep, so that it has a clear colour.
        methods = []
        for key in "algorithm", *varied(grid.cells, ["fairness"]):
            firsts = grid.cells.drop_duplicates(key)
            repeats = firsts[f"{key}_name"].fillna(firsts[key]).duplicated()
            methods += [
                (is_repeat, key, x) for x, is_repeat in zip(firsts[key], repeats, strict=True)
            ]
        ordered = sorted(methods, key=lambda each: each[:2])
        self._numbers = {each[1:]: number for number, each in enumerate(ordered)}

    def of(self, rows: pd.DataFrame, columns: Sequence[str], shown: list[str]) -> list[Style]:
        """For each row. `shown` are all the columns that the figure tells apart."""
        if not columns:  # a single curve
            firsts = self._firsts(rows, "algorithm", shown)
            return [Style.number(min(firsts))] * len(rows)
        firsts = self._firsts(rows, columns[0], shown)
        return list(map(Style.number, firsts, self._seconds(rows, list(columns[1:]))))

    def _firsts(self, rows: pd.DataFrame, column: str, shown: list[str]) -> list[int]:
        key = column.removesuffix(BASE).removesuffix("_name")
        if (key, rows[key].iloc[0] if key in rows else None) not in self._numbers:
            return self._places(rows, column)
        # A curve through several methods, as of a sweep, looks like the study's first of them.
        cells = self._grid.cells.drop_duplicates(key)
        cells = cells.assign(**{x + BASE: y for x, y in self._grid.bases(cells, shown).items()})
        methods = cells.drop_duplicates(column).set_index(column, drop=False)[key]
        return [self._numbers[key, methods[value]] for value in rows[column]]

    def _seconds(self, rows: pd.DataFrame, columns: list[str]) -> list[int]:
        if not columns:
            return [0] * len(rows)
        places = self._places(rows, columns[0])
        if len(columns) == 1 and max(places) < _DISTINCT_DASHES:
            return places
        return rows.groupby(columns, sort=False, dropna=False).ngroup().tolist()

    def _places(self, rows: pd.DataFrame, column: str) -> list[int]:
        """Among the study's values, or else the figure's."""
        values: list[Any] = [*self._grid.cells.get(column, []), *rows[column]]
        places = {x: n for n, x in enumerate(dict.fromkeys(map(str, values)))}
        return [places[str(value)] for value in rows[column]]
