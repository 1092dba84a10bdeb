"""A verdict on each of the paper's numbers."""

from collections.abc import Iterator

import pandas as pd

from fairstream.paper.printed import printed_numbers
from fairstream.paper.readings import STATED, readings
from fairstream.paper.trials import Trials
from fairstream.results.reader import Results

REPRODUCED, OTHERWISE, NOT_REPRODUCED = VERDICTS = (
    "reproduced",
    "reproduced under another reading",
    "not reproduced",
)
COLUMNS = ["table", "row", "column", "paper", "ours", "low", "high", "verdict", "reading"]


def evidence(results: Results, trials: Trials) -> pd.DataFrame:
    """Every number under every reading, with the range widened by the paper's rounding."""
    table = pd.DataFrame(
        {
            "table": number.table,
            "row": number.row,
            "column": number.column,
            "paper": number.value,
            "ours": reading.range.ours,
            "low": max(reading.range.low - number.rounding, min(reading.range.low, 0)),
            "high": reading.range.high + number.rounding,
            "reading": reading.name,
            "probe": reading.is_probe,
        }
        for number in printed_numbers()
        for reading in readings(number, results, trials)
    )
    return table.assign(fits=table.paper.between(table.low, table.high))


def groups(tried: pd.DataFrame) -> Iterator[pd.DataFrame]:
    """The rows that one program of the authors' made: one algorithm's, or one BER run's."""
    stems = tried.row.str.partition(",")[0]
    return (group for _, group in tried.groupby([tried.table, stems], sort=False))


def credible_readings(group: pd.DataFrame) -> list[str]:
    """The stated reading, and the one that fits most numbers, in the order of trying them.

    Some reading or other fits almost any single number. So another reading counts only if it fits
    over half of the group, and it goes first if the stated one does not. Of equals the first wins,
    which departs least from the paper.
    """
    shares = group[~group.probe].groupby("reading", sort=False).fits.mean()
    if (best := shares.idxmax()) == STATED or shares[best] <= 0.5:
        return [STATED]
    return [STATED, best] if shares[STATED] > 0.5 else [best, STATED]


def verdicts(tried: pd.DataFrame) -> pd.DataFrame:
    """A number that fits no reading is shown under its group's best."""
    judged = []
    for group in groups(tried):
        names = credible_readings(group)
        for options in zip(
            *(group[group.reading == n].to_dict("records") for n in names), strict=True
        ):
            if fitting := next((option for option in options if option["fits"]), None):
                verdict = REPRODUCED if fitting["reading"] == STATED else OTHERWISE
                judged.append(fitting | {"verdict": verdict})
            else:
                best = max(options, key=lambda option: option["reading"] != STATED)
                judged.append(best | {"verdict": NOT_REPRODUCED})
    return pd.DataFrame(judged)[COLUMNS]
