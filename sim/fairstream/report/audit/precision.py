"""Where the trials are too few for a difference or a BER, and how many would do."""

from collections.abc import Iterator
from math import ceil, floor, inf, isfinite, log10

import pandas as pd
from scipy.special import ndtri

from fairstream.figures.digits import plain, with_intervals
from fairstream.figures.source import Source
from fairstream.figures.words import Words
from fairstream.report.audit.doubt import MATTERS, Doubt, counted
from fairstream.report.contests import Contest
from fairstream.results.ranking import LEVEL, is_rounding, pairs

# A tie is settled once its interval lies within this share of the value.
_CLOSE = {"sum_rate": MATTERS, "ber": 0.1}
_BER_REACH, _ERRING_TRIALS = 0.3, 100
_A_START = 100  # trials, where one gives no variance to judge by


def open_differences(words: Words, contests: list[Contest]) -> Iterator[Doubt]:
    found = []
    for contest in (each for each in contests if each.metric in _CLOSE):
        for best, *others in contest.points:
            if contest.metric == "ber" and _reach(best["y"], *best["interval"]) > _BER_REACH:
                continue  # said below, of the rate itself
            close = _CLOSE[contest.metric] * abs(best["y"])
            for row in others:
                is_settled = max(abs(row["low"]), abs(row["high"])) <= close or is_rounding(row)
                if row["tied"] and not is_settled:
                    needed = _trials_to_settle(row, close, pairs(1 + len(others)))
                    first, second = words.values(pd.DataFrame([best, row]), contest.subject)
                    [gap] = with_intervals([(row["difference"], row["low"], row["high"])])
                    label = words.term(contest.metric).label
                    said = f"the {label} of {second} minus that of {first} is {gap}"
                    found.append(row | {"needed": needed, "found": said})
    if found:
        yield _doubt("The trials are too few for a difference.", "comparison", found, "")


def rough_error_rates(source: Source) -> Iterator[Doubt]:
    found = []
    for row in source.results.ber_summary.query("bits > 0").to_dict("records"):
        if not row["errors"]:  # the bound is on the share of trials that have any error
            said = f"no errors, so the BER is only known to lie below {plain(row['ber_high'], 2)}"
            found.append(
                row | {"needed": _round_up(_ERRING_TRIALS / row["ber_high"]), "found": said}
            )
        elif (reach := _reach(row["ber"], row["ber_low"], row["ber_high"])) > _BER_REACH:
            ends = " and ".join(plain(row[end], 2) for end in ("ber_low", "ber_high"))
            said = f"the BER is only known to lie between {ends}"
            needed = _round_up(row["trials"] * (reach / _BER_REACH) ** 2)
            found.append(row | {"needed": needed, "found": said})
    if found:
        more = " Without any error, that count is only the least. Or let ber.min_errors choose."
        yield _doubt("The trials are too few for a bit error rate.", "row", found, more)


def _reach(ber: float, low: float, high: float) -> float:
    return (high - low) / 2 / ber if ber else inf


def _doubt(title: str, noun: str, found: list[dict], more: str) -> Doubt:
    rows = pd.DataFrame(found).sort_values("needed", ascending=False, kind="stable")
    rows["found"] += [f"; about {count:,} trials would do" for count in rows.needed]
    remedy = f"Raise trials as the rows say, to {rows.needed.max():,} for all.{more}"
    return Doubt(title, f"This holds for {counted(rows, noun)}.", remedy, rows)


def _trials_to_settle(gap: dict, close: float, tests: int) -> int:
    """With so many, a difference is either significant or has its whole interval close to 0."""
    quantiles = ndtri(1 - LEVEL / tests / 2) + ndtri(1 - LEVEL / 2)
    factor = (quantiles * gap["difference_se"] / close) ** 2
    return _round_up(gap["trials"] * max(factor, 1.1)) if isfinite(factor) else _A_START


def _round_up(count: float) -> int:
    """
    >>> _round_up(3120.5), _round_up(200)
    (4000, 200)
    """
    unit = 10 ** floor(log10(count))
    return ceil(count / unit) * unit
