"""The commands that read results: `query`, `diff`, `plot` and `table`.

pandas and Matplotlib are slow to import, so only the commands that need them do so.
"""

import csv
import glob
import json
import math
import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal
from itertools import islice
from pathlib import Path
from typing import Any

import duckdb
import numpy as np

from fairstream.errors import FairstreamError
from fairstream.model.system import System
from fairstream.storage import formats, layout
from fairstream.storage.columns import SINRS
from fairstream.storage.files import atomically
from fairstream.storage.published import Published
from fairstream.storage.schema import (
    CURVE,
    KEYS,
    STREAM_TRIALS,
    of_stream_trials,
    stream_keys,
    tables,
)
from fairstream.values import as_text, print_table

_SQL_TYPES = {str: "varchar", float: "double", int: "bigint", np.uint64: "ubigint", bool: "boolean"}
_HINT = "For every column and its meaning: select * from glossary"

_TABLE_ROWS = 10_000


def connect(results: Path | Sequence[Path], names: Iterable[str]) -> duckdb.DuckDBPyConnection:
    """A database in memory, with a view of each of these tables. Several folders are stacked."""
    folders = [results] if isinstance(results, Path) else results
    runs = [Published(folder.absolute()) for folder in folders]
    database = duckdb.connect(config={"autoinstall_known_extensions": False})
    for name in names:
        if any(run.why_left_out(name) for run in runs):
            continue
        views = [f"_{name}_{number}" for number in range(len(folders))]
        for view, folder, finished in zip(views, folders, runs, strict=True):
            origin = {"folder": str(folder)} if len(folders) > 1 else {}
            _with_all_columns(database, finished, name, origin).create_view(view)
        stacked = " union all by name ".join(f"from {view}" for view in views)
        database.execute(f"create view {name} as {stacked}")
    return database


def _with_all_columns(
    database: duckdb.DuckDBPyConnection, finished: Published, name: str, origin: dict[str, str]
) -> duckdb.DuckDBPyRelation:
    """A table, with the columns added that an earlier release did not write."""
    if name == STREAM_TRIALS:
        return _by_stream(_with_all_columns(database, finished, "trials", origin), finished, origin)
    today = tables([])[name] | dict.fromkeys(origin, str)
    if finished.has(name):
        files = [glob.escape(str(path)) for path in finished.parts(name)]
        stored = database.read_parquet(files, hive_partitioning=False)
        if further := finished.further_columns(name, stored.columns):
            stored = _joined(database, stored, further)
    else:
        stored = database.sql(f'select null::varchar as "{next(iter(today))}" where false')
    added = (
        duckdb.ConstantExpression(origin.get(column))
        .cast(duckdb.sqltype(_SQL_TYPES[kind]))
        .alias(column)
        for column, kind in formats.null_columns(stored.columns, today).items()
    )
    return stored.select(duckdb.StarExpression(), *added)


def _by_stream(
    trials: duckdb.DuckDBPyRelation, finished: Published, origin: dict[str, str]
) -> duckdb.DuckDBPyRelation:
    plan = finished.provenance["plan"]
    systems: dict[tuple, list[str]] = {}  # by stream
    for system in {source["system"] for source in plan["sources"].values()}:
        for stream in zip(*stream_keys(System.parse(system)).values(), strict=True):
            systems.setdefault(stream, []).append(system)
    columns, parts = [*of_stream_trials(trials.columns, plan), *origin], []
    for (k, l), names in sorted(systems.items()):
        own = {"user": f"{k}::bigint", "stream": f"{l}::bigint"}
        own |= {kind: f"{kind}_{k}_{l}" for kind in SINRS}
        has_it = duckdb.ColumnExpression("system").isin(*map(duckdb.ConstantExpression, names))
        chosen = (f'{own[x]} as "{x}"' if x in own else f'"{x}"' for x in columns)
        parts.append(trials.filter(has_it).select(", ".join(chosen)))
    while parts[1:]:  # in pairs, since DuckDB limits the depth of a query
        parts = [*parts[2:], parts[0].union(parts[1])]
    return parts[0]


def _joined(
    database: duckdb.DuckDBPyConnection, stored: duckdb.DuckDBPyRelation, further: list[dict]
) -> duckdb.DuckDBPyRelation:
    """A table with the rows of `formats.further_columns`."""
    import pyarrow as pa

    keys = ", ".join(f'"{key}"' for key in further[0] if key in stored.columns)
    joined = stored.join(database.from_arrow(pa.Table.from_pylist(further)), keys, "left")
    if "repeated" not in further[0]:
        return joined
    return joined.select("* replace (trial < repeated as repeated)")


def show_query(results: Sequence[Path], sql: str, form: str) -> None:
    # Checking a table reads all of it, so a query pays only for those that it names.
    words = set(re.findall(r"\w+", sql.lower()))
    names = [name for name in (*layout.TABLES, STREAM_TRIALS) if name in words] or layout.TABLES
    try:
        answer = connect(results, names).execute(sql)
        if answer is None or not answer.description:
            raise FairstreamError("the query is empty. Try: select * from summary")
        show_rows([column[0] for column in answer.description], iter(answer.fetchone, None), form)
    except (duckdb.BinderException, duckdb.CatalogException) as error:
        if lacking := re.search(r"Table with name (\w+) does not exist", str(error)):
            for folder in results:
                Published(folder.absolute()).require(lacking[1].lower())
        raise FairstreamError(f"{error}\n{_HINT}") from None
    except duckdb.Error as error:
        raise FairstreamError(str(error)) from None


def show_diff(folder: Path, before: Path | None, form: str) -> None:
    from fairstream.results.reader import open_results

    results = open_results(folder)
    table = results.diff(before)
    if form == "table":
        if not before:
            if not results.earlier:
                print("Nothing moved: the folder keeps no earlier run with other numbers.")
                return
            when = results.earlier.provenance.get("finished", "an earlier release")
            print(f"Compared with the last run that gave other numbers, of {when}.")
        if table.empty:
            print("Nothing moved.")
            return
        if unpaired := int((~table.paired).sum()):
            print(
                f"{unpaired:,} lines are unpaired: their channels differ, or trials were not saved."
            )
        keys = [key for key in KEYS | CURVE if key not in ("snr_db", "algorithm")]
        same = {key: table[key].dropna().unique() for key in keys if table[key].nunique() < 2}
        print(", ".join(f"{key}: {values[0]}" for key, values in same.items() if len(values)), "\n")
        table = table.drop(columns=list(same))
    plain = table.astype(object).where(table.notna(), None)
    show_rows(list(table), plain.itertuples(index=False, name=None), form)


def show_rows(header: list[str], rows: Iterator[tuple], form: str) -> None:
    printers = {"table": _print_table, "csv": _print_csv, "json": _print_json}
    printers[form](header, rows)


def _print_table(header: list[str], rows: Iterator[tuple]) -> None:
    print_table(header, islice(rows, _TABLE_ROWS))
    if next(rows, None) is not None:
        print(f"These are the first {_TABLE_ROWS:,} rows. For all, use --format csv.")


def _print_csv(header: list[str], rows: Iterator[tuple]) -> None:
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(map(as_text, header))
    writer.writerows(map(as_text, row) for row in rows)


def _print_json(header: list[str], rows: Iterator[tuple]) -> None:
    if repeated := [name for name in header if header.count(name) > 1]:
        raise FairstreamError(f"two columns are named {repeated[0]!r}. Rename one with AS.")
    print("[", end="")
    for number, row in enumerate(rows):
        record = json.dumps(_for_json(dict(zip(header, row, strict=True))), default=str)
        print(f",\n {record}" if number else record, end="")
    print("]")


def _for_json(value: Any) -> Any:
    """JSON has no NaN and no decimals."""
    if isinstance(value, dict):
        return {key: _for_json(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_for_json(each) for each in value]
    if isinstance(value, float | Decimal):
        return float(value) if math.isfinite(value) else None
    return value


def draw_figure(results: Sequence[Path], pool: bool, output: str, options: dict[str, Any]) -> None:
    from fairstream.report.figure import plot
    from fairstream.report.style import settings_of, theme
    from fairstream.results.reader import open_results

    opened = open_results(*results, pool=pool)
    with theme(settings_of(opened.study)):
        chart, caption = plot(opened, _keys(options))
        files = chart.files()
    print(caption)
    _write(output, files)


def show_table(
    results: Sequence[Path], pool: bool, output: str | None, options: dict[str, Any]
) -> None:
    from fairstream.report.table import table
    from fairstream.results.reader import open_results

    made = table(open_results(*results, pool=pool), _keys(options))
    heads, rows = made.sheets[0].as_lines()
    lines = [[f"{text} *" if is_bold else text for text, is_bold in row] for row in rows]
    print_table([", ".join(filter(None, parts)) for parts in zip(*heads, strict=True)], lines)
    print(f"\n{made.caption.replace('are bold', 'have a star')}")
    if output:
        _write(output, made.files())


def _keys(options: dict[str, Any]) -> dict[str, Any]:
    keys = {key: value for key, value in options.items() if value not in (None, ())}
    for key in "where", "relative_to":
        if key in keys:
            keys[key] = _conditions(key, keys[key])
    return keys


def _conditions(key: str, texts: Iterable[str]) -> dict[str, list[str]]:
    found: dict[str, list[str]] = {}
    for text in texts:
        column, equals, value = text.partition("=")
        if not equals:
            raise FairstreamError(f"write {key} as COLUMN=VALUE, such as snr_db=20, not {column!r}")
        found.setdefault(column.strip(), []).append(value.strip())
    return found


def _write(name: str, files: dict[str, bytes]) -> None:
    stem, dot, ending = name.rpartition(".")
    if not dot or ending not in files:
        stem = name
    for suffix, content in files.items():
        with atomically(Path(f"{stem}.{suffix}")) as temporary:
            temporary.write_bytes(content)
    print(f"Wrote {', '.join(f'{stem}.{suffix}' for suffix in files)}")
