"""A copy of a results folder for others. It has no path, host or variable of this machine."""

import json
import os
import re
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from fairstream.engine.identity import Source
from fairstream.engine.versions import OURS
from fairstream.report.build import write_report
from fairstream.results.reader import Results
from fairstream.storage import formats, layout
from fairstream.storage.files import files_in
from fairstream.storage.folder import mark, write_readme
from fairstream.storage.inputs import check_inputs
from fairstream.storage.schema import STREAM_TRIALS
from fairstream.values import checksum, digest

_OF_TRIALS = *layout.DATASETS, "traces"


def is_visible(path: Path) -> bool:
    return not any(part.startswith(".") for part in path.parts)


def _texts(data: Any) -> Iterator[str]:
    if isinstance(data, str):
        yield data
    elif isinstance(data, dict | list):
        for each in data.values() if isinstance(data, dict) else data:
            yield from _texts(each)


def typed_paths(results: Results) -> list[str]:
    """The absolute ones among the study's files and its methods' parameters."""
    plan, texts = results.plan, []
    for source in plan.sources.values():
        texts += [source.channel.file or "", *source.channel.further_files()]
    for method in (each for methods in plan.methods.values() for each in methods.values()):
        named = _texts([method["specification"], method["settings"]])
        texts += [re.sub(r"(?<=\.py):\w+(\(.*)?$", "", text) for text in named]
    figures = results.study.get("figures", {}).values()
    texts += [keys["reference"]["file"] for keys in figures if "reference" in keys]
    return [text for text in dict.fromkeys(texts) if re.match(r"/\w|/\.", text)]


class Renaming:
    """An absolute path becomes relative to the study, or else `elsewhere/NAME`."""

    def __init__(self, results: Results, paths: Collection[str]) -> None:
        plan, new = results.plan, dict[str, str]()
        for path in paths:
            name, number = self.within(plan.base, path) or f"elsewhere/{Path(path).name}", 1
            while name.startswith("elsewhere") and name in new.values():
                number += 1
                name = f"elsewhere{number}/{Path(path).name}"
            new[path] = name
        self._use({f"{Path.home()}/": "~/", f"{plan.base}/": ""} | new)
        # The names of sources and cells begin with their keys.
        self.owners = [x.name for x in plan.sources.values() if self.changes(str(x.channel))]
        self.owners += [x.name for x in plan.cells.values() if self.changes(x.algorithm)]
        hidden = {x: re.sub(r"/[^/]*_(?=\w+$)|/[^/]*(?=/)", "/renamed_", x) for x in self.owners}
        self._use(self._new | hidden)

    def _use(self, new: dict[str, str]) -> None:
        self._new = new
        longest_first = sorted(map(re.escape, new), key=len, reverse=True)
        self._pattern = re.compile(rf"(?<![\w.~/-])(?:{'|'.join(longest_first)})")

    @staticmethod
    def within(base: Path, typed: str) -> str | None:
        """The path from the study's folder, if it lies under that."""
        path = Path(os.path.normpath(base / Path(typed).expanduser()))
        if not path.is_relative_to(base):
            path = path.parent.resolve() / path.name
        return path.relative_to(base).as_posix() if path.is_relative_to(base) else None

    def of_text(self, text: str) -> str:
        return self._pattern.sub(lambda found: self._new[found[0]], text)

    def of_data(self, data: Any) -> Any:
        if isinstance(data, dict):
            return {self.of_data(key): self.of_data(value) for key, value in data.items()}
        if isinstance(data, list):
            return [self.of_data(each) for each in data]
        return self.of_text(data) if isinstance(data, str) else data

    def changes(self, data: Any) -> bool:
        return self.of_data(data) != data


def copy_results(
    results: Results,
    copy: Path,
    renaming: Renaming,
    packed: Collection[str],
    *,
    trials: bool,
    inputs: bool,
) -> None:
    """A file that needs no change is a link. `packed` names the user's files that go with it."""
    published, record = results.published, _provenance(results, packed)
    is_renamed, record = renaming.changes(record), renaming.of_data(record)
    report = None if is_renamed else _current_report(results)
    left_out = {name for table in _OF_TRIALS for name in published.names(table) if not trials}
    if trials:
        published.require("trials")
    for name in list(record["files"]):
        if report and name in left_out:
            continue
        if is_renamed or name == layout.TABLES["jobs"]:
            _rewrite(published.file(name), copy / name, renaming)
            record["files"][name] = checksum(copy / name)
        else:
            _link(published.file(name), copy / name)
    formats.write_record(copy / layout.PROVENANCE, record)
    mark(copy, with_tables=True)
    renamed = Results(copy)
    write_readme(copy, renamed.terms.readme(renamed.grid.tables))
    _add_report(renamed, results.path, report)

    for name in left_out:
        (copy / name).unlink(missing_ok=True)
        del record["files"][name]
    if not trials:
        record |= {"left_out": [*_OF_TRIALS, STREAM_TRIALS], "points_in": {}}
    formats.write_record(copy / layout.PROVENANCE, record)
    for name in _inputs(results, renaming, packed) if inputs else []:
        check_inputs(results.path, name)
        _link(results.path / name, copy / name)


def _provenance(results: Results, packed: Collection[str]) -> formats.Record:
    """Its digest is that of no plan, so that a run makes all tables again."""
    record = json.loads(json.dumps(results.provenance))
    study = {key: value for key, value in record["study"].items() if key != "results"}
    versions = record["plan"]["versions"]

    def kept(names: Collection[str]) -> list[str]:
        return [name for name in names if name.startswith(OURS) or name in packed]

    versions = {
        "files": {name: versions["files"][name] for name in kept(versions["files"])},
        "groups": {group: kept(names) for group, names in versions["groups"].items()},
        "users": {x: y | {"given": kept(y["given"])} for x, y in versions["users"].items()},
    }
    record["plan"] |= {"study": study, "study_folder": "../..", "versions": versions}
    return record | {"study": study, "digest": digest("archive", record["digest"])}


def _current_report(results: Results) -> list[str] | None:
    """The names of its files, if they are as they were made from these tables and this study."""
    record, provenance = formats.report(results.path), results.provenance
    plan = digest(provenance["digest"], provenance["study"], provenance["plan"]["code"]["report"])
    if not record or record["digest"] != plan:
        return None
    paths = {results.path / name: known for name, known in record["files"].items()}
    is_whole = all(path.is_file() and checksum(path) == known for path, known in paths.items())
    return list(record["files"]) if is_whole else None


def _add_report(copy: Results, original: Path, names: list[str] | None) -> None:
    """Without `names`, it is made anew."""
    before = set(files_in(copy.path))
    for name in names or []:
        _link(original / name, copy.path / name)
    if not names:
        write_report(copy, copy.path)
    files = {x: checksum(copy.path / x) for x in files_in(copy.path) if x not in before}
    formats.write_record(copy.path / layout.REPORT_RECORD, {"digest": None, "files": files})


def sources_left_out(results: Results, renaming: Renaming, packed: Collection[str]) -> list[Source]:
    """Their inputs hold an absolute path, or the values of a file which is not packed."""
    plan, found = results.plan, []
    for source in plan.sources.values():
        typed = filter(None, [source.channel.file, *source.channel.further_files()])
        is_packed = all(Renaming.within(plan.base, path) in packed for path in typed)
        if source.name in renaming.owners or not is_packed:
            found.append(source)
    return found


def _inputs(results: Results, renaming: Renaming, packed: Collection[str]) -> Iterator[str]:
    plan = results.plan
    left_out = sources_left_out(results, renaming, packed)
    for source in (x for x in plan.sources.values() if x not in left_out):
        points = (x for x in plan.points if x.cell.source == source and x.save_inputs)
        most = max((point.trials for point in points), default=0)
        yield from (x for x in plan.input_files(source, range(most)) if (plan.folder / x).exists())


def _link(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    target.symlink_to(source)


def _rewrite(source: Path, target: Path, renaming: Renaming) -> None:
    """A table with its texts renamed, and without hosts."""

    def renamed(name: str, column: pa.ChunkedArray) -> Any:
        if column.type != pa.string():
            return column
        if name == "host" and source.name == layout.TABLES["jobs"]:
            return pa.nulls(len(column), pa.string())
        coded = column.combine_chunks().dictionary_encode()
        texts = pa.array(renaming.of_data(coded.dictionary.to_pylist()), pa.string())
        return texts.take(coded.indices)

    def renamed_field(field: pa.Field) -> pa.Field:
        """A metric's column is named after its parameters."""
        notes = {key: renaming.of_text(x.decode()) for key, x in (field.metadata or {}).items()}
        return field.with_name(renaming.of_text(field.name)).with_metadata(notes)

    target.parent.mkdir(parents=True, exist_ok=True)
    with pq.ParquetFile(source) as file:
        schema = pa.schema(map(renamed_field, file.schema_arrow))
        with pq.ParquetWriter(target, schema) as writer:
            for group in range(file.num_row_groups):
                table = file.read_row_group(group)
                columns = map(renamed, table.column_names, table.columns)
                writer.write_table(pa.table(list(columns), schema=schema))
