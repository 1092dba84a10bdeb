"""The meaning of any column of a study's tables, and the glossary as text."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from fairstream.model.system import System
from fairstream.storage.schema import (
    CHANNEL,
    IN_TABLE,
    MEASURES,
    OTHERS,
    OVER_USERS,
    SETTINGS,
    STATES,
    TABLES,
    Term,
    tables,
)

_FIXED = SETTINGS | MEASURES | STATES | OTHERS
_BY_TRIAL = "trials", "user_trials", "traces"
_OWNERS = {
    "algorithm": "algorithm",
    "fairness": "fairness rule",
    "model": "channel model",
    "layout": "layout",
    "path_loss": "path loss",
    "estimator": "estimator",
}
_LABELS = {  # of built-in metrics, with their parameters
    "rate_instant": "instantaneous rate",
    "rate_hardening": "hardening rate",
    "outage": "outage ({modulation}, rate {code_rate:g}, codewords: {codewords})",
}
_SUFFIXES = {"db": "dB", "dbm": "dBm", "m": "m", "ghz": "GHz", "hz": "Hz"}
_ENDINGS = (
    " A column ending in `_se` is a standard error. One ending in `_unreliable` is true where the"
    " trials are too few or too skewed for the 95% interval from that error: raise `trials`."
)
_README = """# Results of a fairstream study

`report.html` says what the study found, and `provenance.json` holds the study and all versions.
Each table below is `NAME.parquet` or a folder `NAME/` of Parquet, and a group in `results.h5`.
A value that does not exist is null in Parquet and NaN in HDF5.
Octave divides integer columns as integers, so write `double(errors) ./ double(bits)`.

## Channels and starting points

`inputs/` holds what the algorithms were given, unless the study says `save_inputs: false`. It has
HDF5 files, each named by its range of trials: `first-stop.h5`, where `stop` is not included.
Every array has an attribute `axes`. MATLAB and Octave show the axes in reverse order.

| array | axes | holds |
|---|---|---|
| `H` | trial rx tx N M | The true channel from transmitter `tx` to user `rx`. |
| `U0` | start trial user M stream | The random precoders that an algorithm starts from. |
| `H_estimate` | as `H` | What the algorithms saw, if they had only an estimate. |
| `H_mean` | as `H` | The mean of `H` given that estimate. |
| `error_variance` | trial rx tx, or as `H` | The variance of each entry about that mean. |
| `user_positions` | trial rx coordinate | In metres, if the study has a layout. |
| `transmitter_positions` | trial tx coordinate | The same. |
| `gains` | trial rx tx | The large-scale power gains. |
| `angle_deg` | trial rx tx | The users' directions, if the model or your layout has them. |

With `samples`, those of a trial stand side by side along the axis `trial`.
N counts receive antennas, and M transmit antennas. Where a layout gives each site its own position,
an axis `site` follows `tx`, except in the channels. Any other array is the study's own side
information. `shards/` holds the partial results from which the tables are made.
"""
_MANUAL = """# Glossary

<!-- This page is written by `python -m fairstream.storage.glossary`. -->

These are the columns of [the results](results.md), each under the first table that has it.
[The model](model.md) has their formulas. A results folder's `README.md` lists every table in full.

`summary`, `streams` and `users` hold means. The means of `iterations`, `fairness_rounds`,
`converged`, `fairness_converged` and `failed` are over all trials. The others are over the trials
that did not fail.

A study adds a column for each parameter of its methods, such as `algorithm_step`, and for each of
its `metrics`. A metric's meaning is the first paragraph of its docstring, and parentheses at its
end give the unit, as in `Rate over power (bit/J).` A name
that ends in `_1_1` stands for one column for each user and stream.
"""
_STUDY_KEYS = {
    *("seed", "system", "snr_db", "power_dbm", "algorithm", "stop", "starts", "fairness"),
    *(
        "modulation",
        "detector",
        "interference",
        "sites",
        "samples",
        "link",
        "weights",
        *CHANNEL.keys() - {"gain_db"},
    ),
}
_STUDY_KEYS_NOTE = (
    "[Keys of the study](study-file.md#keys), such as `snr_db`, `detector` and `rician_k`, are"
    " columns of the same name. These columns also tell rows apart:"
)


class Glossary:
    def __init__(
        self, methods: Mapping[str, Mapping[str, Any]], ends: Mapping[str, str] | None = None
    ) -> None:
        """`methods` describes the study's methods, by the key that they stand under.

        `ends` says for some columns which end is best.
        """
        self._ends = ends or {}
        self._metrics: dict[str, Term] = {}
        for metric in methods.get("metrics", {}).values():
            term = self._metrics[metric["column"]] = _metric(metric)
            for name in metric.get("over_users", ()):
                word = OVER_USERS[name.partition("_")[0]]
                meaning = f"The {word} of `{metric['column']}` over a trial's users."
                label = f"{word} {term.label}"
                if word == "sum" and metric["name"] in _LABELS:
                    label = f"sum of {term.label}s"
                self._metrics[name] = term._replace(label=label, meaning=meaning)
        self._parameters = {
            f"{key}_{name}": _parameter(name, owner)
            for key, owner in _OWNERS.items()
            for each in methods.get(key, {}).values()
            for name in each["settings"]
        }

    def term(self, column: str, table: str = "summary") -> Term:
        """Raises a KeyError for a column without a meaning."""
        known = self._parameters | _FIXED | self._metrics
        if term := IN_TABLE.get((table, column)) or known.get(column):
            term = term._replace(best=self._ends.get(column, term.best))
            if table in _BY_TRIAL or column not in MEASURES | STATES | self._metrics:
                return term
            over = "all trials" if column in STATES else "the trials that did not fail"
            return term._replace(meaning=f"{term.meaning} The mean over {over}.")
        if of_stream := re.fullmatch(r"(.+)_(\d+)_(\d+)", column):
            name, user, stream = of_stream.groups()
            where = f"of user {user}'s stream {stream}"
            term = _FIXED[name]
            meaning = f"`{name}` {where}. Null if the system has no such stream."
            return term._replace(label=f"{term.label} {where}", meaning=meaning)
        if column.endswith("_unreliable"):
            name = column.removesuffix("_unreliable")
            meaning = f"Whether the trials are too few or too skewed for the interval of `{name}`."
            return Term(f"unreliable {known[name].label}", "", meaning)
        if column.endswith("_trials"):
            name = column.removesuffix("_trials")
            meaning = (
                f"The trials in the mean of `{name}`: those that neither failed nor were masked."
            )
            return Term(f"trials with a {known[name].label}", "", meaning)
        name = column.removesuffix("_se")
        label, unit, *_ = known[name]
        return Term(f"standard error of the {label}", unit, f"The standard error of `{name}`.")

    def notes(self, table: str, columns: Iterable[str]) -> dict[str, dict[str, str]]:
        terms = {column: self.term(column, table) for column in columns}
        return {column: {"unit": x.unit, "meaning": x.meaning} for column, x in terms.items()}

    def rows(self, tables: Mapping[str, Iterable[str]]) -> list[dict[str, str]]:
        """Of the table `glossary`."""
        return [
            {"table_name": table, "column_name": column} | note
            for table, columns in tables.items()
            for column, note in self.notes(table, columns).items()
        ]

    def readme(self, tables: Mapping[str, Iterable[str]]) -> str:
        return _README + self.as_markdown(tables)

    def as_markdown(self, tables: Mapping[str, Iterable[str]]) -> str:
        """The columns that tell rows apart stand once, and the others under each table."""
        rows, settings = self.rows(tables), SETTINGS | self._parameters
        keys = {x["column_name"]: x for x in rows if x["column_name"] in settings}
        lines = ["", "## Keys and parameters", "", *_listed(keys.values())]
        for table, columns in tables.items():
            names = set(columns)
            errors = {name + end for name in names for end in ("_se", "_unreliable")} & names
            own = [x for x in rows if x["table_name"] == table and x["column_name"] not in keys]
            note = _ENDINGS if errors else ""
            lines += ["", f"## `{table}`", "", TABLES[table] + note, ""]
            lines += _listed(x for x in own if x["column_name"] not in errors)
        return "\n".join(lines) + "\n"


def _listed(rows: Iterable[dict[str, str]]) -> list[str]:
    lines = ["| column | meaning [unit] |", "|---|---|"]
    for row in rows:
        meaning = f"{row['meaning']} [{row['unit']}]" if row["unit"] else row["meaning"]
        cells = f"`{row['column_name']}`", _plain(meaning)
        lines.append("| {} | {} |".format(*(x.replace("|", r"\|") for x in cells)))
    return lines


def _plain(text: str) -> str:
    return text.replace("<", r"\<")


def _metric(described: Mapping[str, Any]) -> Term:
    """The first paragraph of the docstring is the meaning, and a closing `(unit)` the unit.

    >>> _metric({"column": "ee", "name": "my.py:ee", "meaning": "Rate per watt (bit/J)."})[:3]
    ('ee', 'bit/J', 'Rate per watt (bit/J).')
    """
    text = " ".join(described["meaning"].partition("\n\n")[0].split())
    unit = re.search(r" \(([^()\s]{1,16})\)\.?$", text)
    meaning = text.removesuffix(".") or f"The metric `{described['name']}`, which has no docstring"
    label = described["column"]
    if described["name"] in _LABELS and not described.get("is_users"):
        label = _LABELS[described["name"]].format_map(described["settings"])
    best = described.get("best", "high")
    return Term(label.replace("_", " "), unit[1] if unit else "", f"{meaning}.", best)


def _parameter(name: str, owner: str) -> Term:
    stem, _, suffix = name.rpartition("_")
    label, unit = (stem, _SUFFIXES[suffix]) if stem and suffix in _SUFFIXES else (name, "")
    meaning = f"The parameter `{name}` of the {owner}. Null where that has none."
    return Term(label.replace("_", " "), unit, meaning)


def manual() -> str:
    """The page docs/glossary.md."""
    glossary, columns_of = Glossary({}), tables([System.parse("(1x1,1)")])
    settings = {name for columns in columns_of.values() for name in columns} - _STUDY_KEYS
    keys = glossary.rows({"trials": [name for name in SETTINGS if name in settings]})
    lines = [_ENDINGS.strip(), "", "## Keys and parameters", "", _STUDY_KEYS_NOTE, ""]
    lines += _listed(keys)
    del columns_of["jobs"], columns_of["glossary"]
    explained: set[tuple[str, str]] = set()
    for table, columns in columns_of.items():
        new = []
        for name in columns:
            if name in SETTINGS or name.endswith(("_se", "_unreliable")):
                continue
            term = IN_TABLE.get((table, name)) or glossary.term(name, "trials")
            if (name, term.meaning) not in explained:
                new.append({"column_name": name, "unit": term.unit, "meaning": term.meaning})
                explained.add((name, term.meaning))
        lines += ["", f"## `{table}`", "", TABLES[table]]
        if new:
            lines += ["", *_listed(new)]
    return _MANUAL + "\n" + "\n".join(lines) + "\n"


if __name__ == "__main__":
    Path("docs/glossary.md").write_text(manual(), encoding="utf-8")
