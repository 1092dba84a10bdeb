"""Paired differences of the measures that are no means, by resampling channels.

Channels are drawn in up to 1,000 equal groups, so the work does not grow with the trials.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from fairstream.engine.estimates import CONFIDENCE, mean_ratio
from fairstream.model.system import System
from fairstream.results.samples import Row, sample_of
from fairstream.results.selection import select
from fairstream.storage.columns import compared
from fairstream.storage.schema import CURVE, KEYS

if TYPE_CHECKING:
    from fairstream.results.reader import Results

Side = tuple["Results", Row]
_GROUPS, _RESAMPLES = 1000, 1999


def resampled_difference(metric: str, first: Side, second: Side) -> dict[str, float]:
    """With the percentile interval. The same question always gets the same answer."""
    failed = [sample_of(results, "failed", row)[0] > 0 for results, row in (first, second)]
    shared = min(map(len, failed))
    sound = np.flatnonzero(~failed[0][:shared] & ~failed[1][:shared])
    groups = max(min(len(sound), _GROUPS), 1)
    draws = np.random.default_rng(0).integers(groups, size=(_RESAMPLES, groups))
    weights = np.array([np.ones(groups), *(np.bincount(x, minlength=groups) for x in draws)])

    def sums(by_trial: np.ndarray) -> np.ndarray:
        """Over the sound trials, and then over each resample."""
        return weights @ np.bincount(np.arange(len(sound)) % groups, by_trial[sound], groups)

    a, b = (RESAMPLED[metric](*side, sums) for side in (first, second))
    gaps = (a - b)[1:] if len(sound) > 1 else np.full(2, np.nan)
    low, high = np.quantile(gaps, [(1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2])
    gap = {"difference": a[0] - b[0], "difference_se": gaps.std(ddof=1), "low": low, "high": high}
    return {"trials": len(sound), "failed": shared - len(sound), "a": a[0], "b": b[0]} | gap


def _sinr_ratio(results: "Results", row: Row, sums: Callable) -> np.ndarray:
    users = []
    for k, user in enumerate(System.parse(row["system"]).users, start=1):
        sinr = results.by_trial("trials").read(row, *(f"sinr_{k}_{l + 1}" for l in range(user.d)))
        users.append([np.array([*map(sums, x)]) for x in (compared(sinr, sinr > 0), sinr)])
    return mean_ratio(users)


def _errors_std(results: "Results", row: Row, sums: Callable) -> np.ndarray:
    streams = select(results, results.ber, **{key: row[key] for key in KEYS | CURVE})
    trial, user, stream, errors = results.by_trial("errors").read(
        row, "trial", "user", "stream", "errors"
    )
    totals = []
    for each in streams.query("bits > 0").itertuples():
        own = (user == each.user) & (stream == each.stream)
        totals.append(sums(np.bincount(trial[own].astype(int), errors[own], each.trials)))
    return np.std(totals, axis=0, ddof=1) if len(totals) > 1 else np.full(_RESAMPLES + 1, np.nan)


RESAMPLED = {"sinr_ratio": _sinr_ratio, "errors_std": _errors_std}
