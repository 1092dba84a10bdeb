"""Statistics of values by trial, their differences, and tests. docs/statistics.md has the methods.

Values are [trial, value]. A trial's values, as of its users, are not independent.
"""

from bisect import bisect_left
from collections.abc import Callable, Mapping, Sequence
from itertools import accumulate, combinations
from math import comb
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtr

from fairstream.engine import estimates
from fairstream.engine.estimates import CONFIDENCE, clopper_pearson, half_width, is_unreliable
from fairstream.engine.publish import ABSOLUTE_ROUNDING, RELATIVE_ROUNDING
from fairstream.model.system import System
from fairstream.storage.moments import Moments

LEVEL = 1 - CONFIDENCE
_MOST_STEPS = 200  # of a CDF
_TAIL_TRIALS = 10  # beyond a percentile, from which on they tell its variance
_MOST_RIVALS = 100  # of which every pair is tested
Row = Mapping[str, Any]
# a, b, difference, difference_se, low, high, trials, p, unreliable and is_rounding
Gap = dict[str, Any]


class Estimate(NamedTuple):
    y: float
    low: float
    high: float
    unreliable: bool
    influence: np.ndarray  # of each trial: to first order, the error of y is their mean
    bias: float = 0  # the most that noise is expected to have added
    step: float = 0  # where y counts trials: the influence of one that crosses the limit


class Observations(NamedTuple):
    values: np.ndarray  # a failed trial has NaN
    statistic: Callable[[np.ndarray], Estimate]
    is_pooled: bool = False  # its columns are users, of whom a metric may leave some out as NaN
    is_correlated: bool = False  # its trials are not independent, and so give no interval
    seeds: tuple[tuple[int, int], ...] = ()  # that the trials have in turn, and how many each

    @property
    def valid(self) -> np.ndarray:
        """[trial]: those that count."""
        is_missing = np.isnan(self.values)
        return ~is_missing.all(1) if self.is_pooled else ~is_missing.any(1)

    def estimate(self) -> Estimate:
        return self.of_trials(self.valid)

    def of_trials(self, chosen: np.ndarray) -> Estimate:
        if not chosen.any():
            return Estimate(np.nan, np.nan, np.nan, False, np.empty(0))
        with np.errstate(all="ignore"):
            found = self.statistic(self.values[: len(chosen)][chosen])
        if self.is_correlated:
            return Estimate(found.y, np.nan, np.nan, False, found.influence * np.nan)
        return found


def mean(values: np.ndarray) -> Estimate:
    by_trial = np.nanmean(values, axis=1)
    moments = Moments.of(by_trial[None, None])
    y, half = moments.means[0], half_width(moments.standard_errors[0], moments.count)
    return Estimate(y, y - half, y + half, is_unreliable(moments).item(), by_trial - y)


def share(counts: np.ndarray) -> Estimate:
    """The share of hits, from each trial's hits and draws, such as its errors and its bits."""
    [low], [high] = estimates.share_interval(Moments.of(counts.T[None]))
    hits, draws = counts.T
    y = hits.sum() / draws.sum()
    return Estimate(y, low, high, False, (hits - y * draws) / draws.mean())


def share_below(values: np.ndarray, limit: float) -> Estimate:
    draws = (~np.isnan(values)).sum(1)
    counts = np.stack([(values < limit).sum(1), draws], axis=1)
    return share(counts)._replace(step=1 / draws.mean())


def percentile(values: np.ndarray, percent: float) -> Estimate:
    """Its interval holds each value whose share below could be this one. An end may be open."""
    is_there = ~np.isnan(values)
    pool, draws = values[is_there], is_there.sum(1)
    y, wanted, trials = float(np.percentile(pool, percent)), percent / 100, len(values)
    below = (values <= y).sum(1)
    excess, size = (below - draws * below.sum() / pool.size) / draws.mean(), trials
    if pool.size > trials and trials * min(wanted, 1 - wanted) >= _TAIL_TRIALS:
        size = estimates.effective_size(wanted, excess.var(ddof=1) / trials, trials, pool.size)

    def bound(end: int) -> Callable[[int], Any]:
        return lambda count: clopper_pearson(count / pool.size, size)[end]

    pool.sort()  # in place, as it may have many millions of values
    first = bisect_left(range(pool.size), wanted, key=bound(1))
    last = bisect_left(range(pool.size + 1), wanted, key=bound(0))
    low = pool[first - 1] if first else -np.inf
    high = pool[max(last, 1) - 1] if last <= pool.size else np.inf
    if not np.isfinite(high - low):
        return Estimate(y, low, high, True, np.full(trials, np.nan))
    # A trial moves the percentile by its excess share below, over the density.
    slope = (high - low) / (max(last - first, 1) / pool.size)
    return Estimate(y, low, high, False, -excess * slope, step=slope / draws.mean())


def sinr_ratio(values: np.ndarray, system: System) -> Estimate:
    """The ratio. The columns are each stream's SINR, and then the SINRs that are compared."""
    sinrs, compared = np.split(values, [system.stream_mask.sum()], axis=1)
    moments = Moments.of(compared.T[None])
    ratio = estimates.sinr_ratio(moments, sinrs.mean(0), system)
    influence = (compared - moments.mean) @ ratio.gradient
    low, high, unreliable = estimates.ratio_interval(ratio, moments)
    return Estimate(ratio.value, low, high, unreliable, influence, ratio.bias)


def errors_std(errors: np.ndarray) -> Estimate:
    """The standard deviation of the streams' errors, from those of each stream that sends."""
    trials = len(errors)
    spread = estimates.errors_std(errors.sum(0), trials * errors.var(0))
    influence = trials * (errors - errors.mean(0)) @ spread.gradient
    _, low, high, unreliable, *_ = mean(spread.value + influence[:, None])
    return Estimate(spread.value, low - spread.bias, high, unreliable, influence, spread.bias)


def cdf(observed: Observations) -> pd.DataFrame:
    """The share at or below some of the values, the tails among them."""
    values = observed.values
    is_there = ~np.isnan(values)
    ordered = np.sort(values[is_there])
    if not len(ordered):
        return pd.DataFrame({"x": [np.nan], "y": np.nan})
    spread = np.linspace(1, len(ordered), _MOST_STEPS), np.geomspace(1, len(ordered), 30)
    x = np.unique(ordered[np.concatenate(spread).round().astype(int) - 1])
    y = np.searchsorted(ordered, x, side="right") / len(ordered)
    low, high = clopper_pearson(y, np.nan if observed.is_correlated else is_there.any(1).sum())
    return pd.DataFrame({"x": x, "y": y, "low": low, "high": high})


def on_shared_trials(first: Observations, second: Observations) -> list[Observations]:
    """Both, with only the trials that both ran, in one order."""
    counts = [dict(each.seeds) or {0: len(each.values)} for each in (first, second)]
    shared = {seed: min(n, counts[1][seed]) for seed, n in counts[0].items() if seed in counts[1]}
    found = []
    for each, own in zip((first, second), counts, strict=True):
        starts = dict(zip(own, accumulate(own.values(), initial=0), strict=False))
        parts = [each.values[starts[seed] : starts[seed] + n] for seed, n in shared.items()]
        found.append(each._replace(values=np.concatenate(parts) if parts[1:] else parts[0]))
    return found


def difference(first: Observations, second: Observations) -> Gap:
    """On the trials that both have, and in which neither failed."""
    first, second = on_shared_trials(first, second)
    shared, valid = len(first.values), first.valid & second.valid
    a, b = first.of_trials(valid), second.of_trials(valid)
    moments = Moments.of((a.influence - b.influence)[None, None])
    error, trials = moments.standard_errors[0], moments.count
    is_rounding = _is_rounding(a.y - b.y, error, b.y)
    if np.isinf([a.low, a.high, b.low, b.high]).any():
        error, unreliable = np.inf, True
    elif a.step or b.step:  # Bonett and Price: as if one more trial had crossed on each side
        error, unreliable = np.hypot(error, np.hypot(a.step, b.step) / trials), False
    elif is_rounding:  # counts that never differed yet may still do so
        unreliable = bool((first.values[valid] % 1 == 0).all())
    else:
        unreliable = is_unreliable(moments).item()
    half = half_width(error, trials)
    gap = _gap(a.y, b.y, error, half + a.bias, half + b.bias, trials, is_rounding)
    return {"trials": trials, "failed": shared - trials} | gap | {"unreliable": unreliable}


def summed_up(observed: Observations) -> Row:
    """As `unpaired` takes a side."""
    found = observed.estimate()
    moments = Moments.of(found.influence[None, None])
    return found._asdict() | {"se": moments.standard_errors[0], "trials": moments.count}


def ratio(first: Observations, second: Observations, is_paired: bool) -> Estimate:
    """Fieller's interval, in the form of Donner and Zou that takes each side's own interval.

    It is open unless the second side clearly differs from 0.
    """
    if is_paired:
        first, second = on_shared_trials(first, second)
        a, b = (each.of_trials(first.valid & second.valid) for each in (first, second))
    else:
        a, b = first.estimate(), second.estimate()
    with np.errstate(all="ignore"):
        y, u, v = np.divide(a.y, b.y), a.influence, b.influence
        correlation = np.nan_to_num(u @ v / np.sqrt((u @ u) * (v @ v))) if is_paired else 0
    ends = [a.low, a.high, b.low, b.high]
    if np.isnan(ends).any():
        return Estimate(y, np.nan, np.nan, False, np.empty(0))
    if np.isinf(ends).any() or b.low <= 0 <= b.high:
        return Estimate(y, -np.inf, np.inf, True, np.empty(0))
    if b.y < 0:
        a, b = (x._replace(y=-x.y, low=-x.high, high=-x.low) for x in (a, b))
    negated = a._replace(y=-a.y, low=-a.high)
    low, high = _least_ratio(a, b, correlation), -_least_ratio(negated, b, -correlation)
    return Estimate(y, low, high, bool(a.unreliable or b.unreliable), np.empty(0))


def _least_ratio(a: Estimate, b: Estimate, correlation: float) -> float:
    """The r at which the interval of a − r b starts at 0. All of b's interval is positive."""
    s, t = a.y - a.low, (b.high if a.low > 0 else b.low) - b.y
    # (a − r b)² = s² + r² t² − 2 ρ r s |t|
    square, middle, constant = b.y**2 - t**2, a.y * b.y - correlation * s * abs(t), a.y**2 - s**2
    root = np.sqrt(max(middle**2 - square * constant, 0))
    return constant / (middle + root) if middle > 0 else (middle - root) / square


def unpaired(a: Row, b: Row) -> Gap:
    """Welch's interval, from each side's `y`, `se`, `low`, `high`, `trials` and `unreliable`.

    Where a side's own interval is lopsided, as a BER's is, each end counts for itself.
    """
    y, errors, low, high, trials = np.array(
        [[a[name], b[name]] for name in ("y", "se", "low", "high", "trials")], float
    )
    with np.errstate(all="ignore"):
        variance = (errors**2).sum()
        freedom = variance**2 / (errors**4 / (trials - 1)).sum() if variance else trials.min() - 1
        scale = half_width(1, freedom + 1) / half_width(1, trials)
    down, up = (y - low) * scale, (high - y) * scale
    is_rounding = _is_rounding(y[0] - y[1], errors[0] - errors[1], y[1])
    ends = np.hypot(down[0], up[1]), np.hypot(up[0], down[1])
    gap = _gap(y[0], y[1], np.sqrt(variance), *ends, freedom + 1, is_rounding)
    return {"trials": trials.min()} | gap | {"unreliable": bool(a["unreliable"] or b["unreliable"])}


def _is_rounding(gap: float, error: float, value: float) -> bool:
    """Whether two sides agree in every trial, and not by chance in their means."""
    return bool(np.fmax(abs(gap), abs(error)) <= RELATIVE_ROUNDING * abs(value) + ABSOLUTE_ROUNDING)


def _gap(
    a: float, b: float, error: float, down: float, up: float, trials: float, is_rounding: bool
) -> Gap:
    """`p` is of the t-test that agrees with the interval. It is 1 if there is nothing to test."""
    with np.errstate(all="ignore"):
        t = np.divide(abs(a - b), down if a > b else up) * half_width(1, trials)
    p = 1.0 if is_rounding or np.isnan(t) else float(2 * stdtr(trials - 1, -t))
    gap = {"a": a, "b": b, "difference": a - b, "difference_se": error}
    return gap | {"low": a - b - down, "high": a - b + up, "p": p, "is_rounding": is_rounding}


def standings(rows: Sequence[Row], gap: Callable[[Row, Row], Gap], best: str) -> list[dict]:
    """The rows from the best `y` to the worst, each with its gap to the best and `tied`.

    The data choose the best, so any pair might have been the one tested. Holm's correction
    therefore runs over all pairs, and not only those with the best.
    """
    sign = -1 if best == "high" else 1
    rows = sorted(rows, key=lambda row: (np.isnan(row["y"]), sign * row["y"]))
    found = [{**row, **gap(row, rows[0]), "rank": n} for n, row in enumerate(rows, start=1)]
    found[0]["unreliable"] = False
    p, tests = [row["p"] for row in found[1:]], comb(len(rows), 2)
    # The other pairs can change only a verdict that lies between the first and the last threshold.
    if len(rows) <= _MOST_RIVALS and any(LEVEL / tests < each <= LEVEL for each in p):
        p += [gap(a, b)["p"] for a, b in combinations(rows[1:], 2)]
    for row, is_beaten in zip(found, [False, *holm(p, tests)], strict=False):
        row["tied"] = not is_beaten and not np.isnan(row["y"])
    return found


def holm(p: Sequence[float], tests: int) -> list[bool]:
    """Which are rejected, out of so many tests. Those that are not given count as p = 1.

    >>> holm([0.04, 0.01, 0.02], 3), holm([0.04, 0.01, 0.03], 3)
    ([True, True, True], [False, True, False])
    """
    rejected = [False] * len(p)
    for done, index in enumerate(np.argsort(p)):
        if p[index] > LEVEL / (tests - done):
            break
        rejected[index] = True
    return rejected


def crossing(curve: pd.DataFrame, target: float) -> tuple[float, float, float]:
    """The `snr_db` at which a curve's `ber` first falls to the target, with its interval.

    The ends are where `ber_low` and `ber_high` fall to it, moved out by the error of interpolating.
    What does not cross is NaN.
    """
    snr, ber, low, high = curve[["snr_db", "ber", "ber_low", "ber_high"]].to_numpy(float).T
    found, first, last = (_fall(snr, each, target) for each in (ber, low, high))
    if np.isnan(first) and (low > target).any():  # a fall to zero has no slope
        zeros = np.flatnonzero((low[:-1] >= target) & (low[1:] == 0))
        first = snr[zeros[0]] if len(zeros) else np.nan
    return found, _bent(snr, ber, first)[0], _bent(snr, ber, last)[1]


def _fall(snr: np.ndarray, ber: np.ndarray, target: float) -> float:
    """Linear in log BER.

    >>> _fall(np.array([0, 10, 20]), np.array([0.1, 0.01, 0.0001]), 0.001)
    15.0
    """
    falls = np.flatnonzero((ber[:-1] >= target) & (ber[1:] <= target) & (ber[:-1] > ber[1:]))
    if not len(falls) or ber[falls[0] + 1] == 0:
        return np.nan
    i = falls[0]
    part = np.log(ber[i] / target) / np.log(ber[i] / ber[i + 1])
    return float(snr[i] + part * (snr[i + 1] - snr[i]))


def _bent(snr: np.ndarray, ber: np.ndarray, x: float) -> tuple[float, float]:
    """How far a crossing at x may lie to either side, since the curve is not straight.

    A parabola through a neighbouring point shows how it bends. Without one, the crossing may lie
    anywhere between its two points.
    """
    if np.isnan(x):
        return x, x
    i = min(int(np.searchsorted(snr, x, side="right")), len(snr) - 1) - 1
    neighbours = [n for n in (i - 1, i + 2) if 0 <= n < len(snr) and ber[n] > 0]
    if not neighbours or not ber[i] > ber[i + 1] > 0:
        return snr[i], snr[i + 1]
    slope = np.log(ber[i + 1] / ber[i]) / (snr[i + 1] - snr[i])
    shifts = [0.0]
    for n in neighbours:
        bend = (np.log(ber[n] / ber[i]) / (snr[n] - snr[i]) - slope) / (snr[n] - snr[i + 1])
        shifts.append(bend * (x - snr[i]) * (snr[i + 1] - x) / slope)
    margin = 1 if len(neighbours) == 2 else 2  # one side cannot show how the bend changes
    return max(x + margin * min(shifts), snr[i]), min(x + margin * max(shifts), snr[i + 1])
