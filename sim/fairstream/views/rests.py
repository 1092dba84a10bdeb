"""What is left of a key once some of its parameters are shown elsewhere, as on an axis."""

import re

import pandas as pd

from fairstream.views.grid import Grid


def rests(grid: Grid, rows: pd.DataFrame, shown: list[str]) -> dict[str, pd.Series]:
    """For each key that a shown column follows from, its text without those columns."""
    found: dict[str, pd.Series] = {}
    for parent, name in (grid.parents[column] for column in shown if column in grid.parents):
        texts = found.get(parent, rows[parent])
        is_text = parent not in ("system", "snr_db")
        found[parent] = texts.map(lambda text: without(text, name) if is_text else "")
    return found


def without(text: str, parameter: str) -> str:
    """
    >>> without("f(a=1,b=g(c=2))", "b"), without("f(a=1)", "a"), without("ab=1,b=2,c=3", "b")
    ('f(a=1)', 'f', 'ab=1,c=3')
    """
    text = re.sub(rf"(?<![^,(]){re.escape(parameter)}=(?:[^,()]|\([^()]*\))*,?", "", text)
    text = text.replace(",)", ")").replace("()", "").rstrip(",")
    return re.sub(r",path_loss=log_distance(?!\()|^rayleigh$", "", text)  # as defaults are spelled
