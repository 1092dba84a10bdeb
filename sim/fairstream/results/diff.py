"""What moved between two runs, and by how much."""

from itertools import accumulate
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from fairstream.results.changes import TABLES, Row, changes, keys_of
from fairstream.results.paired import paired_difference
from fairstream.results.samples import between
from fairstream.simulation.cell import parse_file_name
from fairstream.simulation.columns import CELL, CURVE, KEYS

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
    inputs = _Inputs(before), _Inputs(after)
    # By metric, since the tables of trials are read a column at a time.
    for line, old, new in sorted(moved, key=lambda each: each[0]["metric"]):
        metric, is_paired = line["metric"], inputs[0].are_those_of(inputs[1], new)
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


class _Inputs:
    """What each of a run's cells was given, if it kept its trials."""

    def __init__(self, results: "Results") -> None:
        self._cells: dict[tuple, tuple[str, dict[int, int]]] = {}
        for keys, jobs in results.jobs.drop_duplicates([*CELL, "first_trial"]).groupby([*CELL]):
            if results.study["experiments"][keys[0]]["save_trials"]:
                cell = results.provenance["plan"]["cells"][parse_file_name(jobs.shard.iloc[0])[0]]
                sums = accumulate(int(digest, 16) for digest in jobs.inputs_digest)
                ends = jobs.first_trial + jobs.trials
                self._cells[keys] = (
                    cell["source"],
                    {n: x % 2**64 for n, x in zip(ends, sums, strict=True)},
                )

    def are_those_of(self, other: "_Inputs", row: dict[str, Any]) -> bool:
        """By the inputs' name, or else by their checksum up to where both runs ended a shard."""
        keys = tuple(row[key] for key in CELL)
        if keys not in self._cells or keys not in other._cells:
            return False
        (name, sums), (other_name, other_sums) = self._cells[keys], other._cells[keys]
        end = max(sums.keys() & other_sums.keys(), default=None)
        return name == other_name or (end is not None and sums[end] == other_sums[end])
