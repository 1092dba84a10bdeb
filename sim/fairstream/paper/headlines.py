"""The five lines with which the report on the paper begins. Each follows from this run."""

from collections import Counter

import pandas as pd

from fairstream.paper.claims import (
    CONTRADICTED,
    GAIN,
    GAIN_AS_STATED,
    OPEN,
    PRICE,
    SUPPORTED,
    Claim,
    verdict_of,
)
from fairstream.paper.readings import (
    CONVENTIONAL,
    NO_INTERFERENCE,
    NOT_REPRODUCED,
    OTHERWISE,
    REPRODUCED,
    verdicts,
)
from fairstream.report.formatting import with_intervals

Line = tuple[str, str]  # a statement, and its evidence


def headlines(tried: pd.DataFrame, claims: dict[str, list[Claim]]) -> list[Line]:
    """`tried` has every reading of the printed numbers."""
    return [
        _numbers(verdicts(tried)),
        _interference(tried),
        _as_stated(claims[GAIN_AS_STATED]),
        _conventional(claims[GAIN], claims[PRICE]),
        _words(claims),
    ]


def _numbers(judged: pd.DataFrame) -> Line:
    counts = Counter(judged.verdict)
    stated, otherwise, missed = (counts[x] for x in (REPRODUCED, OTHERWISE, NOT_REPRODUCED))
    return (
        f"Of the paper's {len(judged)} numbers, {stated} reproduce as stated.",
        f"Another {otherwise} do if its text is read differently, {missed} do not, and "
        f"{len(judged) - stated - otherwise - missed} cannot be tested.",
    )


def _interference(tried: pd.DataFrame) -> Line:
    fits = tried[tried.table == "IV"].groupby("reading").fits
    with_, without = fits.sum()[[CONVENTIONAL, f"{CONVENTIONAL}, {NO_INTERFERENCE}"]]
    total = fits.size().max()
    if abs(with_ - without) <= total / 2:
        statement = "This run cannot tell whether its bit errors include interference."
    else:
        which = "with" if with_ > without else "without"
        statement = f"Its bit errors match a simulation {which} interference."
    return statement, (
        f"With the conventional max-SINR filter, {without} of Table IV's {total} numbers fit if "
        f"the other users are silent, and {with_} if they are heard."
    )


def _as_stated(ratios: list[Claim]) -> Line:
    statement = f"With the paper's own filter (eq. 4), dpca {_effect(ratios[-1])}."
    return statement, f"It multiplies the BER by {_found(ratios[-1])} {_place(ratios[-1])}."


def _conventional(ratios: list[Claim], prices: list[Claim]) -> Line:
    ratio, price = ratios[-1], prices[0]
    return (
        f"With the conventional filter, dpca {_effect(ratio)}.",
        f"The factor is {_found(ratio)} {_place(ratio)}, without a code. It costs "
        f"{_found(price)}% of the sum-rate {_place(price)}.",
    )


def _words(claims: dict[str, list[Claim]]) -> Line:
    counts = Counter(map(verdict_of, claims.values()))
    return (
        f"Of its {len(claims)} claims in words, this run supports {counts[SUPPORTED]}.",
        f"It contradicts {counts[CONTRADICTED]}, and leaves {counts[OPEN]} open.",
    )


def _effect(ratio: Claim) -> str:
    verbs = {SUPPORTED: "lowers", CONTRADICTED: "raises", OPEN: "has no clear effect on"}
    return f"{verbs[ratio.verdict]} the bit error rate"


def _found(claim: Claim) -> str:
    return with_intervals([(claim.estimate, claim.low, claim.high)])[0]


def _place(claim: Claim) -> str:
    """Such as "at 15 dB"."""
    return claim.quantity.rpartition(", ")[2]
