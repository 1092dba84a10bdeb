"""Results in words: columns, their values, sets of points, and captions."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cache, cached_property
from typing import Any

import numpy as np
import pandas as pd

from fairstream.channels.keys import Channel
from fairstream.plugins.spec import spell_value
from fairstream.report.formatting import plain
from fairstream.results.caveats import Caveat, Caveats
from fairstream.results.estimator import have_same_channels
from fairstream.results.reader import Results
from fairstream.solvers.stops import NO_STOP, Stop
from fairstream.storage.columns import POWER
from fairstream.storage.schema import Term
from fairstream.study.channel import FILE_KEYS
from fairstream.study.grid import (
    ALL_KEYS,
    BASE,
    CHANNEL_METHODS,
    FOLDER,
    METHODS,
    USER_RATE,
    points,
)
from fairstream.study.judging import rate_note
from fairstream.study.selection import TRACED, Selection

_NO_COLUMNS = {
    "iteration": Term("iteration", "", ""),
    "time": Term("processor time per trial", "s", ""),
    FOLDER: Term("folder", "", ""),
    "quantity": Term("", "", ""),
}
_SPECIAL = {
    ("fairness", "none"): "no rule",
    ("stop", "none"): "no stop",
    ("channel", ""): "rayleigh",
    ("link", "down"): "downlink",
    ("link", "up"): "uplink",
    ("starts", 1): "1 start",
    ("interference", True): "with interference",
    ("interference", False): "without interference",
}
_IN_BOTH_DIRECTIONS = {
    "transmitters": "arrays",
    "tx_antennas": "antennas of an array",
    "rx_antennas": "antennas of a user",
}
_WATCHED = {
    "rate": "sum-rate",
    "weighted_rate": "weighted sum-rate",
    "stream_rate": "sum of stream rates",
    "sinr": "sum of SINRs",
    "sinr_gf": "sum of group SINRs",
}
_COUNTED = "starts", "users", "transmitters", "tx_antennas", "rx_antennas", "user_streams"
_LEVELS = "snr_db", "power_dbm"
_MOST_PARTS, _MOST_LETTERS = 2, 90  # of the description of some points
_PREPOSITIONS = {
    "system": "on ",
    "channel": "on ",
    "stop": "under ",
    "interference": "",
    "algorithm": "for ",
}


class Labels:
    def __init__(self, results: Results) -> None:
        self._grid, self._glossary = results.grid, results.terms

    def term(self, column: str, table: str = "summary") -> Term:
        column = column.removesuffix(BASE)
        if of_user := self._grid.of_one_user(column):
            term = self.term(of_user[0])
            return term._replace(label=f"{term.label.removeprefix('user ')} of user {of_user[1]}")
        if column == USER_RATE:
            column, table = "rate", "users"
        term = _NO_COLUMNS.get(column) or self._glossary.term(column, table)
        if column in _IN_BOTH_DIRECTIONS and (self._grid.cells.link == "up").any():
            return term._replace(label=_IN_BOTH_DIRECTIONS[column])
        if column in self._metrics:
            term = term._replace(label=self._metric_label(column, self._metrics))
        return term

    @cached_property
    def _metrics(self) -> dict[str, dict[str, Any]]:
        """By column, each with the `label` that the study gives it, or None."""
        labels, metrics = self._grid.labels("metrics"), self._grid.methods.get("metrics", {})
        return {x["column"]: x | {"label": labels.get(key)} for key, x in metrics.items()}

    def _metric_label(self, column: str, beside: Iterable[str]) -> str:
        """With the parameters that tell it from those columns, even where they have defaults."""
        own = self._metrics[column]
        alike = [x for x in self._metrics.values() if x["name"] == own["name"]]
        alike = [x for x in alike if x["label"] == own["label"]]
        if len(alike) == 1:
            return own["label"] or self._glossary.term(column).label
        every = [x["settings"] for x in alike]
        shown = [x["settings"] for x in alike if x["column"] in beside]
        told = [
            f"{name.replace('_', ' ')} {value if isinstance(value, str) else spell_value(value)}"
            for name, value in own["settings"].items()
            if any(each[name] != value for each in (every if name in own["given"] else shown))
        ]
        name = own["label"] or column.partition("(")[0]
        return f"{name} ({', '.join(told)})" if told else name

    def quantity(self, selection: Selection, column: str) -> Term:
        """The term for the statistic that a figure or table shows of this column."""
        view, term = selection.view, self.term(column, selection.table_of(column))
        if view.db:
            term = in_decibels(term)
        if view.percentile == 50:
            term = term._replace(label=f"median {term.label}")
        elif view.percentile is not None:
            term = term._replace(label=f"{_ordinal(view.percentile)} percentile of {term.label}")
        if view.below is not None:
            limit = f"{view.below:g} {term.unit.removesuffix('linear')}".rstrip()
            best = "high" if term.best == "low" else "low"
            term = Term(f"share with {term.label} below {limit}", "", "", best)
        if not view.relative_to or selection.kind == "scatter":
            return term
        name = self.reference(selection)
        if view.relative == "percent":
            return term._replace(label=f"gain in {term.label} over {name}", unit="%")
        if view.is_ratio:
            unit = "dB" if view.is_in_db else ""
            return term._replace(label=f"{term.label} over that of {name}", unit=unit)
        return term._replace(label=f"{term.label} minus that of {name}")

    def reference(self, selection: Selection) -> str:
        """What `relative_to` names."""
        reference = pd.DataFrame([selection.rows.reference.iloc[0]])
        reference = reference.merge(self._grid.cells, "left").head(1)
        return self.names(reference, list(selection.view.relative_to))[0]

    def values(self, rows: pd.DataFrame, column: str) -> list[str]:
        """Each row's value. Different values have different texts."""
        key = column.removesuffix(BASE)
        if column == "quantity":
            table = "streams" if "stream" in rows else "summary"
            shown = set(rows[column])
            texts = {
                x: self._metric_label(x, shown) if x in self._metrics else self.term(x, table).label
                for x in shown
            }
            return [texts[name] for name in rows[column]]
        given = self._grid.labels(key)
        wholes = dict(zip(rows[column].tolist(), rows[key].tolist(), strict=True))
        texts = {
            x: given.get(whole) or self.value(key, self._with_defaults(key, wholes, x))
            for x, whole in wholes.items()
        }
        repeated = list(texts.values())
        for value, text in texts.items():
            if isinstance(value, str) and repeated.count(text) > 1:
                alike = [x for x, y in zip(wholes.values(), repeated, strict=True) if y == text]
                texts[value] = f"{text} ({self._what_differs(key, alike, wholes[value]) or value})"
        return ["" if pd.isna(value) else texts[value] for value in rows[column].tolist()]

    def names(self, rows: pd.DataFrame, columns: Sequence[str]) -> list[str]:
        parts = zip([""] * len(rows), *(self.values(rows, x) for x in columns), strict=True)
        return [", ".join(filter(None, each)) for each in parts]

    def headings(self, rows: pd.DataFrame, columns: Sequence[str]) -> list[str]:
        """As `names`, but in words, since the title of a panel stands alone."""
        parts = []
        for column in columns:
            texts, key = self.values(rows, column), column.removesuffix(BASE)
            if key == "stop":
                texts = [_stop_in_words(text) for text in texts]
            elif key == "fairness":
                texts = [x if x in ("", "no rule") else f"with {x}" for x in texts]
            elif key == "detector":
                texts = [x and f"detector {x}" for x in texts]
            elif key in self._grid.parents:  # a parameter that some methods lack
                texts = [x or f"without {self.term(key).label}" for x in texts]
            parts.append(texts)
        return [", ".join(filter(None, x)) for x in zip([""] * len(rows), *parts, strict=True)]

    def as_typed(self, rows: pd.DataFrame, keys: Sequence[str]) -> tuple[pd.DataFrame, list[str]]:
        """The rows and the keys, with `power_dbm` for `snr_db` where all rows were given by it."""
        if "snr_db" in keys and "experiment" in rows:
            places = [*self._grid.places[0], "snr_db"]
            levels = self._grid.cells[[*places, "power_dbm"]].drop_duplicates()
            found = rows[places].merge(levels, "left").power_dbm
            if found.notna().all():
                typed = ["power_dbm" if key == "snr_db" else key for key in keys]
                return rows.assign(power_dbm=found.to_numpy()), typed
        return rows, list(keys)

    def value(self, column: str, value: Any) -> str:
        if pd.isna(value):
            return ""
        if special := _SPECIAL.get((column, value)):
            return special
        label, unit, *_ = self.term(column)
        if column == "channel":
            text = f",{value},"
            for key in CHANNEL_METHODS:
                for method, given in self._grid.labels(key).items():
                    text = text.replace(f",{key}={method},", f",{given},")
            for channel in self._grid.channels.values():
                if channel.file:  # how a file is read is no part of its name
                    for key in FILE_KEYS:
                        text = text.replace(f",{_setting(channel, key)},", ",")
            return text[1:-1].removeprefix("file=")
        if isinstance(value, str):
            is_parameter = column in self._grid.parents and not column.endswith("_name")
            return f"{label} {value}" if is_parameter or column == "weights" else value
        if column in (*_LEVELS, *_COUNTED):
            return f"{value:.12g} {unit or label}"
        return f"{label} {value:.12g} {unit}".rstrip()

    def _with_defaults(self, key: str, wholes: dict, value: Any) -> Any:
        """A key's text leaves out a default. In a sweep it is named, as the other values are."""
        if key == "channel":
            return self._with_zeros(wholes, value)
        return self._method_with_defaults(key, wholes, value) if key in METHODS else value

    def _method_with_defaults(self, key: str, wholes: dict, value: Any) -> Any:
        described = self._grid.methods.get(key, {})
        if wholes[value] not in described:
            return value
        name, settings = (described[wholes[value]][x] for x in ("name", "settings"))
        alike = [x for x, whole in wholes.items() if described.get(whole, {}).get("name") == name]
        if len(alike) < 2:
            return value
        unnamed = {x for text in alike for x in self._grid.given[key, text]}
        unnamed -= {*self._grid.given[key, value]}
        numbers = sorted(x for x in unnamed if isinstance(settings.get(x), int | float))
        if not numbers:
            return value
        defaults = ",".join(f"{x}={spell_value(settings[x])}" for x in numbers)
        return f"{name}({defaults})" if value == name else f"{value[:-1]},{defaults})"

    def _with_channel_defaults(self, wholes: dict, value: str) -> str:
        """Those of its model, layout and so on, and its one site beside channels with several."""
        if value != wholes[value]:  # a parameter is shown elsewhere
            return value
        channels = [self._grid.channels[x] for x in wholes.values()]
        own, text = self._grid.channels[value], f",{value},"
        for key, method in own.method_keys().items():
            unlabelled = {x.method_keys().get(key) for x in channels} - {*self._grid.labels(key)}
            if method in unlabelled:
                methods = {x: x for x in unlabelled}
                named = self._method_with_defaults(key, methods, method)
                text = text.replace(f",{key}={method},", f",{key}={named},")
        if not own.sites and any(x.sites and replace(x, sites=None) == own for x in channels):
            text += "sites=1,"
        return text[1:-1]

    def _with_zeros(self, wholes: dict, value: str) -> str:
        own, zeros = vars(self._grid.channels[wholes[value]]), []
        value = self._with_channel_defaults(wholes, value)
        for name in self._swept_from_zero:
            others = (self._grid.channels[x] for text, x in wholes.items() if f"{name}=" in text)
            if any(vars(other) | {name: 0} == own for other in others):
                zeros.append(f"{name}=0")
        if zeros and value in ("", "rayleigh"):
            return ",".join(zeros)
        return ",".join([value, *zeros])

    @cached_property
    def _swept_from_zero(self) -> list[str]:
        pairs = (pair for sweep in self._grid.sweeps for pair in sweep.items())
        return sorted({key for key, x in pairs if isinstance(x, list) and len(x) > 1 and 0 in x})

    def _what_differs(self, key: str, alike: list[str], whole: str) -> str:
        """The settings that tell this method or channel from others with the same label."""
        if key == "channel":
            channels = [self._grid.channels[x] for x in alike]
            names = [x for x in vars(channels[0]) if len({getattr(y, x) for y in channels}) > 1]
            return ", ".join(_setting(self._grid.channels[whole], name) for name in names)
        described = self._grid.methods.get(key, {})
        if len({described.get(x, {"name": x})["name"] for x in alike}) > 1:
            return ""
        settings = pd.DataFrame([described[x]["settings"] for x in alike], alike)
        own = settings.loc[whole, settings.nunique(dropna=False) > 1]
        return ", ".join(self.value(f"{key}_{name}", x) for name, x in own.items())

    def where(self, rows: pd.DataFrame, chosen: np.ndarray, keys: Sequence[str]) -> str:
        """Such as " at 0 dB to 20 dB with iter=50". It is empty if there is only one point."""
        if len(rows) == 1:
            return ""
        if chosen.all():
            return f" at all {len(rows):,} points" if len(rows) > 2 else " at both points"
        rows, keys = self.as_typed(rows, keys)
        keys = sorted(keys, key=lambda key: key not in _LEVELS)
        names = {key: dict(zip(rows[key], self.values(rows, key), strict=True)) for key in keys}
        every, some = rows[keys].to_dict("records"), rows.loc[chosen, keys].to_dict("records")
        text = _exactly(every, some, names)
        if text is not None and len(text) <= _MOST_LETTERS:
            return f" {text}"
        counted = f" at {len(some):,} of {len(every):,} points"
        common = _in_common(every, some, names)
        return f"{counted}, all {common}" if 0 < len(common) <= _MOST_LETTERS else counted


ValueNames = dict[str, dict[Any, str]]  # by key, and then by value


def _exactly(every: list[dict], chosen: list[dict], names: ValueNames) -> str | None:
    """The chosen points and no others, if a few phrases can say that."""
    values = {key: _values_of(chosen, key) for key in names}
    alike = [point for point in every if all(point[key] in values[key] for key in names)]
    if len(alike) == len(chosen):
        return _in_common(every, chosen, names)
    # Split the points by the varying key that has the fewest values.
    varying = [key for key in names if len(values[key]) > 1]
    key = min(reversed(varying), key=lambda key: len(_values_of(every, key)))
    others = {other: texts for other, texts in names.items() if other != key}
    parts: dict[str, list] = {}  # the key's values, by what describes the rest
    for value in values[key]:
        text = _exactly(
            [point for point in every if point[key] == value],
            [point for point in chosen if point[key] == value],
            others,
        )
        if text is None:
            return None
        parts.setdefault(text, []).append(value)
        if len(parts) > _MOST_PARTS:
            return None
    phrases = (f"{text} {_phrase(every, key, part, names)}".strip() for text, part in parts.items())
    return ", and ".join(phrases)


def _in_common(every: list[dict], chosen: list[dict], names: ValueNames) -> str:
    phrases = (_phrase(every, key, _values_of(chosen, key), names) for key in names)
    return " ".join(filter(None, phrases))


def _phrase(every: list[dict], key: str, values: list, names: ValueNames) -> str:
    """Empty if these are all the key's values."""
    possible = _values_of(every, key)
    if len(values) == len(possible):
        return ""
    if key not in _LEVELS:
        return _PREPOSITIONS.get(key, "with ") + listed((names[key][x] for x in values), "or", 100)
    texts = [names[key][value] for value in sorted(values)]
    has_no_gap = len(values) == sum(min(values) <= x <= max(values) for x in possible)
    if len(values) > 2 and has_no_gap:
        return f"from {texts[0]} to {texts[-1]}"
    return f"at {listed(texts, most=100)}"


def _values_of(rows: list[dict], key: str) -> list:
    return list(dict.fromkeys(row[key] for row in rows))


@cache
def _stop_in_words(text: str) -> str:
    """
    >>> [_stop_in_words(x) for x in ("iter=50", "rate=1e-6", "best(iter=1)")]
    ['50 iterations', 'converged in sum-rate (ε = 10⁻⁶)', 'the best of 1 iteration']
    """
    if text in ("", _SPECIAL["stop", NO_STOP]):
        return text
    stop = Stop.parse(text)
    if stop.kind == "iter":
        words = f"{stop.value:,.0f} iteration{'' if stop.value == 1 else 's'}"
        return f"the best of {words}" if stop.keeps_best else words
    tolerance = plain(stop.value, 6).removeprefix("1×")
    words = f"converged in {_WATCHED.get(stop.kind, stop.kind)} (ε = {tolerance})"
    return f"{words}, best iterate" if stop.keeps_best else words


def _setting(channel: Channel, key: str) -> str:
    """
    >>> [_setting(Channel(rician_k=3), key) for key in ("rician_k", "csi_error", "layout")]
    ['rician_k=3', 'csi_error=0', 'default layout']
    """
    if value := getattr(channel, key):
        return str(Channel(**{key: value}))
    return f"{key}=0" if isinstance(value, float) else f"default {key}"


def in_decibels(term: Term) -> Term:
    """
    >>> [in_decibels(Term("", unit, "")).unit for unit in ("linear", "over noise", "mW")]
    ['dB', 'dB over noise', 'dB over 1 mW']
    """
    units = {"": "dB", "linear": "dB", POWER: f"dB {POWER}"}
    return term._replace(unit=units.get(term.unit, f"dB over 1 {term.unit}"))


def with_unit(term: Term) -> str:
    return f"{term.label} ({term.unit})" if term.unit else term.label


def listed(names: Iterable[str], word: str = "and", most: int = 4) -> str:
    """
    >>> listed("a"), listed("abc"), listed("abcdef", "or")
    ('a', 'a, b and c', 'a, b, c or 3 others')
    """
    items = list(dict.fromkeys(names))
    if len(items) > most:
        items[most - 1 :] = [f"{len(items) - most + 1} others"]
    return f" {word} ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def _ordinal(number: float) -> str:
    """
    >>> [_ordinal(x) for x in (1, 2, 5, 12, 0.1)]
    ['1st', '2nd', '5th', '12th', '0.1th']
    """
    endings = {} if 10 < number < 14 else {1.0: "st", 2.0: "nd", 3.0: "rd"}
    return f"{number:g}{endings.get(number % 10, 'th')}"


UNRELIABLE = (
    "the trials are too few, or a few of them weigh too much. Use more trials, or show a median."
)
_PAIRINGS = {
    frozenset({True}): ", paired",
    frozenset({False}): ", unpaired as the channels differ",
    frozenset({True, False}): ", paired where the channels are the same",
}
_UNNAMED_DEFAULTS = {
    "starts": 1,
    "fairness": "none",
    "stop": "none",
    "link": "down",
    "weights": "equal",
}


def troubled_trials(summary: pd.DataFrame) -> pd.DataFrame:
    """For each row, trials by what went wrong. A failed trial counts as nothing else."""
    shares = {
        "failed": summary.failed,
        "algorithm not converged": 1 - summary.converged - summary.failed,
        "rule not converged": 1 - summary.fairness_converged - summary.failed,
    }
    return pd.DataFrame(
        {name: np.rint(x * summary.trials).astype(int) for name, x in shares.items()}
    )


def rivals_of(selection: Selection, rows: pd.DataFrame) -> list[list[dict]]:
    """The rows that differ only in a method: among the curves, or else in what else is shown."""
    keys = [name for name in selection.shown if name in rows]
    methods = [name for name in keys if selection.grid.key_of(name) in METHODS]
    rivals = [name for name in methods if name in selection.inner] or methods
    return points(rows, ["quantity", *(name for name in keys if name not in rivals)])


def caveat_texts(caveats: Iterable[Caveat]) -> list[str]:
    """The text of the first of each kind."""
    texts: dict[str, str] = {}
    for caveat in caveats:
        texts.setdefault(caveat.kind, caveat.text)
    return list(texts.values())


def _caveats(results: Results, selection: Selection) -> list[str]:
    caveats = Caveats(results)
    found: list[Caveat] = []
    for rivals in rivals_of(selection, selection.rows):
        references = [row | row["reference"] for row in rivals if "reference" in row]
        for quantity in filter(None, [rivals[0]["quantity"], selection.x]):
            found += caveats.of(rivals + references, quantity, is_paired=bool(references))
    return caveat_texts(found)


def caption_of(results: Results, selection: Selection, what: str, *notes: str) -> str:
    """What a reader needs in order to trust a figure or a table."""
    rows, view, x = selection.rows, selection.view, selection.x
    if view.relative_to:
        pairs = ((row, row | row["reference"]) for row in rows.to_dict("records"))
        kinds = {have_same_channels((results, a), (results, b)) for a, b in pairs}
        what += _PAIRINGS[frozenset(kinds)]
    # An algorithm's trace belongs to no rule's row.
    keys = [key for key in results.grid.keys if key != "fairness" or x not in TRACED]
    summary = rows[keys].drop_duplicates().merge(results.summary).drop_duplicates(keys)
    counts = summary.trials
    if x in TRACED:
        counts = pd.Series(_traced_trials(results, row) for row in summary.to_dict("records"))
    span = " to ".join(f"{n:,}" for n in dict.fromkeys([counts.min(), counts.max()]))
    drawn = "channels"
    if summary.samples.max() > 1:
        samples = listed((f"{n:,}" for n in sorted(summary.samples)), "or")
        drawn = f"drops with {samples} channels each"
    sentences = [view.caption, f"{what[0].upper()}{what[1:]}, on {span} {drawn}."]
    sentences.append(_settings(results, rows, selection.shown))
    links, methods = rows.link.unique(), results.grid.methods
    sentences += dict.fromkeys(rate_note(name, links, methods) for name in view.quantities)
    sentences += notes
    sentences += _caveats(results, selection)
    if troubled_trials(summary).any(axis=None):
        summary = results.without_repeats(summary)
    failed, *unfinished = troubled_trials(summary).sum()
    if failed:
        sentences.append(f"Left out of these rows, as failed: {failed:,} trials.")
    if sum(unfinished) and x not in TRACED:
        sentences.append(f"Counted, although they did not converge: {max(unfinished):,} trials.")
    return " ".join(filter(None, sentences))


def _traced_trials(results: Results, row: dict[str, Any]) -> int:
    runs = results.runs_of(row)
    most = (min(x.grid.experiment_of(row)["trace"], x.plan.point_of(row).trials) for x in runs)
    return min(sum(most), row["trials"])


def _settings(results: Results, rows: pd.DataFrame, told: list[str]) -> str:
    """The keys that the reader is not told otherwise."""
    shown = dict.fromkeys(map(results.grid.key_of, told))
    keys = [key for key in ALL_KEYS[1:] if key in rows and key not in shown]
    keys += [key + BASE for key in shown if key + BASE in rows and key + BASE not in told]
    rows, keys = Labels(results).as_typed(rows, keys)
    said = [
        _any_of(Labels(results), rows, key)
        for key in keys
        if key not in _UNNAMED_DEFAULTS or (rows[key] != _UNNAMED_DEFAULTS[key]).any()
    ]
    return f"Setting: {'; '.join(filter(None, said))}." if any(said) else ""


def _any_of(labels: Labels, rows: pd.DataFrame, key: str) -> str:
    names = [*filter(None, labels.values(rows.drop_duplicates(key), key))]
    return " or ".join(names if len(names) <= 4 else [*names[:4], "others"])
