"""`fairstream archive`: a study and its results, for a stranger to read and to run again.

NAME.yaml, and the files under its folder that it read
results/NAME/   a results folder without shards
ARCHIVE.md      what is there and what is not, and the libraries' versions
"""

import re
import shlex
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from zipfile import ZIP_DEFLATED, ZipFile

import yaml

from fairstream.cli.published_copy import (
    Renaming,
    copy_results,
    is_visible,
    sources_left_out,
    typed_paths,
)
from fairstream.engine.advice import survey_of, surveys
from fairstream.engine.versions import OURS, VARIABLE, WORKING_FOLDER
from fairstream.errors import FairstreamError
from fairstream.libraries import is_record
from fairstream.plugins.guard import quietly
from fairstream.processes import in_child
from fairstream.results.reader import Results
from fairstream.storage.files import atomically, files_in
from fairstream.study.figure_keys import FigureKeys, TableKeys
from fairstream.study.look import STYLES
from fairstream.study.model import read_study
from fairstream.study.selection import from_keys, styled_names
from fairstream.study.yaml_text import read_yaml
from fairstream.values import beside, checksum, size

_GUIDE = "ARCHIVE.md"


@dataclass
class Packing:
    """All that the study read, beyond fairstream itself."""

    base: Path
    packed: dict[str, Path] = field(default_factory=dict)  # files and folders, by their names
    absent: dict[Path, str] = field(default_factory=dict)  # with the names that they are listed by
    libraries: dict[str, str] = field(default_factory=dict)
    variables: list[str] = field(default_factory=list)

    def add(self, typed: str) -> bool:
        """Whether it is packed. A link that leads out of the folder is a file from elsewhere."""
        path, name = beside(self.base, typed), Renaming.within(self.base, typed)
        if not path.exists():
            return False
        is_inside = path.is_relative_to(self.base) and is_visible(path.relative_to(self.base))
        if name and is_inside and is_visible(Path(name)):
            self.packed[name] = path
        elif path.is_file():
            self.absent[path] = name or Path(typed).name
        return name in self.packed


def write_archive(folder: Path, target: Path, *, trials: bool, inputs: bool) -> None:
    results = Results(folder)
    if results.provenance["format_version"] < 3:
        raise FairstreamError(
            f"{folder} is from an earlier release, which did not record the files that methods "
            "read. Run the study again."
        )
    plan, packing = results.plan, _packing(results)
    renaming = Renaming(results, typed_paths(results))
    for path in packing.absent:  # where the packed study looks for it
        if (renamed := renaming.of_text(str(path))).startswith("elsewhere"):
            packing.absent[path] = renamed
    name, text = plan.file or f"{plan.name}.yaml", _study_text(results, packing, renaming)
    if target.resolve() in packing.packed.values():
        raise FairstreamError(f"the study reads {target}. Name another file.")

    with TemporaryDirectory(prefix="fairstream-") as temporary:
        root = Path(temporary)
        (root / name).write_text(text, encoding="utf-8")
        copy = root / "results" / Path(name).stem
        copy_results(results, copy, renaming, set(packing.packed), trials=trials, inputs=inputs)
        guide = _guide(results, packing, name, copy.relative_to(root), trials)
        (root / _GUIDE).write_text(guide, encoding="utf-8")
        files = dict(sorted(packing.packed.items())) | {x: root / x for x in files_in(root)}
        with (
            atomically(target) as partial,
            ZipFile(partial, "w", ZIP_DEFLATED, strict_timestamps=False) as archive,
        ):
            for member, path in files.items():
                archive.write(path, member)
                print(archive.filelist[-1].filename)
    for listed in packing.absent.values():
        print(f"Not packed, as it is hidden or lies outside the study's folder: {listed}")
    for source in sources_left_out(results, renaming, packing.packed) if inputs else []:
        channel = renaming.of_text(str(source.channel))
        print(
            f"No inputs are packed for {channel}: its path is absolute, or its file is not packed."
        )
    for remark in *_limits(results, packing), *_own_paths(packing):
        print(remark)
    print(f"Wrote {target}: {len(files):,} files, {size(target.stat().st_size)}")


def _packing(results: Results) -> Packing:
    """It refuses a file that has changed, with which the study would give other numbers."""
    plan = results.plan
    versions, packing, changed = plan.versions, Packing(plan.base), []
    packing.libraries = dict(results.provenance["versions"])
    for group, names in versions.groups.items():
        own = {x for x in names if not x.startswith((OURS, VARIABLE)) and not is_record(Path(x))}
        changed += [x for x in versions.changed(group) if x in own and not x.endswith("/")]
        for name in names:
            if is_record(Path(name)):
                library, _, version = Path(name).parent.stem.partition("-")
                packing.libraries.setdefault(library, version)
            elif name in own:
                packing.add(name)
            elif name.startswith(VARIABLE) and name not in (WORKING_FOLDER, *packing.variables):
                packing.variables.append(name)
    surveys.cache_clear()
    for source in plan.sources.values():
        if file := source.channel.file:
            is_there = beside(plan.base, file).is_file()
            if (
                not is_there
                or survey_of(plan.base, source.system, source.channel).content != source.content
            ):
                changed.append(file)
            packing.add(file)
    if changed:
        raise FairstreamError(
            f"{changed[0]} has changed or is missing since this run, so an archive would not give "
            "the same numbers. Put it back, or run the study again."
        )
    return packing


def _study_text(results: Results, packing: Packing, renaming: Renaming) -> str:
    """As the user wrote it, if that still is what ran and can run elsewhere. Else as it ran."""
    study = _without_folder(results.study)
    references = {
        name: keys["reference"]
        for name, keys in study.get("figures", {}).items()
        if "reference" in keys
    }
    packed = {name for name, curves in references.items() if _is_packed(curves, packing)}
    if len(packed) == len(references) and (text := _as_written(results, packing, renaming)):
        return text
    study = _with_what_can_be_drawn(results, study)
    for name in packed & study.get("figures", {}).keys():
        study["figures"][name] = study["figures"][name] | {"reference": references[name]["file"]}
    text = yaml.safe_dump(
        renaming.of_data(study), sort_keys=False, default_flow_style=None, allow_unicode=True
    )
    return f"# The study as it ran, with its defaults spelt out.\n{text}"


def _without_folder(study: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in study.items() if key != "results"}


def _is_packed(curves: dict[str, Any], packing: Packing) -> bool:
    """The results have the points of a file that has changed since."""
    with suppress(FairstreamError):
        path = beside(packing.base, curves["file"])
        now = FigureKeys.of({"cdf": "sum_rate", "reference": str(path)}).reference
        return now | {"file": curves["file"]} == curves and packing.add(curves["file"])
    return False


def _as_written(results: Results, packing: Packing, renaming: Renaming) -> str | None:
    """Without its key `results`."""
    path = results.plan.study_file

    def study_now() -> dict[str, Any]:
        assert path
        with quietly():
            return read_study(path).model_dump(mode="json", exclude_none=True)

    with suppress(FairstreamError, OSError, UnicodeError), TemporaryDirectory() as temporary:
        if not path or _without_folder(in_child(study_now)) != _without_folder(results.study):
            return None
        typed = read_yaml(path)[0]
        text = re.sub(r"(?m)^results *:.*\n?", "", path.read_text(encoding="utf-8-sig"))
        (shorter := Path(temporary, path.name)).write_text(text, encoding="utf-8")
        if read_yaml(shorter)[0] != _without_folder(typed) or renaming.of_text(text) != text:
            return None
        style = typed.get("style", "default")
        if isinstance(style, dict) or style.lower() in STYLES:
            return text
        return text if not Path(style).is_absolute() and packing.add(style) else None
    return None


def _with_what_can_be_drawn(results: Results, study: dict[str, Any]) -> dict[str, Any]:
    """After a run of only some experiments, the others' figures would be refused."""

    def fits(kind: Any, keys: dict[str, Any]) -> bool:
        with suppress(FairstreamError):
            return bool(from_keys(results.grid, kind, keys))
        return False

    known = styled_names(results.grid)
    kept = {"curve_styles": {x: y for x, y in study["curve_styles"].items() if x in known}}
    for key, kind in ("figures", FigureKeys), ("tables", TableKeys):
        kept[key] = {name: keys for name, keys in study[key].items() if fits(kind, keys)}
    return study | kept


def _limits(results: Results, packing: Packing) -> Iterator[str]:
    """What a stranger needs besides the files, to run it."""
    plan = results.plan
    if plan.object_tokens:
        yield "Some methods were Python objects, which are not packed, so the study cannot run."
    if packing.variables:
        yield f"The methods read {', '.join(packing.variables)}, whose values are not packed."
    for name, path in packing.packed.items():
        listed = (x for x in path.iterdir() if is_visible(Path(x.name))) if path.is_dir() else ()
        if any(x not in packing.packed.values() and x.name != "__pycache__" for x in listed):
            yield f"The methods list the folder {name}, of which only what they read is packed."
    start = plan.versions.working_folder
    if WORKING_FOLDER in plan.versions.files and start != ".":
        place = "outside the study's folder" if start.startswith("..") else f"in {start}/"
        yield f"The methods open files by relative paths, and the run was started {place}."


def _own_paths(packing: Packing) -> Iterator[str]:
    """A user's file is packed as it is."""
    places = [f"{path}/".encode() for path in (packing.base, Path.home())]
    for name, path in packing.packed.items():
        if path.suffix == ".py" and any(place in path.read_bytes() for place in places):
            yield f"{name} names an absolute path of this machine. Make it relative for others."


def _guide(results: Results, packing: Packing, name: str, copy: Path, has_trials: bool) -> str:
    kept = "the tables of means and of trials" if has_trials else "the tables of means"
    lines = [
        f"# The study {results.plan.name}",
        "",
        f"`{copy}/` has {kept}, and `report.html`. Its `README.md` explains the columns.",
        "To run the study again, and to see whether any number differs:",
        "",
        "```sh",
        f"fairstream run {shlex.quote(name)}",
        f"fairstream diff {shlex.quote(str(copy))}",
        "```",
        "",
        *(f"{remark}\n" for remark in _limits(results, packing)),
        "## Versions",
        "",
        *(f"    {library}=={version}" for library, version in packing.libraries.items()),
    ]
    if packing.absent:
        lines += ["", "## Files that it read, and that are not here", "", "By their SHA-256:", ""]
        lines += [f"    {checksum(path)}  {listed}" for path, listed in packing.absent.items()]
    return "\n".join(lines) + "\n"
