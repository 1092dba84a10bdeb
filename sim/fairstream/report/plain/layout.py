"""Which of an experiment's keys go on the axis, which into the legend, and which make figures."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import pandas as pd

from fairstream.report.data import SNR, names_of, spread_over, varied
from fairstream.report.style import MOST_CURVES
from fairstream.report.text import named
from fairstream.simulation.columns import CHANNEL, CURVE, KEYS
from fairstream.values import spell

MOST_FIGURES, _MOST_POINTS = 4, 200
# A matrix of gains is no number, so it stays a name.
_NUMBERS = ["snr_db", *(name for name in CHANNEL if name != "gain_db"), "starts"]


@dataclass(frozen=True)
class Sheet:
    """The rows of one figure, with their curve's `name`."""

    rows: pd.DataFrame
    x: str | None  # None where no number varies
    title: str

    @property
    def x_label(self) -> str:
        return SNR if self.x == "snr_db" else self.x or ""


def axes_of(table: pd.DataFrame) -> list[str | None]:
    """The number with the most values, and the next if it has enough for a curve."""
    lengths = {key: _longest_curve(table, key) for key in varied(table, _NUMBERS)}
    swept = sorted((key for key in lengths if lengths[key] > 1), key=lambda key: -lengths[key])
    return [*swept[:1], *(key for key in swept[1:2] if lengths[key] > 2)] or [None]


def _longest_curve(table: pd.DataFrame, key: str) -> int:
    """In a list of unrelated channels, a parameter may differ without being swept."""
    if key not in CHANNEL:
        return table[key].nunique()
    return _without(table.drop_duplicates("channel"), key).groupby("channel").size().max()


def sheets(table: pd.DataFrame, x: str | None) -> list[Sheet]:
    return list(islice(_sheets(table, x), MOST_FIGURES))


def _sheets(table: pd.DataFrame, x: str | None) -> Iterator[Sheet]:
    if x is not None:
        table = _thinned(table, x, _MOST_POINTS)
    shown = _without(table, x) if x in CHANNEL else table
    keys = varied(shown, [key for key in KEYS | CURVE if key != x])
    legend: list[str] = []
    for key in sorted(keys, key=lambda key: -shown[key].nunique()):
        if not legend:
            shown = _thinned(shown, key, MOST_CURVES)
        if shown.groupby([*legend, key]).ngroups <= MOST_CURVES:
            legend.append(key)
    shown = shown.assign(name=names_of(shown, [key for key in keys if key in legend]))
    rest = [key for key in keys if key not in legend]
    for values, part in shown.groupby(rest, sort=False) if rest else [((), shown)]:
        rows = table.loc[part.index].assign(name=part["name"])
        yield Sheet(rows, x, named(dict(zip(rest, values, strict=True))))


def _thinned(table: pd.DataFrame, key: str, most: int) -> pd.DataFrame:
    values = (table[key].sort_values() if key in _NUMBERS else table[key]).unique()
    return table[table[key].isin(values[spread_over(len(values), most)])]


def _without(table: pd.DataFrame, parameter: str) -> pd.DataFrame:
    """With the parameter taken out of the channel's name, so that a sweep is one curve."""

    def rest(channel: str, value: float) -> str:
        if value:
            before, _, after = channel.rpartition(f"{parameter}={spell(value)}")
            channel = before.removesuffix(",") + after if before else after.removeprefix(",")
        return channel or "rayleigh"

    return table.assign(channel=list(map(rest, table.channel, table[parameter])))
