"""The files of a folder's last finished run. Every reader gets them here, checked.

Jobs and Snakemake import this module and read no table, so Arrow is imported only where needed.
"""

import shutil
from collections.abc import Collection
from pathlib import Path

from fairstream.errors import FairstreamError
from fairstream.storage import formats, layout
from fairstream.storage.files import Checksums, DamagedFile, atomically, discard, link_or_copy
from fairstream.values import checksum, choice, digest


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

    @property
    def content_digest(self) -> str:
        return digest(self.provenance["files"])

    def has(self, name: str) -> bool:
        """Whether its format has the table. One that it lacks reads as empty."""
        return bool(self.names(name))

    def why_left_out(self, name: str) -> str | None:
        if name not in self.provenance.get("left_out", ()):
            return None
        return (
            f"{self.folder} has no table {name}, as its archive was made without --trials. "
            "Run the study to remake it."
        )

    def require(self, name: str) -> None:
        """A table that an archive has left out must not read as empty."""
        if cause := self.why_left_out(name):
            raise FairstreamError(cause)

    def names(self, table: str, points: Collection[int] | None = None) -> list[str]:
        """Of the table's files, in order, or only of those that may have rows of these points."""
        starts = f"{table}.parquet", f"{table}/"
        names = [name for name in self.provenance["files"] if name.startswith(starts)]
        spans = self.provenance.get("points_in", {})

        def is_wanted(name: str) -> bool:
            if points is None or name not in spans:
                return True
            first, last = spans[name]
            return any(first <= point <= last for point in points)

        return list(filter(is_wanted, names))

    def parts(self, table: str, points: Collection[int] | None = None) -> list[Path]:
        """The files that `names` names."""
        return [self.file(name) for name in self.names(table, points)]

    def table(self, name: str) -> Path:
        """The file of a table that is not one of `layout.DATASETS`."""
        return self.file(layout.TABLES[name])

    def further_columns(self, table: str, stored: Collection[str]) -> list[formats.Record]:
        """As `formats.further_columns`."""
        return formats.further_columns(table, stored, self.rows, self.provenance)

    def rows(self, table: str) -> list[formats.Record]:
        """Of a table that is not one of `layout.DATASETS`, with all of today's keys."""
        from fairstream.storage.tables import rows_in

        known = formats.known_columns(self.provenance)
        return [known.get(row["experiment"], {}) | row for row in rows_in(self.table(table))]

    def check(self) -> None:
        for name in self.provenance["files"]:
            self.file(name)

    def file(self, name: str) -> Path:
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
        if not path.is_file():
            raise DamagedFile(path, "is missing. Run the study again to remake it.")
        raise DamagedFile(
            path,
            "is damaged, or from another run than the rest. Delete it, and run the study again to "
            "remake it.",
        )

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
    """Whether the tables of this plan are in place. It reads only files that have changed."""
    is_settled = not (folder / layout.INCOMING / layout.PROVENANCE).exists()
    return is_settled and _is_in_place(folder, formats.provenance(folder), digest)


def has_hdf5(folder: Path) -> bool:
    """Whether results.h5 is in place, and holds the folder's tables."""
    tables = formats.provenance(folder)
    return tables is not None and _is_in_place(
        folder, formats.hdf5(folder), digest(tables["files"])
    )


def has_report(folder: Path, digest: str) -> bool:
    """Whether the report of this plan is in place, with every file as it was made."""
    return _is_in_place(folder, formats.report(folder), digest)


def _is_in_place(folder: Path, record: formats.Record | None, digest: str) -> bool:
    if not record or record["digest"] != digest:
        return False
    found = Checksums(folder)
    is_whole = all(found.of(name) == expected for name, expected in record["files"].items())
    found.save()
    return is_whole


def damaged_files(folder: Path) -> list[Path]:
    """Read the tables, results.h5 and the report, and give the files that are not as made."""
    expected: dict[str, str | None] = {}
    for read in formats.provenance, formats.hdf5, formats.report:
        expected |= (read(folder) or {}).get("files", {})
    paths = {folder / name: known for name, known in expected.items() if known}
    return [path for path, known in paths.items() if path.is_file() and checksum(path) != known]


def restate(folder: Path, digest: str, study: formats.Record) -> None:
    """Labels and figures bear on no table, so an edit of them only has to be recorded."""
    record = formats.provenance(folder)
    if record and record["digest"] == digest and record["study"] != study:
        formats.write_record(folder / layout.PROVENANCE, record | {"study": study})


_KEPT_AS_EARLIER = "summary", "ber", "ber_summary", "trials", "errors", "jobs"


def keep_as_earlier(finished: Published) -> None:
    """As links where the disk has them. Nothing is read, since their readers check them."""
    folder, arriving = finished.folder, f"{layout.EARLIER}.arriving"
    names = [name for table in _KEPT_AS_EARLIER for name in finished.names(table)]
    discard(folder, arriving)
    for name in (*names, layout.PROVENANCE):
        if (folder / name).exists():
            link_or_copy(folder / name, folder / arriving / name)
    discard(folder, layout.EARLIER)
    (folder / arriving).rename(folder / layout.EARLIER)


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
