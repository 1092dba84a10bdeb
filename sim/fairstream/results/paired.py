"""Differences between two algorithms or rules on the channels that both ran."""

from itertools import accumulate
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from fairstream.engine.identity import parse_file_name
from fairstream.errors import FairstreamError
from fairstream.results.resampling import RESAMPLED, Side, resampled_difference
from fairstream.results.samples import difference, sample_of
from fairstream.results.selection import only_row, select, with_power
from fairstream.storage.inputs import Fingerprint
from fairstream.storage.schema import CELL, CURVE, KEYS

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
        # A sweep of the channel's keys changes the same fading, and stays paired.
        if "channel" not in apart and not have_same_channels((results, one), (other, two)):
            raise FairstreamError(
                f"{one['algorithm']} and {two['algorithm']} ran on different channels in "
                f"{one['experiment']}, so they cannot be paired. diff() compares two such runs."
            )
        gap = paired_difference(metric, (results, one), (other, two))
        rows.append({key: pair[key] for key in shown} | gap)
    if not rows:
        raise FairstreamError(f"{a} and {b} have no rows that agree in the other keys")
    return pd.DataFrame(rows)


class Given(NamedTuple):
    """The inputs that a row's jobs had."""

    source: dict[str, Any]  # what they were drawn from
    fingerprints: dict[int, Fingerprint]  # of the first so many trials
    processors: set[str]


def inputs_by_cell(results: "Results") -> dict[tuple, Given]:
    plan, found = results.provenance["plan"], {}
    for keys, jobs in results.jobs.drop_duplicates([*CELL, "first_trial"]).groupby([*CELL]):
        cell = plan["cells"][parse_file_name(jobs.shard.iloc[0])[0]]
        sums = accumulate(Fingerprint.stored(job, job["trials"]) for job in jobs.to_dict("records"))
        processors = set(jobs.processor.dropna())
        found[keys] = Given(
            plan["sources"][cell["source"]], {x.trials: x for x in sums}, processors
        )
    return found


def have_same_channels(first: Side, second: Side) -> bool:
    """By their fingerprints up to where both ended a shard, or else by their sources."""
    a, b = (run.inputs_by_cell[tuple(row[key] for key in CELL)] for run, row in (first, second))
    if ends := a.fingerprints.keys() & b.fingerprints.keys():
        one, other = a.fingerprints[max(ends)], b.fingerprints[max(ends)]
        if one.agrees_with(other):
            return True
        has_projections = not np.isnan(one.projection + other.projection)
        rounds_alike = bool(a.processors) and a.processors == b.processors
        if has_projections or (rounds_alike and a.source["starts"] == b.source["starts"]):
            return False
    is_users = ".py:" in first[1]["channel"]
    keys = ("seed", "content", "code") if is_users else ("seed", "content")
    return all(a.source[key] == b.source[key] for key in keys)


def paired_difference(metric: str, first: Side, second: Side) -> dict[str, float]:
    if metric in RESAMPLED:
        return resampled_difference(metric, first, second)
    return difference(*(sample_of(results, metric, row) for results, row in (first, second)))


def _table(results: "Results", metric: str) -> pd.DataFrame:
    table = results.ber_summary if metric in ("ber", "errors_std") else results.summary
    if table.empty:
        raise FairstreamError("the study counted no bit errors: it needs ber: true")
    return table
