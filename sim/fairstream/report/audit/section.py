"""The audit on the page: each doubt with its rows and its remedy."""

import pandas as pd

from fairstream.figures.source import Source
from fairstream.report.audit.climbing import early_stops
from fairstream.report.audit.hidden import hidden_trials
from fairstream.report.audit.order import changes_of_order
from fairstream.report.audit.precision import open_differences, rough_error_rates
from fairstream.report.contests import Contest, estimated
from fairstream.report.page import Page
from fairstream.storage.schema import CURVE, KEYS
from fairstream.views.grid import varied

_MOST_LISTED, _MOST_ROWS = 100, 5000


def add_audit(page: Page, source: Source, contests: list[Contest]) -> None:
    page.heading("Audit")
    words, (rates, estimates) = source.words, estimated(source, "sum_rate")
    rates = rates.sort_values("sound", ascending=False, kind="stable").dropna(subset="y")
    rates = rates.drop_duplicates(list(KEYS)[1:]).sort_index()
    if len(rates) > _MOST_ROWS:
        page.text(f"Stops and starts are checked in the first {_MOST_ROWS:,} rows only.")
    rates = rates.head(_MOST_ROWS)
    climbing, unknown = early_stops(source, rates, estimates)
    doubts = [*changes_of_order(words, rates, estimates), *climbing]
    doubts += [
        *open_differences(words, contests),
        *rough_error_rates(source),
        *hidden_trials(source),
    ]

    varying = varied(source.grid.cells, KEYS) + varied(source.results.ber_summary, CURVE)
    for title, text, remedy, rows in doubts:
        keys, first = [key for key in varying if key in rows], rows.head(_MOST_LISTED)
        place = _place(source, rows.head(1), keys)
        worst = ", ".join(filter(None, ["Worst case" if len(rows) > 1 else "Found", place])) + ": "
        page.warning(f"{text} {worst}{rows.found.iloc[0]}. {remedy}", title)
        if len(rows) > 1:
            first, keys = words.as_typed(first, keys)
            table = pd.DataFrame({words.term(key).label: words.values(first, key) for key in keys})
            more = f" Only {_MOST_LISTED} are listed; tables/audit.csv has all." * (
                len(rows) > len(first)
            )
            page.table(table.assign(found=first.found.tolist()), f"The rows.{more}", folded=True)
    if not doubts:
        page.text(
            "Nothing to report: no order changes with the stop or the starts, no algorithm was "
            "seen climbing, the trials suffice, none failed, all converged, and no stream is dead."
        )
    if unknown:
        page.text(
            f"Whether the algorithm was still climbing cannot be told for {unknown:,} of the runs. "
            "trace: 10 would show it."
        )
    found = [each.rows.assign(doubt=each.title) for each in doubts] or [pd.DataFrame()]
    page.attach_csv("audit", pd.concat(found).reindex(columns=["doubt", *KEYS, *CURVE, "found"]))


def _place(source: Source, row: pd.DataFrame, keys: list[str]) -> str:
    """Without the keys that are fixed in the row's experiment."""
    cells = source.grid.cells
    cells = cells[cells.experiment.isin(row.get("experiment", cells.experiment))]
    fixed = [key for key in list(KEYS)[1:] if not varied(cells, [key])]
    told = [key for key in keys if key not in fixed]
    return source.words.names(*source.words.as_typed(row, told))[0]
