"""A figure of an exact width, with its panels above one legend, which so covers no data.

Margins are worked out from the text, because a layout engine would draw everything twice.
"""

from collections.abc import Sequence
from io import BytesIO
from math import ceil
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fairstream.figures.legend import Legend, add_legend, flowed
from fairstream.figures.style import WIDTHS, theme, wrapped

DPI = 200
_HEIGHT, _LINE = 1.75, 0.165  # inches, of a panel and of a line of the legend
_LEFT, _RIGHT, _BETWEEN, _BOTTOM = 0.68, 0.1, 0.18, 0.42


class OurFigure(Figure):
    """Keeps its look and its fonts wherever it is saved, and shows itself in a notebook."""

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with theme():
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        return saved(self, "png")


def saved(figure: Any, suffix: str) -> bytes:
    metadata = {"CreationDate": None} if suffix == "pdf" else None  # equal results, equal files
    figure.savefig(file := BytesIO(), format=suffix, metadata=metadata)
    return file.getvalue()


def panels_of(
    titles: Sequence[str],
    legend: Legend,
    width: str,
    *,
    title: str | None = None,
    has_one_y: bool = False,
    below: float = 0,
) -> list[Axes]:
    """With `has_one_y`, only the left panels have room for labels. `below` is for long ticks."""
    whole, count = WIDTHS[width], len(titles)
    across = 1 if width == "column" else 3 if has_one_y and count % 3 == 0 else min(count, 2)
    down, gap = ceil(count / across), _BETWEEN if has_one_y else _LEFT + _RIGHT
    each = (whole - _LEFT - _RIGHT - gap * (across - 1)) / across
    titles = [wrapped(text, each) for text in titles]
    above = 0.1 + 0.14 * max(len(text.splitlines()) for text in titles)
    heading = wrapped(title or "", whole - 0.2)
    top, between = above + 0.16 * len(heading.splitlines()), above + _BOTTOM + below
    labels, columns = flowed(legend, whole)
    lines = ceil(len(labels) / columns) + sum(label.count("\n") for label in labels)
    bottom = _BOTTOM + below + (_LINE * lines + 0.08) * bool(legend)
    height = top + down * _HEIGHT + (down - 1) * between + bottom

    figure = OurFigure(figsize=(whole, height), dpi=DPI)
    margins = {"left": _LEFT / whole, "right": 1 - _RIGHT / whole, "wspace": gap / each}
    margins |= {"top": 1 - top / height, "bottom": bottom / height, "hspace": between / _HEIGHT}
    places = figure.add_gridspec(down, across, **margins)
    if heading:
        figure.suptitle(heading, y=1 - 0.05 / height)
    add_legend(figure, legend, whole, loc="lower center")
    return [figure.add_subplot(places[n], title=text) for n, text in enumerate(titles)]
