"""`fairstream query`."""

import glob
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import duckdb
import numpy as np

from fairstream.cli.output import show_rows
from fairstream.errors import FairstreamError
from fairstream.storage import formats, layout
from fairstream.storage.published import Published
from fairstream.storage.schema import tables

_SQL_TYPES = {str: "varchar", float: "double", int: "bigint", np.uint64: "ubigint", bool: "boolean"}
_HINT = "For every column and its meaning: select * from glossary"


def connect(results: Path | Sequence[Path], names: Iterable[str]) -> duckdb.DuckDBPyConnection:
    """A database in memory, with a view of each of these tables. Several folders are stacked."""
    folders = [results] if isinstance(results, Path) else results
    runs = [Published(folder.absolute()) for folder in folders]
    database = duckdb.connect(config={"autoinstall_known_extensions": False})
    for name in names:
        views = [f"_{name}_{number}" for number in range(len(folders))]
        for view, folder, finished in zip(views, folders, runs, strict=True):
            origin = {"folder": str(folder)} if len(folders) > 1 else {}
            _as_today(database, finished, name, origin).create_view(view)
        stacked = " union all by name ".join(f"from {view}" for view in views)
        database.execute(f"create view {name} as {stacked}")
    return database


def _as_today(
    database: duckdb.DuckDBPyConnection, finished: Published, name: str, origin: dict[str, str]
) -> duckdb.DuckDBPyRelation:
    """With the columns that its format lacks."""
    today = tables([])[name] | dict.fromkeys(origin, str)
    if finished.has(name):
        stored = database.read_parquet(
            glob.escape(str(finished.table(name))), hive_partitioning=False
        )
    else:
        stored = database.sql(f'select null::varchar as "{next(iter(today))}" where false')
    known = finished.constants | origin
    added = (
        duckdb.ConstantExpression(known.get(column))
        .cast(duckdb.sqltype(_SQL_TYPES[kind]))
        .alias(column)
        for column, kind in formats.null_columns(stored.columns, today).items()
    )
    return stored.select(duckdb.StarExpression(), *added)


def show_query(results: Sequence[Path], sql: str, form: str) -> None:
    # Checking a table reads all of it, so a query pays only for those that it names.
    words = set(re.findall(r"\w+", sql.lower()))
    names = [name for name in layout.TABLES if name in words] or list(layout.TABLES)
    try:
        answer = connect(results, names).execute(sql)
        if answer is None or not answer.description:
            raise FairstreamError("the query is empty. Try: select * from summary")
        show_rows([column[0] for column in answer.description], _rows(answer), form)
    except (duckdb.BinderException, duckdb.CatalogException) as error:
        raise FairstreamError(f"{error}\n{_HINT}") from None
    except duckdb.Error as error:
        raise FairstreamError(str(error)) from None


def _rows(answer: duckdb.DuckDBPyConnection) -> Iterator[tuple]:
    while batch := answer.fetchmany(1024):
        yield from batch
