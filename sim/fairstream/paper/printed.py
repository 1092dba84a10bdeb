"""The paper's numbers."""

from collections.abc import Iterator
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

import yaml


class Printed(NamedTuple):
    table: str
    row: str
    column: str
    value: float
    rounding: float  # half a unit of the last digit
    channels: int  # of the paper's experiment


def printed_numbers() -> Iterator[Printed]:
    tables = yaml.safe_load(Path(__file__).with_suffix(".yaml").read_text(encoding="utf-8"))
    for name, table in tables.items():
        for row, texts in table["rows"].items():
            channels = table["channels"]
            if isinstance(channels, dict):
                channels = channels[row.partition(",")[0]]
            for column, text in zip(table["columns"], texts.split(), strict=False):
                rounding = 10.0 ** int(Decimal(text).as_tuple().exponent) / 2
                yield Printed(name, row, column, float(text), rounding, channels)


def snr_of(label: str) -> float:
    """Of a row or column whose label starts with it."""
    return float(label.partition(" dB")[0])
