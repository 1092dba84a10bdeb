"""Tables I to IV in the paper's layout, and the evidence on the numbers that differ."""

from string import ascii_lowercase

import pandas as pd

from fairstream.figures.latex import Sheet
from fairstream.figures.table import Table
from fairstream.figures.text import shown
from fairstream.paper.readings import CONVENTIONAL, STATED
from fairstream.paper.verdicts import NOT_REPRODUCED, credible_readings, groups
from fairstream.report.page import Page

_CAPTIONS = {
    "I": "SINR ratios: the sum over users as the paper states it, or their mean.",
    "II": "Sum-rates by ε. Iter. is one trial's iterations at 40 dB, and ours is their median. "
    "Conv. is the gain in sum-rate from the smaller ε for each further iteration.",
    "III": "Sum-SINRs over GEVD's. A star is the stop on the sum of SINRs.",
    "IV": "Bit errors by user and stream, with (w/) and without (w/o) dpca.",
}
# Shown even if they do not fit: the sum over users, one SINR for all, and the receiver's BER.
_ALSO = {"I": CONVENTIONAL, "III": "all in eq. 3", "IV": CONVENTIONAL}


def add_tables(page: Page, tried: pd.DataFrame) -> None:
    for number, (name, caption) in enumerate(_CAPTIONS.items(), start=1):
        lines = []
        for group in groups(tried[tried.table == name]):
            wanted = [*credible_readings(group), _ALSO.get(name)]
            for label, row in group.groupby("row", sort=False):
                lines.append(_line(label, "paper", row, row.paper))
                for reading, ours in row[row.reading.isin(wanted)].groupby("reading", sort=False):
                    lines.append(_line(label, f"ours, {reading}", ours, ours.ours))
        cells = pd.DataFrame(lines)
        page.made_table(
            f"table{number}", Table(cells, [_sheet(cells)], "column", f"Table {name}. {caption}")
        )


def _sheet(lines: pd.DataFrame) -> Sheet:
    """A reading is too long for a row's label, so a letter stands for it."""
    readings = [x for x in lines.source.unique() if x not in ("paper", f"ours, {STATED}")]
    letters = dict(zip(readings, ascii_lowercase, strict=False))
    names = {"paper": "paper", f"ours, {STATED}": "ours"} | {
        x: f"({y})" for x, y in letters.items()
    }
    rows = [(row, names[source]) for row, source in zip(lines.row, lines.source, strict=True)]
    columns = [(name,) for name in lines.columns[2:]]
    cells: dict = {
        (row, column): (shown(value, 4 if row[1] == "paper" else 3), False)
        for column in columns
        for row, value in zip(rows, lines[column[0]], strict=True)
    }
    return Sheet(("", ""), rows, columns, cells, [f"({y}) {x}." for x, y in letters.items()])


def add_evidence(page: Page, tried: pd.DataFrame, judged: pd.DataFrame) -> None:
    missed = judged[judged.verdict == NOT_REPRODUCED]
    page.text(
        "For each row with a number that is not reproduced, this is every reading that was tried: "
        "our value, its range, and a ✓ where the paper's value lies inside. A probe is a guess "
        "with no ground in the paper's text, so it earns no verdict."
    )
    for (name, label), numbers in missed.groupby(["table", "row"], sort=False):
        row = tried[(tried.table == name) & (tried.row == label)]
        cells = [
            f"{shown(x.ours)}{' ✓' * x.fits}\n{shown(x.low)} to {shown(x.high)}"
            for x in row.itertuples()
        ]
        lines = [_line(label, "paper", row, row.paper.map(shown))]
        for reading, ours in row.assign(cell=cells).groupby("reading", sort=False):
            lines.append(_line(label, reading, ours, ours.cell))
        caption = f"Table {name}, {label}. Not reproduced: {', '.join(numbers.column)}."
        page.table(pd.DataFrame(lines).drop(columns="row"), caption)


def _line(label: str, source: str, row: pd.DataFrame, values: pd.Series) -> dict[str, object]:
    return {"row": label, "source": source} | dict(zip(row.column, values, strict=True))
