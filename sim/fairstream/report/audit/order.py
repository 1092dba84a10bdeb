"""Where the order of algorithms changes with the stop or the number of starts."""

from collections.abc import Iterator
from itertools import combinations

import pandas as pd

from fairstream.figures.digits import plain
from fairstream.figures.estimates import Estimates
from fairstream.figures.words import Words
from fairstream.report.audit.doubt import Doubt, counted
from fairstream.results.ranking import LEVEL, p_value, pairs, points
from fairstream.storage.schema import KEYS

_REMEDIES = {
    "stop": "State the stop with any ranking, and compare at convergence or at equal cost.",
    "starts": "State the number of starts with any ranking, and give every algorithm the same.",
}


def changes_of_order(words: Words, rates: pd.DataFrame, estimates: Estimates) -> Iterator[Doubt]:
    """`rates` has one row for each combination of the keys but the experiment."""
    names = dict(zip(rates.algorithm, words.values(rates, "algorithm"), strict=True))
    for key, remedy in _REMEDIES.items():
        others = [each for each in list(KEYS)[1:] if each not in (key, "algorithm")]
        found = []
        for point in points(rates, others) if rates[key].nunique() > 1 else ():
            for size, leads in _reversals(point, key, estimates):
                said = ", but ".join(
                    f"{names[a['algorithm']]} leads {names[b['algorithm']]} by "
                    f"{plain(a['y'] - b['y'], 2)} bit/s/Hz with {words.value(key, a[key])}"
                    for a, b in leads
                )
                found.append({x: point[0][x] for x in others} | {"size": size, "found": said})
        if found:
            rows = pd.DataFrame(found).sort_values("size", ascending=False)
            title = f"The order of algorithms changes with the {words.term(key).label}."
            yield Doubt(title, f"The sum-rates show {counted(rows, 'reversal')}.", remedy, rows)


def _reversals(point: list[dict], key: str, estimates: Estimates) -> Iterator[tuple[float, list]]:
    """Pairs in which each leads significantly under some value of the key, with the lesser lead."""
    by_algorithm: dict[str, dict] = {}
    for row in point:
        by_algorithm.setdefault(row["algorithm"], {})[row[key]] = row
    for first, second in combinations(by_algorithm.values(), 2):
        both = [(first[value], second[value]) for value in first if value in second]
        if len(both) < 2:
            continue
        both.sort(key=lambda pair: pair[0]["y"] - pair[1]["y"])
        leads, level = [both[-1], both[0][::-1]], LEVEL / (pairs(len(by_algorithm)) * len(both))
        size = min(a["y"] - b["y"] for a, b in leads)
        if size > 0 and all(p_value(estimates.gap(a, b)) <= level for a, b in leads):
            yield size, leads
