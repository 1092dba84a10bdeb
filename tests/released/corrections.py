"""The frozen numbers that were wrong, each with its reason. Nothing is ever frozen again.

A frozen number has one of these names:

CALL: ARRAY           an array of `numbers.npz`, as in `(4x4,2)^3 wmmse: sum_rate`
TABLE.COLUMN          a column of the stored folder, when its study is run again
figures/NAME          the numbers that this study's figure shows, or `tables/NAME`
replay: EXPERIMENT    the stored trials, when they are computed again
"""

from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Correction:
    releases: tuple[str, ...]
    names: tuple[str, ...]  # in which * stands for any text
    reason: str
    entries: Any = ...  # an index, if only these entries of an array were wrong
    rows: str = ""  # a pandas query, if only these rows of a table were wrong


CORRECTIONS = [
    Correction(
        releases=("0.1",),
        names=("traces.leakage",),
        reason="After the upgrade step, a method's start has MMSE receivers in place of its own.",
        rows="step == 0 and fairness == 'none' and algorithm == 'my_filters.py:least_leakage'",
    ),
    Correction(
        releases=("0.1", "0.2"),
        names=("*.ber_high",),
        reason="The bound fell when a first error was counted, and held the truth too seldom.",
    ),
    Correction(
        releases=("0.2",),
        names=(
            "comparisons: sinr_ratio",
            "comparisons: snr_at",
            "comparisons: plot * --percentile *",
            "comparisons: plot * --below *",
        ),
        reason="These intervals held the truth too seldom.",
        entries=np.s_[:, -2:],
    ),
]


def corrections_of(release, name):
    version = release.DATA.name.removeprefix("release-")
    return [
        each
        for each in CORRECTIONS
        if version in each.releases and any(fnmatchcase(name, pattern) for pattern in each.names)
    ]


def valid_entries(release, name, frozen):
    """A mask of the array's entries that later code must still give."""
    valid = np.ones(np.shape(frozen), bool)
    for correction in corrections_of(release, name):
        valid[correction.entries] = False
    return valid


def valid_rows(release, name, frozen):
    """A mask of the table's rows in which later code must still give the column of this name."""
    valid = np.ones(len(frozen), bool)
    for correction in corrections_of(release, name):
        if correction.rows:
            valid &= ~frozen.eval(correction.rows, engine="python").to_numpy(bool)
        else:
            valid[:] = False
    return valid
