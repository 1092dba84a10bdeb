"""Why a comparison of some rows may not show what it seems to."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from itertools import combinations
from math import comb
from typing import Any, NamedTuple

import pandas as pd

from fairstream.engine.advice import CORRELATED
from fairstream.model.system import System
from fairstream.plugins.catalogue import modules
from fairstream.results.estimator import estimated
from fairstream.results.statistics import LEVEL, Gap, Row
from fairstream.results.stored import StoredResults
from fairstream.storage.columns import STATUS
from fairstream.storage.schema import CURVE, KEYS
from fairstream.study.grid import ALL_KEYS, FOLDER, points, varied
from fairstream.transmission.modulation import Modulation

_UNEQUAL = 0.01  # a share by which the bits or the live streams may differ
_OF_ERRORS = "ber", "ber_low", "ber_high", "ber_model", "errors", "errors_std"
_OF_LIVE_STREAMS = "min_sinr", "jain", "sinr_spread_db", "sinr_ratio"
_OF_RATES = "sum_rate", "weighted_sum_rate", "min_rate", "rate", "user_rate"
# Each time, with the keys whose methods it measures.
_TIMES = {
    "time": ["algorithm"],
    "beamforming_seconds": ["algorithm"],
    "rule_seconds": ["fairness"],
    "seconds_per_trial": ["algorithm", "fairness"],
}
_CURVE_KEYS = [FOLDER, *list(KEYS)[1:], *CURVE]


class Caveat(NamedTuple):
    kind: str
    text: str
    forbids_ranking: bool = True


class Reversal(NamedTuple):
    """Two methods, each of which has the larger `y` under some value of a key."""

    size: float  # the lesser of the two gaps
    pairs: list[tuple[Row, Row]]  # the row with the larger `y` first


class Caveats:
    def __init__(self, results: StoredResults) -> None:
        self._results = results

    def of(self, rivals: Sequence[Row], quantity: str, is_paired: bool = False) -> list[Caveat]:
        """On setting these rows against each other. A paired difference skips failed trials."""
        rivals, found = self.with_facts(rivals), []
        failed = max(row["failed_share"] for row in rivals)
        skips_failed = quantity not in (*STATUS, *_TIMES, "trials")
        if len(rivals) > 1 and failed and skips_failed and not is_paired:
            text = (
                f"Up to {100 * failed:.3g}% of a method's trials failed, so each mean is over "
                "other channels. relative_to compares on the channels that both solved."
            )
            found.append(Caveat("failed", text))
        if quantity in _OF_ERRORS:
            found += self._of_errors(rivals)
        if any(row["source"].is_correlated for row in rivals) and quantity not in _TIMES:
            found.append(Caveat("correlated", CORRELATED))
        if any(row["source"].channel.has_estimate for row in rivals):
            found += self._of_knowledge(quantity)
        if quantity in _OF_LIVE_STREAMS and _differ([1 - row["dead_streams"] for row in rivals]):
            text = (
                "This skips dead streams, and the methods silence unequal shares of them. "
                "weakest_sinr_mmse counts them."
            )
            found.append(Caveat("dead", text))
        if len({self._ties_samples(row) for row in rivals if _chooses_by_sample(row)}) > 1:
            text = (
                "Your own algorithm keeps one start or iterate for all samples of a trial, and the "
                "others keep each sample's best. Use one start and a stop without best(…)."
            )
            found.append(Caveat("samples", text))
        for key in _TIMES.get(quantity, []):
            if len({self._is_built_in(key, row[key]) for row in rivals if row[key] != "none"}) > 1:
                text = (
                    "Built-in methods are compiled and yours run in Python, so these times compare "
                    "programs, not algorithms. Compare iterations, or write both in one form."
                )
                found.append(Caveat("time", text))
                break
        return found

    def with_facts(self, rows: Sequence[Row]) -> list[Row]:
        """The rows with their facts from `summary`. An algorithm's trace may have no row there."""
        nothing, keys = {"failed_share": 0, "dead_streams": 0}, self._results.grid.keys
        return [
            row
            if "failed_share" in row
            else {**row, **self._facts.get(tuple(row[key] for key in keys), nothing)}
            | {"source": self._results.source_of(row)}
            for row in rows
        ]

    @cached_property
    def detector_reversals(self) -> dict[str, list[Reversal]]:
        """Where the detector reverses the order by BER of two algorithms, or of two rules."""
        if not varied(self._results.ber_summary, ["detector"]):
            return {}
        rows, estimator = estimated(self._results, "ber")
        rows = rows.dropna(subset="y").drop_duplicates([x for x in _CURVE_KEYS if x in rows])
        subjects = varied(rows, ["algorithm", "fairness"])
        return {x: list(reversals(rows, x, "detector", estimator.gap)) for x in subjects}

    def _of_knowledge(self, quantity: str) -> Iterator[Caveat]:
        """Under an estimate. The detectors have their own caveat."""
        grid = self._results.grid
        name = (grid.of_one_user(quantity) or [quantity])[0]
        outages = (x for x in grid.methods.get("metrics", {}).values() if x["name"] == "outage")
        if name in _OF_RATES:
            what, real = (
                "These rates are",
                "The metrics rate_instant and sum_rate_bound count the error.",
            )
        elif any(name in (x["column"], *x.get("over_users", ())) for x in outages):
            what, real = "These outages are", "A real receiver would fail more often."
        else:
            return
        text = f"{what} of receivers that know the true channel, and not its estimate. {real}"
        yield Caveat(f"csi: {what}", text, forbids_ranking=False)

    def _of_errors(self, rivals: Sequence[Row]) -> Iterator[Caveat]:
        bits = [_bits_per_use(row) for row in rivals if row["failed_share"] < 1]
        if _differ(bits):
            yield Caveat(
                "bits",
                f"These send from {min(bits):.3g} to {max(bits):.3g} bits in a channel use, and "
                "fewer bits are easier to get right. Show bits or sum_rate beside the BER.",
            )
        detectors = self._results.grid.methods.get("detector", {})
        for row in rivals:
            settings = detectors.get(row["detector"], {}).get("settings", {})
            if row["source"].channel.has_estimate and settings.get("csi") != "estimate":
                yield Caveat(
                    "csi",
                    "Only the design sees the estimate. The detector knows the true channel, so a "
                    "real receiver would make more errors.",
                )
                break
        here = {_curve_of(row) for row in rivals}
        if any(curves <= here for curves in self._reversed_curves):
            text = "The order reverses with the detector, so state the detector with any ranking."
            yield Caveat("detector", text)

    def _ties_samples(self, row: Row) -> bool:
        described = self._results.grid.methods.get("algorithm", {}).get(row["algorithm"], {})
        return described.get("ties_samples", False)

    def _is_built_in(self, key: str, method: str) -> bool:
        described = self._results.grid.methods.get(key, {}).get(method, {"name": method})
        return described["name"] in modules("rule" if key == "fairness" else key)

    @cached_property
    def _facts(self) -> dict[tuple, dict[str, Any]]:
        summary = self._results.summary.rename(columns={"failed": "failed_share"})
        facts = summary.set_index(self._results.grid.keys)[["failed_share", "dead_streams"]]
        return facts.fillna(0).to_dict("index")

    @cached_property
    def _reversed_curves(self) -> list[set[tuple]]:
        found = (each for listed in self.detector_reversals.values() for each in listed)
        return [{_curve_of(row) for row in each.pairs[0]} for each in found]


def reversals(
    rows: pd.DataFrame, subject: str, key: str, gap: Callable[[Row, Row], Gap]
) -> Iterator[Reversal]:
    """Both gaps are significant, after Bonferroni's correction for all that could have been."""
    others = [each for each in ALL_KEYS[1:] if each in rows and each not in (subject, key)]
    for point in points(rows, others):
        methods: dict[str, dict] = {}
        for row in point:
            methods.setdefault(row[subject], {})[row[key]] = row
        for first, second in combinations(methods.values(), 2):
            both = [(first[value], second[value]) for value in first if value in second]
            if len(both) < 2:
                continue
            both.sort(key=lambda pair: pair[0]["y"] - pair[1]["y"])
            ends, level = [both[-1], both[0][::-1]], LEVEL / (comb(len(methods), 2) * len(both))
            size = min(a["y"] - b["y"] for a, b in ends)
            if size > 0 and all(gap(a, b)["p"] <= level for a, b in ends):
                yield Reversal(size, ends)


def _curve_of(row: Row) -> tuple:
    return tuple(row.get(key) for key in _CURVE_KEYS if key != "detector")


def _bits_per_use(row: Row) -> float:
    live = (1 - row["dead_streams"]) * System.parse(row["system"]).stream_mask.sum()
    return live * Modulation(row["modulation"]).bits


def _chooses_by_sample(row: Row) -> bool:
    return row["source"].samples > 1 and (row["starts"] > 1 or row["stop"].startswith("best("))


def _differ(amounts: list[float]) -> bool:
    return bool(amounts) and min(amounts) < (1 - _UNEQUAL) * max(amounts)
