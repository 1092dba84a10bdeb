"""Logarithmic axes, with ticks in plain text."""

import warnings
from typing import Any

from matplotlib.axes import Axes
from matplotlib.ticker import Formatter, LogLocator, NullLocator

from fairstream.figures.text import times_ten_to


def set_scales(axes: Axes, log: str) -> None:
    """Of axes that have been drawn on. `log` names the logarithmic ones, as in "xy"."""
    if not axes.lines:
        axes.text(0.5, 0.5, "no values to draw", ha="center", transform=axes.transAxes)
        axes.set(xticks=[], yticks=[])
        return
    for name in (name for name in log if getattr(axes.dataLim, f"{name}1") > 0):
        with warnings.catch_warnings():  # of a single value, for which the axis is then widened
            warnings.filterwarnings("ignore", "Attempting to set identical")
            axes.set(**{f"{name}scale": "log"})
        axis = getattr(axes, f"{name}axis")
        axis.set(major_locator=_Decades(), major_formatter=_Powers(), minor_locator=NullLocator())


class _Decades(LogLocator):
    """With ticks within the decades, if there are few."""

    def tick_values(self, vmin: float, vmax: float) -> Any:
        low, high = sorted((vmin, vmax))
        steps = (1,) if high > 300 * low else (1, 2, 5) if high > 5 * low else range(1, 10)
        self.set_params(subs=tuple(steps), numticks=8)
        return super().tick_values(vmin, vmax)


class _Powers(Formatter):
    """Decimals if they are all short, and else powers of ten."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        low, high = sorted(self.axis.get_view_interval()) if self.axis else (x, x)
        if (low > 0.005 and high < 5000) or 1 <= x <= 10:
            return f"{x:g}"
        mantissa, _, exponent = f"{x:.2e}".partition("e")
        return f"{float(mantissa):g}{times_ten_to(int(exponent))}".removeprefix("1×")
