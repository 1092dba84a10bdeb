"""What a shard records of each trial, and in which order."""

import numpy as np

from fairstream.model.design import Design
from fairstream.model.metrics import Metrics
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
        users = np.split(live_sinr, np.cumsum([user.d for user in design.system.users])[:-1])
        spreads = 10 * np.log10([np.fmax.reduce(user) / np.fmin.reduce(user) for user in users])
        # Python's sum adds in one order, whatever the number of trials.
        values = {
            "sum_rate": metrics.sum_rate,
            "sum_rate_filtered": metrics.sum_rate_filtered,
            "sum_rate_streams": sum(rates),
            "sum_sinr": sum(sinr),
            "sinr_spread_db": sum(np.nan_to_num(spreads)) / np.maximum(sum(spreads >= 0), 1),
            "min_sinr": np.where(live, np.fmin.reduce(live_sinr), 0),
            "jain": np.where(live, sum(sinr) ** 2 / (live * sum(sinr**2)), 1),
            "leakage": metrics.leakage,
            "dead_streams": 1 - live / len(sinr),
        }
        return np.where(self.sound, np.stack([values[name] for name in QUALITY]), np.nan)

    def moments(self) -> dict[str, Moments]:
        by_stream = self.by_stream.compress(self.sound, -1)
        live = self.alive.compress(self.sound, -1)
        return {
            "status": Moments.of(self.status[:, None]),
            "quality": Moments.of(self.quality.compress(self.sound, -1)[:, None]),
            "streams": Moments.of(np.concatenate(by_stream)[:, None]),
            "ratio": Moments.of(np.concatenate([by_stream[0], live])[None]),
        }

    def rows(self, trials: range) -> np.ndarray:
        """The trial, STATUS, QUALITY, and each stream's SINRS."""
        sinrs = np.where(self.sound, self.by_stream[: len(SINRS)], np.nan)
        return np.vstack(
            [np.arange(trials.start, trials.stop), self.status, self.quality, *sinrs]
        ).T
