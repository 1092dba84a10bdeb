"""What a shard records of each trial, and in which order."""

from typing import Any

import numpy as np

from fairstream.model.design import Design
from fairstream.model.measures import Metrics
from fairstream.model.system import System
from fairstream.storage.moments import Moments

# Means over all trials, and over those that did not fail.
STATUS = ("iterations", "fairness_rounds", "converged", "fairness_converged", "failed")
QUALITY = (
    "sum_rate",
    "sum_rate_filtered",
    "sum_rate_streams",
    "sum_sinr",
    "sinr_spread_db",
    "min_sinr",
    "jain",
    "leakage",
    "dead_streams",
)
NETWORK = (
    "weakest_sinr",
    "min_rate",
    "weighted_sum_rate",
    "jain_rates",
    "total_power",
    "signal_power",
)
BY_USER = ("rate", "power")
SINRS = {"sinr": "sf_prime", "sinr_sf": "sf", "sinr_gf": "gf"}
BY_STREAM = (*SINRS, "rate", "power", "target_met")


class Samples:
    """Arrays whose last axis is the trial. Streams are in order of user, without padding."""

    def __init__(self, design: Design, metrics: Metrics, target_met: np.ndarray | None) -> None:
        def flat(by_stream: np.ndarray) -> np.ndarray:
            return np.ascontiguousarray(by_stream.transpose(1, 2, 0)[design.system.stream_mask])

        self.sound, self.alive = metrics.sound, flat(metrics.alive)
        met = np.nan if target_met is None else target_met[..., None]
        by_stream = [*(metrics.sinr[kind] for kind in SINRS.values()), metrics.stream_rates]
        by_stream += [design.powers, np.broadcast_to(met, design.powers.shape)]
        self.by_stream = np.stack([flat(values) for values in by_stream])
        self.system = design.system
        self.by_user = np.stack([metrics.user_rates.T, sum(design.powers.T)])
        self.status = np.stack(
            [
                design.iterations,
                design.fairness_rounds,
                design.converged & self.sound,
                design.fairness_converged & self.sound,
                ~self.sound,
            ]
        )
        with np.errstate(all="ignore"):  # in failed trials, and where no stream is alive
            self.quality = self._quality(design, metrics)

    def _quality(self, design: Design, metrics: Metrics) -> np.ndarray:
        sinr, rates = self.by_stream[0], self.by_stream[BY_STREAM.index("rate")]
        live, live_sinr = self.alive.sum(0), np.where(self.alive, sinr, np.nan)
        users, (user_rates, powers) = of_each_user(live_sinr, self.system), self.by_user
        spreads = 10 * np.log10([np.fmax.reduce(user) / np.fmin.reduce(user) for user in users])
        # Python's sum adds in one order, whatever the number of trials.
        values = {
            "sum_rate": metrics.sum_rate,
            "sum_rate_filtered": metrics.sum_rate_filtered,
            "sum_rate_streams": sum(rates),
            "sum_sinr": sum(sinr),
            "sinr_spread_db": sum(np.nan_to_num(spreads)) / np.maximum(sum(spreads >= 0), 1),
            "min_sinr": np.where(live, np.fmin.reduce(live_sinr), 0),
            "jain": _jain(sinr, live),
            "leakage": metrics.leakage,
            "dead_streams": 1 - live / len(sinr),
            "weakest_sinr": sinr.min(0),
            "min_rate": user_rates.min(0),
            "weighted_sum_rate": metrics.weighted_sum_rate,
            "jain_rates": _jain(user_rates, len(user_rates)),
            "total_power": sum(powers),
            "signal_power": metrics.signal_power,
        }
        return np.where(self.sound, [values[name] for name in (*QUALITY, *NETWORK)], np.nan)

    def _compared(self) -> np.ndarray:
        """Of the users with several streams."""
        by_user = (of_each_user(x, self.system) for x in (self.by_stream[0], self.alive))
        rows = (compared(*user) for user in zip(*by_user, strict=True) if len(user[0]) > 1)
        return np.concatenate([np.empty((0, len(self.sound))), *rows])

    def moments(self) -> dict[str, Moments]:
        by_stream = self.by_stream.compress(self.sound, -1)
        return {
            "status": Moments.of(self.status[:, None]),
            "quality": Moments.of(self.quality.compress(self.sound, -1)[:, None]),
            "streams": Moments.of(np.concatenate(by_stream)[:, None]),
            "ratio": Moments.of(self._compared().compress(self.sound, -1)[None]),
            "users": Moments.of(np.concatenate(self.by_user.compress(self.sound, -1))[:, None]),
        }

    def rows(self, trials: range) -> np.ndarray:
        """The trial, STATUS, QUALITY, each stream's SINRS, and NETWORK."""
        sinrs = np.where(self.sound, self.by_stream[: len(SINRS)], np.nan)
        quality, rest = np.split(self.quality, [len(QUALITY)])
        return np.vstack(
            [np.arange(trials.start, trials.stop), self.status, quality, *sinrs, rest]
        ).T

    def user_rows(self, trials: range) -> np.ndarray:
        """The trial, the user and BY_USER."""
        places = np.mgrid[trials.start : trials.stop, 1 : self.system.K + 1]
        values = np.where(self.sound, self.by_user, np.nan).swapaxes(1, 2)
        return np.concatenate([places, values]).reshape(2 + len(BY_USER), -1).T


def compared(sinr: np.ndarray, alive: np.ndarray) -> np.ndarray:
    """One user's SINRs behind `sinr_ratio`, [stream, trial].

    A trial counts where two streams live. A dead one takes their mean, and so no side.
    """
    live = alive.sum(0)
    return np.where(alive, sinr, sum(sinr) / np.maximum(live, 1)) * (live > 1)


def of_each_user(by_stream: np.ndarray, system: System) -> list[np.ndarray]:
    return np.split(by_stream, np.cumsum([user.d for user in system.users])[:-1])


def _jain(values: np.ndarray, count: Any) -> np.ndarray:
    squares = sum(values**2)
    return np.where(squares == 0, 1, sum(values) ** 2 / (count * squares))
