"""A figure of panels, each one journal column wide, above one legend.

A panel draws points: a frame of `name`, `x`, `y` and the interval `low`, `high`. Margins are
fixed, because a layout engine would draw everything twice.
"""

import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from io import BytesIO
from math import ceil

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullLocator

from fairstream.report.style import THEME, Style, power_of_ten, shortened

DPI = 200
_WIDTH, _HEIGHT, _LINE, _CHARACTER = 3.5, 2.35, 0.17, 0.062  # inches
_LEFT, _RIGHT, _TOP, _BOTTOM = 0.68, 0.1, 0.26, 0.44
_BOUND = "no errors: 95% upper bound"


@contextmanager
def theme() -> Iterator[None]:
    """Our settings alone, whatever the user's matplotlibrc says."""
    with mpl.rc_context(), warnings.catch_warnings():
        mpl.rcdefaults()
        mpl.rcParams.update(THEME)
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


class Chart:
    def __init__(
        self,
        names: Iterable[str] | Mapping[str, Style],
        rows: int = 1,
        columns: int = 1,
        *,
        bounds: bool = False,
    ) -> None:
        """With `bounds`, the legend explains the marker of a count of zero."""
        if not isinstance(names, Mapping):
            names = {name: Style.number(n) for n, name in enumerate(dict.fromkeys(names))}
        self.styles = dict(names)
        legend = {name: style for name, style in self.styles.items() if name}
        handles = [
            Line2D([], [], color=colour, dashes=dashes, marker=marker)
            for colour, dashes, marker in legend.values()
        ]
        handles += [Line2D([], [], color="k", marker="v", mfc="none", ls="")] * bounds
        labels = [shortened(name, 45 * columns) for name in legend] + [_BOUND] * bounds
        width = _WIDTH * columns
        across = max(1, int(width / (0.55 + _CHARACTER * max(map(len, labels), default=0))))
        lines = max(1, ceil(len(labels) / across))
        across, below = ceil(len(labels) / lines), _LINE * lines + 0.08
        height = _HEIGHT * rows + below
        self.figure = Figure(figsize=(width, height), dpi=DPI)
        grid = {
            "left": _LEFT / width,
            "right": 1 - _RIGHT / width,
            "top": 1 - _TOP / height,
            "bottom": (below + _BOTTOM) / height,
            "wspace": (_LEFT + _RIGHT) / (_WIDTH - _LEFT - _RIGHT),
            "hspace": (_TOP + _BOTTOM) / (_HEIGHT - _TOP - _BOTTOM),
        }
        axes = self.figure.subplots(rows, columns, squeeze=False, gridspec_kw=grid)
        self.panels: list[Axes] = list(axes.flat)
        if labels:
            shown = self.figure.legend(
                handles, [""] * len(labels), loc="lower center", ncols=across
            )
            # Set afterwards, since a legend may skip a label that starts with an underscore.
            for text, label in zip(shown.get_texts(), labels, strict=True):
                text.set_text(label)

    def lines(
        self,
        panel: int,
        points: pd.DataFrame,
        x: str,
        y: str,
        title: str = "",
        *,
        log: str = "",
    ) -> Axes:
        """Curves in their bands. `log` names the logarithmic axes, as in "xy"."""
        import seaborn as sns  # a second of start-up, which a study without curves is spared

        axes, points = self.panels[panel], points.sort_values("x", kind="stable")
        drawn = self._drawable(axes, points, log)
        if len(drawn):
            sns.lineplot(
                drawn.reset_index(drop=True),
                x="x",
                y="y",
                hue="name",
                style="name",
                palette={name: style.colour for name, style in self.styles.items()},
                dashes={name: style.dashes for name, style in self.styles.items()},
                markers={name: style.marker for name, style in self.styles.items()},
                markeredgewidth=0,
                markersize=4.5,
                estimator=None,
                legend=False,
                ax=axes,
            )
        for line in axes.lines:
            line.set_markevery(0.2 if np.size(line.get_xdata()) > 25 else None)
        for name, curve in drawn.groupby("name", sort=False) if "low" in drawn else ():
            colour = self.styles[name].colour
            if len(curve) == 1:
                axes.vlines(curve.x, curve.low, curve.high, color=colour)
            axes.fill_between(curve.x, curve.low, curve.high, color=colour, alpha=0.18, lw=0)
        if "x" not in log and 1 < len(ticks := points.x.unique()) <= 8 and _is_even(ticks):
            axes.set_xticks(ticks)
        return _finished(axes, x, y, title, log)

    def dots(
        self, panel: int, points: pd.DataFrame, x: str, y: str, title: str = "", *, log: str = ""
    ) -> Axes:
        """Marks on their error bars."""
        axes = self.panels[panel]
        for name, dots in self._drawable(axes, points, log).groupby("name", sort=False):
            colour, _, marker = self.styles[name]
            axes.vlines(dots.x, dots.low, dots.high, color=colour)
            axes.plot(dots.x, dots.y, marker, color=colour, markersize=5.5)
        return _finished(axes, x, y, title, log)

    def share_y(self, *groups: list[int]) -> None:
        """Give each group of drawn panels one range."""
        for group in groups:
            panels = [self.panels[number] for number in group if self.panels[number].lines]
            limits = [axes.get_ylim() for axes in panels]
            for axes in panels:
                axes.set_ylim(np.min(limits), np.max(limits))

    def saved(self, suffix: str) -> bytes:
        for axes in self.panels:
            _tick_log_axes(axes)
        # Without a date, equal results give equal files.
        metadata = {"CreationDate": None} if suffix == "pdf" else None
        self.figure.savefig(file := BytesIO(), format=suffix, metadata=metadata)
        return file.getvalue()

    def _drawable(self, axes: Axes, points: pd.DataFrame, log: str) -> pd.DataFrame:
        """On a log axis a zero has no place, so the end of its interval is marked."""
        points = points[np.isfinite(points.y)]
        if "x" in log:
            points = points[points.x > 0]
        if "y" not in log:
            return points
        if "high" in points:
            for name, zeros in points[(points.y == 0) & (points.high > 0)].groupby("name"):
                colour = self.styles[name].colour
                axes.plot(zeros.x, zeros.high, "v", color=colour, mfc="none", markersize=6)
            points = points.assign(low=points.low.clip(lower=points.y / 100))
        return points[points.y > 0]


def _is_even(values: np.ndarray) -> bool:
    return bool(np.allclose(np.diff(values), values[1] - values[0], atol=0))


def _finished(axes: Axes, x: str, y: str, title: str, log: str) -> Axes:
    axes.set(xlabel=x, ylabel=y, title=shortened(title, 48))
    if not axes.lines:
        axes.text(0.5, 0.5, "no finite values", ha="center", transform=axes.transAxes)
        axes.set(xticks=[], yticks=[])
        return axes
    with warnings.catch_warnings():  # of a single value, for which the axis is then widened
        warnings.filterwarnings("ignore", "Attempting to set identical")
        axes.set(**{f"{name}scale": "log" for name in log})
    return axes


def _tick_log_axes(axes: Axes) -> None:
    for axis in axes.xaxis, axes.yaxis:
        if axis.get_scale() == "log":
            low, high = axis.get_view_interval()
            steps = (1,) if high > 300 * low else (1, 2, 5) if high > 5 * low else range(1, 10)
            axis.set_major_locator(LogLocator(subs=tuple(steps), numticks=8))
            axis.set_major_formatter(power_of_ten)
            axis.set_minor_locator(NullLocator())
