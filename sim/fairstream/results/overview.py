"""The few numbers that end a run, and that `Results` displays. It needs no pandas, to be quick."""

from collections.abc import Callable, Iterator, Mapping
from html import escape
from itertools import accumulate
from typing import Any, NamedTuple

from fairstream.engine.plan import Plan, without_repeats
from fairstream.plugins.spec import spell_value
from fairstream.solvers.stops import NO_STOP
from fairstream.storage.published import Published
from fairstream.storage.schema import CURVE, KEYS
from fairstream.study.judging import Judge, judge_of, rate_note
from fairstream.values import format_cell, format_table

Row = dict[str, Any]
Columns = dict[str, Callable[[Row], Any]]  # by their heading

_MOST_ROWS = 24
_MOST_LETTERS = 64  # of the columns of means beside the leading one
_TROUBLE = {
    "converged": "did not converge",
    "fairness_converged": "did not converge in their fairness rule",
}


class Overview(NamedTuple):
    """A table at each experiment's highest SNR, without the columns that have one value."""

    caption: str  # those values
    header: list[str]
    rows: list[list[Any]]
    hidden_rows: int


def as_text(published: Published, study: Mapping[str, Any]) -> str:
    tables, remarks = _overviews(published, study)
    blocks = []
    for table in tables:
        lines = [table.caption, format_table(table.header, table.rows), _rest(table)]
        blocks.append("\n".join(line for line in lines if line))
    if remarks:
        blocks.append("\n".join(remarks))
    return "\n\n".join(blocks)


def as_html(published: Published, study: Mapping[str, Any]) -> str:
    def line(tag: str, values: list[Any]) -> str:
        return f"<tr>{''.join(f'<{tag}>{escape(format_cell(x))}</{tag}>' for x in values)}</tr>"

    tables, remarks = _overviews(published, study)
    pieces = []
    for table in tables:
        rows = [line("th", table.header), *(line("td", row) for row in table.rows)]
        pieces += [f"<p>{escape(table.caption)}</p>", f"<table>{''.join(rows)}</table>"]
        if table.hidden_rows:
            pieces.append(f"<p>{_rest(table)}</p>")
    return "\n".join(pieces + [f"<p>{escape(remark)}</p>" for remark in remarks])


def _overviews(published: Published, study: Mapping[str, Any]) -> tuple[list[Overview], list[str]]:
    methods = published.provenance["plan"]["methods"]
    labels = _labels(study, methods)
    summary, curves = (published.rows(name) for name in ("summary", "ber_summary"))
    groups: dict[Judge, list[Row]] = {}
    judges = {name: judge_of(each, methods) for name, each in study["experiments"].items()}
    for row in summary:
        groups.setdefault(judges[row["experiment"]], []).append(row)
    tables, shown, hidden = [], list[str](), list[str]()
    for judge, rows in groups.items():
        names = [x for x in _columns(judge, methods) if any(row[x] is not None for row in rows)]
        kept = _fitting(names or _columns(judge, methods))
        details: Columns = {"trials": lambda row: row["trials"], "failed": _rounded("failed")}
        if not judge.is_users:
            details |= {name: _rounded(name) for name in ("weakest_sinr_mmse", "sinr_ratio")}
        means = _means(kept, methods, labels)
        tables.append(_overview(rows, labels, means, details, is_part=len(groups) > 1))
        shown, hidden = shown + kept, hidden + names[len(kept) :]
    links = {row["link"] for row in summary}
    notes = {name: rate_note(name, links, methods) for name in shown}
    has_rough_mean = any(str(x).endswith("†") for each in tables for row in each.rows for x in row)
    if curves:
        rates: Columns = {
            "errors": lambda row: row["errors"],
            "ber": lambda row: _formatted("{:.2e}", row["ber"]),
            "95% interval": lambda r: _formatted("{:.2e} to {:.2e}", r["ber_low"], r["ber_high"]),
        }
        place = next((n for n, judge in enumerate(groups) if judge.column == "ber"), len(tables))
        tables.insert(place, _overview(curves, labels, rates, {}, is_part=len(judges) > 1))
    plan = Plan.from_json(published.provenance["plan"], published.folder)
    remarks = [*_rate_notes(notes), *_troubles(without_repeats(summary, plan.point_of))]
    if count := len({*hidden} - {*shown}):
        remarks.append(f"The report and the table summary have {count:,} more of the metrics.")
    remarks += ignored_stops(summary, methods)
    for name, judge in judges.items():
        typed = study["experiments"][name].get("judge_by", {}).get("column", judge.column)
        if typed != judge.column:
            remarks.append(f"{name} has no {typed}, as {judge.column} is no value for each user.")
    if has_rough_mean:
        remarks.append("† The trials are too few or too skewed for this error. Use more trials.")
    return tables, remarks


def _columns(judge: Judge, methods: Mapping[str, Any]) -> list[str]:
    """What it is judged by comes first. A user's own metric takes the place of the sum-rate."""
    names = [] if judge.column == "ber" else [judge.column]
    if not judge.is_users:
        names.append("sum_rate")
    for metric in methods.get("metrics", {}).values():
        start = judge.column.partition("_")[0]
        alike = f"{start}_{metric['column']}"  # a sum of rates stands beside sums of rates
        are_rates = all(rate_note(name, (), methods) for name in (judge.column, alike))
        is_alike = alike == judge.column or (are_rates and judge.column != "sum_rate")
        names.append(alike if is_alike else metric["column"])
    return list(dict.fromkeys(names))


def _fitting(names: list[str]) -> list[str]:
    """The first two, and as many more as keep the table narrow."""
    widths = accumulate(max(len(name), 12) for name in names[1:])
    return names[: max(2, 1 + sum(width <= _MOST_LETTERS for width in widths))]


def _means(names: list[str], methods: Mapping[str, Any], labels: dict) -> Columns:
    metrics = methods.get("metrics", {}).items()
    headings = {x["column"]: labels.get(("metrics", key), x["column"]) for key, x in metrics}
    means = {}
    for name in names:
        forms = ("{:.2f}", "{:.2f}") if name == "sum_rate" else ("{:.4g}", "{:.2g}")
        means[f"{headings.get(name, name)} ± se"] = _with_error(name, *forms)
    return means


def _rate_notes(notes: dict[str, str]) -> Iterator[str]:
    """Each note once, after the columns that it is about."""
    for note in dict.fromkeys(filter(None, notes.values())):
        names = (name for name in notes if notes[name] == note)
        yield f"{', '.join(names)}: {note[0].lower()}{note[1:]}"


def _overview(
    rows: list[Row], labels: dict, numbers: Columns, details: Columns, is_part: bool = False
) -> Overview:
    """`numbers` are always shown, and keys and `details` only if they vary.

    A table that `is_part` of the experiments names its own.
    """
    ascending = sorted(rows, key=lambda row: row["snr_db"])
    highest = {row["experiment"]: row["snr_db"] for row in ascending}
    rows = [row for row in rows if row["snr_db"] == highest[row["experiment"]]]

    keys = [key for key in KEYS | CURVE if key in rows[0]]
    if all(row.get("power_dbm") is not None for row in rows):
        keys[keys.index("snr_db")] = "power_dbm"
    columns = {key: [labels.get((key, row[key]), row[key]) for row in rows] for key in keys}
    for heading, value_of in (numbers | details).items():
        columns[heading] = [value_of(row) for row in rows]
    constant = {
        heading: values[0]
        for heading, values in columns.items()
        if heading not in numbers and len(set(values)) == 1
    }
    named = ["system", "snr_db", "power_dbm", "algorithm", "modulation", "trials"]
    if constant.get("link") == "up":
        named.insert(1, "link")
    if is_part:
        named.insert(0, "experiment")
    caption = ", ".join(f"{x}: {format_cell(constant[x])}" for x in named if x in constant)
    header = [heading for heading in columns if heading not in constant]
    lines = [[columns[x][number] for x in header] for number in range(len(rows))]
    return Overview(caption, header, lines[:_MOST_ROWS], len(lines[_MOST_ROWS:]))


def _rest(table: Overview) -> str:
    return f"… and {table.hidden_rows:,} more rows" if table.hidden_rows else ""


def _troubles(summary: list[Row]) -> Iterator[str]:
    def total(share: Callable[[Row], float]) -> int:
        return round(sum(row["trials"] * share(row) for row in summary))

    counts = {"failed": total(lambda row: row["failed"])}
    for column, trouble in _TROUBLE.items():
        counts[trouble] = total(lambda row: 1 - row[column] - row["failed"])
    for trouble, count in counts.items():
        if count > 0:
            yield f"Over all rows, {count:,} of {total(lambda row: 1):,} trials {trouble}."


def ignored_stops(rows: list[Row], methods: Mapping[str, Any]) -> Iterator[str]:
    """A `return` that was meant as a `yield` would otherwise go unnoticed."""
    for key in dict.fromkeys(row["algorithm"] for row in rows if row["stop"] != NO_STOP):
        method = methods.get("algorithm", {}).get(key, {})
        if method.get("is_users") and not method["iterates"]:
            yield f"{key} does not iterate: it has no `yield`, so it runs once under any stop."


def _labels(study: Mapping[str, Any], methods: Mapping[str, Any]) -> dict[tuple[str, str], str]:
    """Labels by a key and a method's text. In a sweep, the swept values follow the label."""
    labels = {}
    for experiment in study["experiments"].values():
        lists = experiment | (experiment.get("ber") or {})
        for key in "algorithm", "fairness", "metrics", "detector":
            for method in lists.get(key, []):
                if isinstance(method, dict):
                    labels[key, method["name"]] = method["label"]

    def settings(key: str, text: str) -> dict[str, Any]:
        return methods.get(key, {}).get(text, {}).get("settings", {})

    distinct = {}
    for (key, text), label in labels.items():
        alike = [settings(*other) for other in labels if (other[0], labels[other]) == (key, label)]
        swept = [
            f"{name}={spell_value(value)}"
            for name, value in settings(key, text).items()
            if any(other.get(name) != value for other in alike)
        ]
        distinct[key, text] = f"{label} ({', '.join(swept)})" if swept else label
    return distinct


def _with_error(column: str, of_mean: str, of_error: str) -> Callable[[Row], str]:
    def text(row: Row) -> str:
        mean, error = row[column], row[f"{column}_se"]
        shown = _formatted(of_mean, mean) + _formatted(f" ± {of_error}", error)
        return f"{shown} †" if row.get(f"{column}_unreliable") else shown

    return text


def _rounded(column: str) -> Callable[[Row], float | None]:
    return lambda row: None if row.get(column) is None else float(f"{row[column]:.4g}")


def _formatted(form: str, *values: float | None) -> str:
    return "" if None in values else form.format(*values)
