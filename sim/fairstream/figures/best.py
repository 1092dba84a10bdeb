"""Which cells of a table are bold: the best method and its ties."""

import pandas as pd

from fairstream.figures.estimates import Estimates
from fairstream.results.ranking import points, standings
from fairstream.views.arrangement import Arrangement
from fairstream.views.grid import METHODS


def best_cells(
    arranged: Arrangement, estimates: Estimates, rows: pd.DataFrame
) -> tuple[pd.Series, list[str]]:
    """Down each column, or else along each row, at the `best` end. Also a note on the test."""
    grid, view = arranged.selection.grid, arranged.selection.view
    down, along = (
        [column for column in columns if grid.key_of(column) in METHODS]
        for columns in (arranged.inner, arranged.outer)
    )
    rivals = down or along
    others = [x for x in ["quantity", *arranged.inner, *arranged.outer] if x not in rivals]
    bold, is_paired = pd.Series(False, rows.index), True
    judged = rows[rows.best.isin(["high", "low"]) & rows.low.notna()].reset_index()
    for point in points(judged, others) if rivals and not view.relative_to else ():
        if point[1:]:
            found = standings(point, estimates.gap, point[0]["best"])
            tied = (x for x in found if x["tied"] or (x["is_noise"] and found[0]["is_noise"]))
            bold[[row["index"] for row in tied]] = True
            is_paired &= all(map(estimates.is_paired, point))
    test = "paired tests" if is_paired else "tests that are unpaired where trials were not kept"
    note = f"The best and its ties are bold, by {test}, with Holm's correction at 5%."
    return bold, [note] * bool(bold.any())
