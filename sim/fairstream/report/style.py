"""How figures look: colours that colour-blind readers tell apart, and marks that work in grey."""

import textwrap
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.colors import to_hex, to_rgb
from matplotlib.font_manager import FontProperties, findfont, findSystemFonts, fontManager, get_font
from matplotlib.textpath import text_to_path

from fairstream.report.formatting import FORMULA
from fairstream.study.grid import BASE, METHODS, Grid, varied

# Okabe and Ito's palette without its yellow, alternating dark and light, and then five of Tol's.
_COLOURS = "#0072b2", "#e69f00", "#000000", "#56b4e9", "#d55e00", "#009e73", "#cc79a7"
_MORE_COLOURS = "#332288", "#999933", "#882255", "#888888", "#44aa99"
_DASHES = (), (4, 1.5), (1, 1.2), (5, 1.2, 1, 1.2), (2, 3), (8, 2), (4, 1, 1, 1, 1, 1), (1, 3)
FEW_DASHES = 3  # as many as a reader tells apart at a glance
_DISTINCT_DASHES = 4  # a key with no more values keeps its dashes throughout a study
_FILLS = "none", "full", "left", "right", "top", "bottom"
_HATCHES = "", "/////", ".....", "xxxxx", "\\" * 5, "-----"
_SIZES = 1, 0.55, 1.5  # markers of one shape and colour lie inside each other, and all show
# With 11, a colour comes back with another marker.
_MARKERS = "os^DPX<>p*h"
WIDTHS = {"column": 3.5, "page": 7.16}  # inches, as IEEE's journals have them

Settings = dict[Any, Any]  # Matplotlib's rcParams
_DEFAULT: Settings = {
    "font.size": 8,
    "axes.titlesize": "medium",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titley": 1.0,
    "axes.formatter.useoffset": False,
    "axes.prop_cycle": f"cycler(color={_COLOURS + _MORE_COLOURS})",
    "figure.titlesize": "medium",
    "grid.color": "#e4e4e4",
    "grid.linewidth": 0.6,
    "lines.linewidth": 1.1,
    "lines.markersize": 5,
    "lines.markeredgewidth": 0.9,
    "markers.fillstyle": "none",  # so that one marker does not hide another
    "legend.edgecolor": "#888888",
    "legend.fancybox": False,
    "legend.framealpha": 1,
    "legend.handlelength": 3,
    "legend.columnspacing": 1.2,
    "patch.linewidth": 0.5,
    "hatch.linewidth": 0.4,
    "pdf.fonttype": 42,  # journals refuse Type 3
    "ps.fonttype": 42,
    "svg.hashsalt": "fairstream",  # equal results, equal files
}
_IEEE: Settings = {
    "font.family": ["STIXGeneral", "DejaVu Sans"],  # like Times, and part of Matplotlib
    "mathtext.fontset": "stix",
    "axes.spines.top": True,
    "axes.spines.right": True,
    "axes.linewidth": 0.6,
    "xtick.direction": "in",
    "ytick.direction": "in",
    "lines.linewidth": 1,
    "legend.borderpad": 0.3,
    "legend.labelspacing": 0.2,
    "legend.handletextpad": 0.4,
}


def settings_of(study: Mapping[str, Any]) -> Settings:
    """What the study's `style` sets, on top of our defaults."""
    style = study.get("style", "default")
    if isinstance(style, Mapping):
        return _DEFAULT | dict(style)
    return _DEFAULT | _IEEE if style == "ieee" else _DEFAULT


@contextmanager
def theme(settings: Settings = _DEFAULT) -> Iterator[None]:
    """These settings alone, so that a report is the same whatever a matplotlibrc says."""
    with mpl.rc_context(), warnings.catch_warnings():
        mpl.rcdefaults()
        mpl.rcParams.update(settings)
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the caption says it, once
        yield


def unless_changed(settings: Settings) -> Settings:
    """Without those that the caller has moved from Matplotlib's defaults."""
    return {key: x for key, x in settings.items() if mpl.rcParams[key] == mpl.rcParamsDefault[key]}


class Style(NamedTuple):
    color: str  # "C3" is the fourth of the palette in force
    marker: str
    linestyle: Any
    fill: Any  # of the marker, which stands in for the dash where there is no line
    size: float  # of the marker on a line, relative to the usual one
    is_reference: bool = False  # of a curve from a file

    @classmethod
    def number(cls, first: int, second: int = 0) -> "Style":
        """The first number sets colour and marker, and the second the dash and the size."""
        dashes = _DASHES[second % len(_DASHES)]
        marker, fill = _MARKERS[first % len(_MARKERS)], _FILLS[second % len(_FILLS)]
        size = _SIZES[second % len(_SIZES)]
        return cls(f"C{first}", marker, (0, dashes) if dashes else "-", fill, size)

    @classmethod
    def of_user(cls, first: int, user: int) -> "Style":
        """Users' curves often coincide, so only the first user's has markers."""
        return cls.number(first, user)._replace(size=0 if user else 1)

    @property
    def colour(self) -> str:
        """Fixed, since the figure may be saved under another palette."""
        return to_hex(self.color)

    def as_line(self) -> dict[str, Any]:
        size = self.size * mpl.rcParams["lines.markersize"]
        return {"color": self.colour, "marker": self.marker, "ls": self.linestyle, "ms": size}

    def as_area(self) -> dict[str, Any]:
        """Light enough for black lines to show on it. A hatch stands in for the dash."""
        face = tuple(0.4 + 0.6 * part for part in to_rgb(self.color))
        hatch = _HATCHES[_FILLS.index(self.fill)]
        return {"facecolor": face, "edgecolor": "#222222", "linewidth": 0.5, "hatch": hatch}

    def as_marks(self) -> dict[str, Any]:
        return {"color": self.colour, "marker": self.marker, "ls": "", "fillstyle": self.fill}


def inches(text: str, size: float | str | None = None, **properties: Any) -> float:
    """The width of the text's longest line."""
    font = FontProperties(size=size, **properties)
    measure = text_to_path.get_text_width_height_descent
    lines = text.splitlines() or [""]
    return max(measure(line, font, bool(FORMULA.search(line)))[0] for line in lines) / 72


def font_settings(texts: Sequence[str]) -> tuple[Settings, str]:
    """The fonts in force, with installed ones for what they lack, such as Chinese.

    Also the characters that no font has.
    """
    families = list(mpl.rcParams["font.family"])
    files: list[str] = [findfont(FontProperties(family=[family])) for family in families]
    missing = "".join(x for x in dict.fromkeys("".join(texts)) if not x.isspace())
    for file in files:
        missing = _lacking(file, missing)
    while missing and (found := _best_installed_font(missing)):
        fontManager.addfont(found)  # Matplotlib's own list may be older than the font
        supplied = set(missing) - set(_lacking(found, missing))
        if any(FORMULA.search(text) and supplied & set(text) for text in texts):
            families.insert(0, get_font(found).family_name)  # such a text gets only the first
        else:
            families.append(get_font(found).family_name)
        files.append(found)
        missing = _lacking(found, missing)
    settings: Settings = {"font.family": families}
    if not all(map(_is_truetype, files)):  # embedded as TrueType, it would corrupt the file
        settings |= {"pdf.fonttype": 3, "ps.fonttype": 3}
    return settings, missing


def _is_truetype(font_file: str) -> bool:
    """Fonts with PostScript outlines have version 0.5 of this table."""
    profile = get_font(font_file).get_sfnt_table("maxp")
    return profile is not None and profile["version"][0] == 1


def _lacking(font_file: str, characters: str) -> str:
    try:
        font = get_font(font_file)
    except (OSError, RuntimeError):  # such as a font of bitmaps
        return characters
    return "".join(x for x in characters if not font.get_char_index(ord(x)))


def _best_installed_font(characters: str) -> str | None:
    """The file that has the most of them, if any has one. Journals prefer TrueType."""
    lacks = {path: len(_lacking(path, characters)) for path in sorted(findSystemFonts())}
    useful = [path for path in lacks if lacks[path] < len(characters)]
    return min(useful, key=lambda x: (lacks[x], not _is_truetype(x), "Bold" in x), default=None)


def wrapped(text: str, room: float, size: float | str | None = None) -> str:
    """To fit so many inches. No line ends inside a formula, or inside a unit in parentheses."""
    if (needed := inches(text, size)) <= room:
        return text
    across = max(8, int(0.95 * len(text) * room / needed))
    if FORMULA.search(text):
        glued = FORMULA.sub(lambda found: found[0].replace(" ", "\0"), text)
        words, opening, unit = glued.rpartition(" (")
        glued = words + opening + unit.replace(" ", "\0") if opening else glued
        lines = textwrap.fill(glued, across, break_long_words=False, break_on_hyphens=False)
        return lines.replace("\0", " ")
    words, _, unit = text.rpartition(" (")
    if not words or inches(f"({unit}", size) > room:
        return textwrap.fill(shortened(text, 2 * across - 4), across)
    words = wrapped(words, room, size)
    joined = f"{words} ({unit}"
    return joined if inches(joined, size) <= room else f"{words}\n({unit}"


def shortened(name: str, most: int = 90) -> str:
    if len(name) <= most or FORMULA.search(name):
        return name
    return f"{name[: most // 2 - 1]}…{name[-most // 2 :]}"


class Styles:
    """A method keeps its colour, marker and dash throughout a study.

    Where an algorithm is run with several rules, the dash is the rule's. A figure that must tell
    curves apart by a further key gives the dash to that.
    """

    def __init__(self, grid: Grid, chosen: Mapping[str, Mapping[str, str]]) -> None:
        """`chosen` is the study's `curve_styles`."""
        self._grid, self._chosen = grid, chosen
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
            firsts = [min(self._firsts(rows, "algorithm", shown))] * len(rows)
        else:
            firsts = self._firsts(rows, columns[0], shown)
        if len(columns) <= 1:  # dashes tell curves apart in grey, and where they coincide
            dashes = self._dashes(rows, (columns or ["algorithm"])[0], firsts)
            styles = [x._replace(size=1, fill="none") for x in map(Style.number, firsts, dashes)]
        else:
            style_of = Style.of_user if list(columns[1:]) == ["user"] else Style.number
            styles = list(map(style_of, firsts, self._seconds(rows, list(columns[1:]))))
        for column in columns or ["algorithm"]:
            key = column.removesuffix(BASE).removesuffix("_name")
            if self._chosen and key in rows:
                changes = {
                    value: self._changes(key, value) for value in rows[key].dropna().unique()
                }
                pairs = zip(styles, rows[key], strict=True)
                styles = [style._replace(**changes.get(value, {})) for style, value in pairs]
        return styles

    def _changes(self, key: str, value: str) -> dict[str, Any]:
        changes: dict[str, str] = {}
        for name in self._grid.names_of(key, value):
            changes |= self._chosen.get(name, {})
        return changes

    def _firsts(self, rows: pd.DataFrame, column: str, shown: list[str]) -> list[int]:
        key = column.removesuffix(BASE).removesuffix("_name")
        if (key, rows[key].iloc[0] if key in rows else None) not in self._numbers:
            return self._places(rows, column)
        # A curve through several methods, as of a sweep, looks like the study's first of them.
        cells = self._grid.cells.drop_duplicates(key)
        cells = cells.assign(**{x + BASE: y for x, y in self._grid.bases(cells, shown).items()})
        methods = cells.drop_duplicates(column).set_index(column, drop=False)[key]
        return [self._numbers[key, methods[value]] for value in rows[column]]

    def _dashes(self, rows: pd.DataFrame, column: str, firsts: list[int]) -> list[int]:
        """Where one column tells the curves apart."""
        key, cells = column.removesuffix(BASE).removesuffix("_name"), self._grid.cells
        if key not in ("algorithm", "fairness"):
            return firsts
        has_rules = cells.groupby("experiment").fairness.transform("nunique") > 1
        is_ruled = rows.algorithm.isin(cells.algorithm[has_rules]) | (key == "fairness")
        dashes = pd.Series(self._places(rows, "fairness")).where(is_ruled.to_numpy(), firsts)
        return dashes.groupby(np.array(firsts)).transform("min").tolist()  # one for a curve

    def _seconds(self, rows: pd.DataFrame, columns: list[str]) -> list[int]:
        if not columns:
            return [0] * len(rows)
        places = self._places(rows, columns[0])
        are_distinct = len({place % len(_DASHES) for place in places}) == len(set(places))
        is_kept = max(places) < _DISTINCT_DASHES or (columns[0] in METHODS and are_distinct)
        if len(columns) == 1 and is_kept:
            return places
        return rows.groupby(columns, sort=False, dropna=False).ngroup().tolist()

    def _places(self, rows: pd.DataFrame, column: str) -> list[int]:
        """Among the study's values, or else the figure's."""
        values: list[Any] = [*self._grid.cells.get(column, rows[column]).dropna(), *rows[column]]
        places = {x: n for n, x in enumerate(dict.fromkeys(map(str, values)))}
        return [places[str(value)] for value in rows[column]]
