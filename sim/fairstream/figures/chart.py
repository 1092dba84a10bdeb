"""Points on panels: frames of `curve`, `x`, `y` and the interval `low`, `high`.

A column `look` names each point's style, where its curve does not.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from fairstream.figures.canvas import saved
from fairstream.figures.scales import set_scales
from fairstream.figures.style import Style, wrapped
from fairstream.figures.text import as_csv

COLUMNS = ["curve", "panel", "x", "y", "low", "high"]
_FEW_POINTS, _BAND = 25, 0.15


def is_bound(points: pd.DataFrame) -> pd.Series:
    return (points.y == 0) & (points.high > 0)


class Chart:
    def __init__(self, panels: Sequence[Axes], styles: Mapping[str, Style]) -> None:
        self.panels, self.styles = panels, styles
        self.figure: Any = panels[0].figure
        self.left_out = 0  # points that have no place on their axes
        self._drawn: list[pd.DataFrame] = []

    def lines(self, panel: int, points: pd.DataFrame, log: str = "", steps: bool = False) -> None:
        """Curves in their bands. `log` names the logarithmic axes. A null `x` is a level."""
        import seaborn as sns  # a second of start-up, which a study without curves is spared

        axes = self.panels[panel]
        drawn = self._placed(panel, points, log).sort_values("x", kind="stable")
        for level in drawn[drawn.x.isna()].itertuples():
            colour, marker, dashes, _ = self.styles[level.look]
            look: dict[str, Any] = {"color": colour, "marker": marker, "dashes": dashes}
            across = axes.get_yaxis_transform()
            axes.plot([0, 0.5, 1], [level.y] * 3, markevery=[1], transform=across, **look)
            if np.isfinite(level.low):
                axes.axhspan(level.low, level.high, color=colour, alpha=_BAND, lw=0)
        if len(drawn := drawn.dropna(subset="x")):
            sns.lineplot(
                drawn.reset_index(drop=True),
                x="x",
                y="y",
                hue="look",
                style="look",
                palette={name: style.colour for name, style in self.styles.items()},
                dashes={name: style.dashes for name, style in self.styles.items()},
                markers={name: style.marker for name, style in self.styles.items()},
                markeredgewidth=0,
                markersize=4.5,
                drawstyle="steps-post" if steps else "default",
                estimator=None,
                legend=False,
                ax=axes,
            )
        for number, line in enumerate(axes.lines):
            line.set_zorder(2.4 - number / 1000)  # the first, often the author's own, on top
            if np.size(line.get_xdata()) > _FEW_POINTS:  # staggered, so that equal curves all show
                line.set_markevery((0.03 * (number % 6), 0.18))
        for name, curve in drawn.groupby("look", sort=False):
            band: dict[str, Any] = {"color": self.styles[name].colour, "alpha": _BAND, "lw": 0}
            if len(curve) == 1:
                axes.vlines(curve.x, curve.low, curve.high, color=band["color"])
            axes.fill_between(
                curve.x, curve.low, curve.high, step="post" if steps else None, **band
            )
        ticks = np.unique(points.x.dropna())
        if "x" not in log and 0 < len(ticks) <= 8 and (np.diff(ticks) > np.ptp(ticks) / 9).all():
            axes.set_xticks(ticks)
        set_scales(axes, log)

    def dots(self, panel: int, points: pd.DataFrame, log: str = "") -> None:
        """Marks on their error bars. Where `x` is text, the column `at` has its place."""
        axes = self.panels[panel]
        for _, dots in self._placed(panel, points, log).groupby("look", sort=False):
            style = self.styles[dots.look.iloc[0]]
            axes.vlines(dots.x, dots.low, dots.high, color=style.colour)
            axes.plot(dots.x, dots.y, ls="", markersize=5.5, **style.as_marks())
        axes.margins(0.1)
        set_scales(axes, log)

    def label(self, panel: int, x: str, y: str) -> None:
        axes = self.panels[panel]
        width, height = axes.bbox.size / self.figure.dpi
        axes.set(xlabel=wrapped(x, width + 0.2, lines=1), ylabel=wrapped(y, height + 0.15))

    def share(self, axis: str, *groups: Sequence[int]) -> None:
        """Give each group of drawn panels one range along `x` or `y`."""
        for group in groups:
            panels = [self.panels[number] for number in group if self.panels[number].lines]
            limits = [getattr(axes, f"get_{axis}lim")() for axes in panels]
            for axes in panels:
                axes.set(**{f"{axis}lim": (np.min(limits), np.max(limits))})

    @property
    def points(self) -> pd.DataFrame:
        return pd.concat(self._drawn, ignore_index=True)

    def files(self) -> dict[str, bytes]:
        """By suffix."""
        images = {suffix: saved(self.figure, suffix) for suffix in ("png", "pdf")}
        return images | {"csv": as_csv(self.points).encode()}

    def _placed(self, panel: int, points: pd.DataFrame, log: str) -> pd.DataFrame:
        """What is left to draw. On a log axis a zero has no place, so its bound is marked."""
        axes = self.panels[panel]
        title = points.get("panel", axes.get_title())
        points = points.assign(panel=title).reindex(columns=[*dict.fromkeys([*COLUMNS, *points])])
        fits = np.isfinite(points.y) & (("y" not in log) | (points.y > 0) | is_bound(points))
        fits &= ~(points.x <= 0) if "x" in log else True
        self.left_out += int((~fits).sum())
        points = points[fits].assign(look=lambda each: each.get("look", each.curve))
        self._drawn.append(points[COLUMNS])
        points = points.assign(x=points.get("at", points.x))
        if "y" not in log:
            return points
        for zero in points[is_bound(points)].itertuples():
            x, frame = (
                (0.5, axes.get_yaxis_transform()) if np.isnan(zero.x) else (zero.x, axes.transData)
            )
            colour = self.styles[zero.look].colour
            axes.plot(x, zero.high, "v", color=colour, mfc="none", ms=6, transform=frame)
        return points.assign(low=points.low.clip(lower=points.y / 100))[points.y > 0]
