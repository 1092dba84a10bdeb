"""What moved between two runs, and by how much."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from fairstream.engine.publish import TABLES, Row, changes, keys_of
from fairstream.results.paired import have_same_channels, paired_difference
from fairstream.results.samples import between
from fairstream.storage.schema import CURVE, KEYS

if TYPE_CHECKING:
    from fairstream.results.reader import Results

_NUMBERS = ["before", "after", "difference", "low", "high"]


def diff(after: "Results", before: "Results") -> pd.DataFrame:
    files = ({table: side.edition.table(table) for table in TABLES} for side in (before, after))
    found, lines, moved = changes(*files), list[Row](), list[tuple[Row, Row, Row]]()
    for old, new, metrics in found:
        if not old or not new:
            row = old or new or {}
            metric, side = "ber" if "ber" in row else "sum_rate", "after" if new else "before"
            change = {"change": "came" if new else "went", "metric": metric, side: row[metric]}
            lines.append(keys_of(row) | change)
        for metric in metrics if old and new else ():
            lines.append(keys_of(new or {}) | {"change": "moved", "metric": metric})
            moved.append((lines[-1], old or {}, new or {}))
    # By metric, since the tables of trials are read a column at a time.
    for line, old, new in sorted(moved, key=lambda each: each[0]["metric"]):
        metric = line["metric"]
        experiments = (side.study["experiments"][new["experiment"]] for side in (before, after))
        is_paired = all(each["save_trials"] for each in experiments)
        is_paired = is_paired and have_same_channels((after, new), (before, old))
        line |= {"before": old[metric], "after": new[metric], "paired": is_paired}
        if metric == "trials":
            gap = {"difference": new[metric] - old[metric]}
        elif is_paired:
            gap = paired_difference(metric, (after, new), (before, old))
        else:
            gap = unpaired(metric, new, old)
        line |= {name: gap.get(name) for name in ("difference", "low", "high")}
    table = pd.DataFrame(lines, columns=[*KEYS, *CURVE, "change", "metric", *_NUMBERS, "paired"])
    return table.astype(dict.fromkeys(_NUMBERS, float) | {"paired": "boolean"})


def unpaired(metric: str, a: Row, b: Row) -> dict[str, float]:
    """Welch's interval, from the means and their standard errors."""
    columns = metric, f"{metric}_se", "trials"
    means, errors, trials = np.array([[row[name] for row in (a, b)] for name in columns], float)
    with np.errstate(all="ignore"):
        variance = (errors**2).sum()
        freedom = variance**2 / (errors**4 / (trials - 1)).sum() if variance else 1
    return between(means[0], means[1], np.sqrt(variance), freedom + 1)
