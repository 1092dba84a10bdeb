"""Tables I to IV in the paper's layout, and the evidence on the numbers that differ."""

import pandas as pd

from fairstream.paper.readings import CONVENTIONAL
from fairstream.paper.verdicts import NOT_REPRODUCED, credible_readings, groups
from fairstream.report.page import Page
from fairstream.report.text import shown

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
        table = pd.DataFrame(lines)
        page.table(table, f"Table {name}. {caption}")
        page.attach_csv(f"table{number}", table)
        page.attach_latex(f"table{number}", table)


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
