"""What a check of the audit finds."""

from typing import NamedTuple

import pandas as pd

from fairstream.figures.words import Words
from fairstream.report.places import listed

MATTERS = 0.01  # the share of a sum-rate that is worth a warning


class Doubt(NamedTuple):
    title: str
    text: str
    remedy: str
    rows: pd.DataFrame  # keys and `found`, the worst first


def algorithms_in(words: Words, rows: pd.DataFrame) -> str:
    return listed(words.values(rows, "algorithm"))


def counted(rows: pd.DataFrame, noun: str = "row") -> str:
    return f"{len(rows):,} {noun}{'s' * (len(rows) != 1)}"
