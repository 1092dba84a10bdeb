"""The SNR at which a curve falls to a bit error rate."""

import numpy as np
import pandas as pd

from fairstream.errors import FairstreamError
from fairstream.results.selection import with_power
from fairstream.storage.schema import CURVE, KEYS


def snr_at(table: pd.DataFrame, target: float) -> pd.DataFrame:
    """`table` has rows of `ber_summary`. The bounds are where those of the BER cross."""
    if table.empty:
        raise FairstreamError("the study counted no bit errors: it needs ber: true")
    keys, rows = [key for key in KEYS | CURVE if key != "snr_db"], []
    for values, curve in table.groupby(keys, sort=False):
        snr, ber, low, high = (
            curve.sort_values("snr_db")[["snr_db", "ber", "ber_low", "ber_high"]].to_numpy().T
        )
        found = crossing(snr, ber, target)
        bounds = crossing(snr, low, target, is_bound=True), crossing(snr, high, target)
        noise_dbm = (curve.power_dbm - curve.snr_db).iloc[0]
        rows.append([*values, found, *bounds, found + noise_dbm])
    names = [*keys, "snr_db", "low", "high"]
    return pd.DataFrame(rows, columns=[*names, "power_dbm"])[with_power(names, table)]


def crossing(snr_db: np.ndarray, ber: np.ndarray, target: float, is_bound: bool = False) -> float:
    """The first fall to the target, linear in log BER. NaN if there is none.

    A fall to zero has no slope. For a lower bound, it may lie right after the last point.

    >>> crossing(np.array([0, 10, 20]), np.array([0.1, 0.01, 0.0001]), 0.001)
    15.0
    """
    for i in np.flatnonzero((ber[:-1] >= target) & (ber[1:] <= target) & (ber[:-1] > ber[1:]))[:1]:
        if ber[i + 1] > 0:
            share = np.log(ber[i] / target) / np.log(ber[i] / ber[i + 1])
            return float(snr_db[i] + share * (snr_db[i + 1] - snr_db[i]))
        if is_bound:
            return float(snr_db[i])
    return np.nan
