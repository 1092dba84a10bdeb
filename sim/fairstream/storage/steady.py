"""Copies of tables whose time is that of the last change of their numbers."""

import shutil
from contextlib import suppress
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from fairstream.storage import layout
from fairstream.storage.edition import Edition
from fairstream.storage.files import atomically
from fairstream.values import choice


def steady_copy(folder: Path, table: str) -> str:
    name = layout.STEADY.format(table=(table := choice("table", table, layout.MEANS)))
    published, copy = Edition(folder).table(table), folder / name
    with suppress(OSError, pa.ArrowException):
        if pq.ParquetFile(copy).read().equals(pq.ParquetFile(published).read()):
            return name
    with atomically(copy) as temporary:
        shutil.copyfile(published, temporary)
    return name
