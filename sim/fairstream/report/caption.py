"""What a reader needs in order to trust a figure or a table."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from fairstream.report.labels import Labels
from fairstream.results.caveats import Caveat, Caveats
from fairstream.results.reader import Results
from fairstream.storage.schema import CELL, KEYS
from fairstream.study.grid import ALL_KEYS, BASE, METHODS, points
from fairstream.study.selection import TRACED, Selection

UNRELIABLE = (
    "the trials are too few, or a few of them weigh too much. Raise trials (for a trace, trace), "
    "or show a median."
)
_GO_WITHOUT_SAYING = {"starts": 1, "fairness": "none", "stop": "none"}


def troubles(summary: pd.DataFrame) -> pd.DataFrame:
    """For each row, trials by what went wrong. A failed trial counts as nothing else."""
    shares = {
        "failed": summary.failed,
        "algorithm not converged": 1 - summary.converged - summary.failed,
        "rule not converged": 1 - summary.fairness_converged - summary.failed,
    }
    return pd.DataFrame(
        {name: np.rint(x * summary.trials).astype(int) for name, x in shares.items()}
    )


def rivals_of(selection: Selection, rows: pd.DataFrame) -> list[list[dict]]:
    """The rows that differ only in a method: among the curves, or else in what else is shown."""
    keys = [name for name in selection.shown if name in rows]
    methods = [name for name in keys if selection.grid.key_of(name) in METHODS]
    rivals = [name for name in methods if name in selection.inner] or methods
    return points(rows, ["quantity", *(name for name in keys if name not in rivals)])


def distinct(caveats: Iterable[Caveat]) -> list[str]:
    """The text of the first of each kind."""
    texts: dict[str, str] = {}
    for caveat in caveats:
        texts.setdefault(caveat.kind, caveat.text)
    return list(texts.values())


def _caveats(results: Results, selection: Selection) -> list[str]:
    caveats, found, x = Caveats(results), list[Caveat](), selection.x
    for rivals in rivals_of(selection, selection.rows):
        references = [row | row["reference"] for row in rivals if "reference" in row]
        for quantity in filter(None, [rivals[0]["quantity"], x]):
            found += caveats.of(rivals + references, quantity, is_paired=bool(references))
    return distinct(found)


def caption_of(results: Results, selection: Selection, what: str, *notes: str) -> str:
    rows, view, x = selection.rows, selection.view, selection.x
    if view.relative_to:
        what += ", paired"
    keys = list(CELL if x in TRACED else KEYS)  # an algorithm's trace belongs to no rule's row
    summary = rows[keys].drop_duplicates().merge(results.summary).drop_duplicates(keys)
    counts = summary.trials
    if x in TRACED:
        traced = summary.experiment.map(lambda name: results.grid.experiments[name]["trace"])
        counts = counts.clip(upper=traced)
    span = " to ".join(f"{n:,}" for n in dict.fromkeys([counts.min(), counts.max()]))
    sentences = [view.caption, f"{what[0].upper()}{what[1:]}, on {span} channels."]
    sentences += [_settings(results, rows, selection.shown), *notes]
    sentences += _caveats(results, selection)
    failed, *unfinished = troubles(summary).sum()
    if failed:
        sentences.append(f"Left out of these rows, as failed: {failed:,} trials.")
    if sum(unfinished) and x not in TRACED:
        sentences.append(f"Counted, although they did not converge: {max(unfinished):,} trials.")
    return " ".join(filter(None, sentences))


def _settings(results: Results, rows: pd.DataFrame, told: list[str]) -> str:
    """The keys that the reader is not told otherwise."""
    shown = dict.fromkeys(map(results.grid.key_of, told))
    keys = [key for key in ALL_KEYS[1:] if key in rows and key not in shown]
    keys += [key + BASE for key in shown if key + BASE in rows and key + BASE not in told]
    rows, keys = Labels(results).as_typed(rows, keys)
    said = [
        _any_of(Labels(results), rows, key)
        for key in keys
        if key not in _GO_WITHOUT_SAYING or (rows[key] != _GO_WITHOUT_SAYING[key]).any()
    ]
    return f"Setting: {'; '.join(filter(None, said))}." if any(said) else ""


def _any_of(labels: Labels, rows: pd.DataFrame, key: str) -> str:
    names = [*filter(None, labels.values(rows.drop_duplicates(key), key))]
    return " or ".join(names if len(names) <= 4 else [*names[:4], "others"])
