"""Cells of a CSV file that a spreadsheet will not run."""

from typing import Any


def as_text(value: Any) -> Any:
    """Put an apostrophe before text that would be taken for a formula.

    >>> as_text("=cmd.py:f"), as_text(-2.5)
    ("'=cmd.py:f", -2.5)
    """
    is_formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if is_formula else value
