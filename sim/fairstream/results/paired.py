"""Differences between two algorithms or rules on the channels that both ran."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from fairstream.errors import FairstreamError
from fairstream.results.samples import difference, sample_of
from fairstream.results.selection import select
from fairstream.simulation.columns import CURVE, KEYS

if TYPE_CHECKING:
    from fairstream.results.reader import Results


def compare(
    results: "Results", metric: str, a: dict[str, Any], b: dict[str, Any], where: dict[str, Any]
) -> pd.DataFrame:
    if not (isinstance(a, dict) and isinstance(b, dict) and a and a.keys() == b.keys()):
        raise FairstreamError('give both sides by the same keys, as in {"algorithm": "dia"}')
    if "system" in a:
        raise FairstreamError("different systems share no channels, so they cannot be paired")
    table = results.ber_summary if metric == "ber" else results.summary
    if table.empty:
        raise FairstreamError("the study counted no bit errors")
    keys = [key for key in KEYS | CURVE if key in table]
    shared = [key for key in keys if key not in a]
    first, second = (select(table, **where | side)[keys] for side in (a, b))
    rows = []
    for pair in first.merge(second, on=shared, suffixes=("", " b")).to_dict("records"):
        sides = [{key: pair.get(key + end, pair[key]) for key in keys} for end in ("", " b")]
        samples = (sample_of(results, metric, side) for side in sides)
        rows.append({key: pair[key] for key in shared} | difference(*samples))
    if not rows:
        raise FairstreamError(f"{a} and {b} have no rows that agree in the other keys")
    return pd.DataFrame(rows)
