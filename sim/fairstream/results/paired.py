"""Differences between two algorithms or rules on the channels that both ran."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from fairstream.errors import FairstreamError
from fairstream.results.resampling import RESAMPLED, Side, resampled_difference
from fairstream.results.samples import difference, sample_of
from fairstream.results.selection import only_row, select, with_power
from fairstream.simulation.columns import CURVE, KEYS

if TYPE_CHECKING:
    from fairstream.results.reader import Results


def compare(metric: str, first: Side, second: Side, where: dict[str, Any]) -> pd.DataFrame:
    """Each side is a run, and the keys that pick its rows."""
    (results, a), (other, b) = first, second
    are_keys = isinstance(a, dict) and isinstance(b, dict) and a.keys() == b.keys()
    if not are_keys or not (a or other is not results):
        raise FairstreamError('give both sides by the same keys, as in {"algorithm": "dia"}')
    apart = {results.grid.key_of(key) for key in a}
    if "system" in apart:
        raise FairstreamError("different systems share no channels, so they cannot be paired")
    if results.provenance["seed"] != other.provenance["seed"]:
        raise FairstreamError("runs of different seeds share no channels. diff() compares them.")
    tables = [select(run, _table(run, metric), **where | dict(x)) for run, x in (first, second)]
    keys = [key for key in KEYS | CURVE if key in tables[0]]
    shared, rows = [key for key in keys if key not in apart], []
    for table in tables:  # a label or a parameter may fit several rows
        for _, rivals in table[table.duplicated(shared, keep=False)].groupby(shared):
            only_row(rivals, keys)
    shown = with_power(shared, tables[0])
    pairs = tables[0][list({*keys, *shown})].merge(tables[1][keys], on=shared, suffixes=("", " b"))
    for pair in pairs.to_dict("records"):
        one, two = ({key: pair.get(key + end, pair[key]) for key in keys} for end in ("", " b"))
        gap = paired_difference(metric, (results, one), (other, two))
        rows.append({key: pair[key] for key in shown} | gap)
    if not rows:
        raise FairstreamError(f"{a} and {b} have no rows that agree in the other keys")
    return pd.DataFrame(rows)


def paired_difference(metric: str, first: Side, second: Side) -> dict[str, float]:
    if metric in RESAMPLED:
        return resampled_difference(metric, first, second)
    return difference(*(sample_of(results, metric, row) for results, row in (first, second)))


def _table(results: "Results", metric: str) -> pd.DataFrame:
    table = results.ber_summary if metric in ("ber", "errors_std") else results.summary
    if table.empty:
        raise FairstreamError("the study counted no bit errors: it needs ber: true")
    return table
