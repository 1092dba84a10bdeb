"""The files of a folder's last finished run. Every reader gets them here, checked.

Jobs and Snakemake import this module and read no table, so Arrow is imported only where needed.
"""

import os
import shutil
from pathlib import Path

from fairstream.errors import FairstreamError
from fairstream.storage import formats, layout
from fairstream.storage.files import atomically, checksum
from fairstream.values import choice


class Published:
    """The tables of one finished run. A file is checked whenever it has changed."""

    def __init__(self, folder: Path) -> None:
        self.folder, self._checked = folder, set[tuple]()
        if not folder.is_dir():
            raise FairstreamError(
                f"there is no folder {folder}, so no finished results. Give the study's `results`, "
                "by default results/NAME beside NAME.yaml, once it has run."
            )
        is_ours = formats.marker(folder)
        record = formats.provenance(folder / layout.INCOMING) or formats.provenance(folder)
        if not record and is_ours and (folder / layout.PROVENANCE).exists():
            raise FairstreamError(
                f"{folder / layout.PROVENANCE} is damaged. Run the study again to remake it."
            )
        if not record:
            raise FairstreamError(
                f"{folder} holds no finished results. Run the study to its end first."
            )
        self.provenance = record
        # Format 1 lacks these columns, but its record knows their values.
        self.constants = {"study": record["plan"]["name"], "seed": record["seed"]}

    def has(self, name: str) -> bool:
        """Whether its format has the table. One that it lacks reads as empty."""
        return layout.TABLES[name] in self.provenance["files"]

    def table(self, name: str) -> Path:
        return self._file(layout.TABLES[name])

    def check(self) -> None:
        for name in self.provenance["files"]:
            self._file(name)

    def _file(self, name: str) -> Path:
        arriving = self.folder / layout.INCOMING / name  # if a run was killed as it moved them
        path = arriving if arriving.exists() else self.folder / name
        if self._holds(path, name):
            return path
        if self._is_replaced():
            if self._holds(kept := self.folder / layout.EARLIER / name, name):
                return kept
            raise FairstreamError(
                f"another run has replaced the tables in {self.folder} since these results were "
                "opened. Open the folder again with fs.open_results. To keep two runs, give each "
                "its own `results`."
            )
        problem = "damaged, or from another run than the rest" if path.is_file() else "missing"
        raise FairstreamError(f"{path} is {problem}. Run the study again to remake it.")

    def _holds(self, path: Path, name: str) -> bool:
        if not path.is_file():
            return False
        stat = path.stat()
        state = name, stat.st_ino, stat.st_size, stat.st_ctime_ns
        if state not in self._checked and self._is_valid(path, self.provenance["files"][name]):
            self._checked.add(state)
        return state in self._checked

    def _is_replaced(self) -> bool:
        now = formats.provenance(self.folder / layout.INCOMING) or formats.provenance(self.folder)
        return now is not None and now["files"] != self.provenance["files"]

    def _is_valid(self, path: Path, expected: str | None) -> bool:
        if expected:
            return checksum(path) == expected
        # Format 1 has no checksums, but a table's footer names its run.
        from fairstream.storage.tables import tag_of

        return path.suffix != ".parquet" or tag_of(path) == self.provenance["digest"]


def has_tables(folder: Path, digest: str) -> bool:
    """Whether the tables of this plan are in place and valid."""
    try:
        finished = Published(folder)
        if finished.provenance["digest"] != digest or (folder / layout.INCOMING).exists():
            return False
        finished.check()
    except FairstreamError:
        return False
    return True


def restate(folder: Path, digest: str, study: formats.Record) -> None:
    """Labels and figures bear on no table, so an edit of them only has to be recorded."""
    record = formats.provenance(folder)
    if record and record["digest"] == digest and record["study"] != study:
        formats.write_record(folder / layout.PROVENANCE, record | {"study": study})


def has_report(folder: Path, digest: str) -> bool:
    """Whether the report of this plan is in place, with every file as it was made."""
    record = formats.report(folder)
    if not record or record["digest"] != digest:
        return False
    files = {folder / name: expected for name, expected in record["files"].items()}
    return all(path.is_file() and checksum(path) == expected for path, expected in files.items())


_TABLES = "summary", "ber", "ber_summary", "trials", "errors", "jobs"


def keep_as_earlier(finished: Published) -> None:
    """As links where the disk has them, so that nothing is copied."""
    kept = finished.folder / layout.EARLIER
    names = [finished.table(table).relative_to(finished.folder) for table in _TABLES]
    arriving = kept.with_suffix(".arriving")
    _remove(arriving)
    for name in (*names, Path(layout.PROVENANCE)):
        (arriving / name).parent.mkdir(parents=True, exist_ok=True)
        try:
            os.link(finished.folder / name, arriving / name)
        except OSError:
            shutil.copyfile(finished.folder / name, arriving / name)
    drop_earlier(finished.folder)
    arriving.rename(kept)


def drop_earlier(folder: Path) -> None:
    """It leaves at one stroke, so that no reader finds half of it."""
    kept = folder / layout.EARLIER
    leaving = kept.with_suffix(".leaving")
    _remove(leaving)
    if kept.exists():
        _remove(kept.rename(leaving))


def _remove(folder: Path) -> None:
    if folder.exists():
        shutil.rmtree(folder)


def copy_if_changed(folder: Path, table: str) -> str:
    """The name of a copy of the table, which keeps its file time while the numbers stay."""
    from fairstream.storage.tables import have_equal_rows

    table = choice("table", table, layout.MEANS)
    name = layout.NUMBERS.format(table=table)
    published, copy = Published(folder).table(table), folder / name
    if not have_equal_rows(copy, published):
        with atomically(copy) as temporary:
            shutil.copyfile(published, temporary)
    return name
