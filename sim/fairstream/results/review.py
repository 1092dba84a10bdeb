"""Decide which points have counted enough errors, and reached their precision."""

from typing import Any

import numpy as np

from fairstream.planning.plan import Plan, Point
from fairstream.planning.schedule import Schedule
from fairstream.planning.stock import Stock
from fairstream.results.aggregate import add, opened
from fairstream.results.intervals import reach
from fairstream.results.means import Totals, mean_rows
from fairstream.storage.files import write_json


def review(plan: Plan, round_: int) -> None:
    schedule, stock, enough = Schedule(plan), Stock(plan.folder), []
    for number, (point, trials) in enumerate(zip(plan.points, schedule.progress()[1], strict=True)):
        if point.may_end_early and point.is_at_look(round_, trials):
            totals: Totals = {}
            for _, holders in opened(stock, point, trials):
                add(totals, holders)
            enough += [number] * has_enough(plan, point, totals)
    write_json(plan.folder / schedule.review_file.format(round=round_), enough)


def has_enough(plan: Plan, point: Point, totals: Totals) -> bool:
    """Every rule and curve of the point must meet every condition."""
    for rule in point.rules:
        for table, row in mean_rows(plan, point, rule, totals):
            if table == "ber_summary" and row["errors"] < (point.min_errors or 0):
                return False
            for column, share in point.precision if table in ("summary", "ber_summary") else ():
                if column in row and not _is_precise(row, column, share):
                    return False
    return True


def _is_precise(row: dict[str, Any], column: str, share: float) -> bool:
    if column == "ber":
        half = np.fmax(row["ber_high"] - row["ber"], row["ber"] - row["ber_low"])
    else:
        half = reach(row[f"{column}_se"], row["trials"])
    return bool(half <= share * abs(row[column]))
