"""The commands that delete and copy the files of results folders: `clean` and `merge`."""

import os
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from pathlib import Path

from fairstream.engine.identity import parse_file_name
from fairstream.engine.inventory import Inventory, freeze
from fairstream.engine.plan import Plan
from fairstream.engine.planner import make_plan
from fairstream.engine.reasons import OtherStudy, earlier_runs
from fairstream.engine.tasks import finished_tasks, forget_tasks
from fairstream.errors import FairstreamError
from fairstream.storage import formats, hdf5, layout, shards
from fairstream.storage.files import DamagedFile, atomically, discard, read_json
from fairstream.storage.folder import check as check_folder
from fairstream.storage.folder import claim, plans, remove_channel_copies
from fairstream.storage.inputs import check_inputs
from fairstream.values import size


def clean_study(study: Path, config: dict[str, str], *, delete: bool) -> None:
    if "only" in config:
        raise FairstreamError(
            "clean takes no only=, because the other experiments' files would then look unused"
        )
    plan = make_plan(study, config)
    delete = delete and plan.folder.exists()
    with ExitStack() as stack:
        if delete:
            stack.callback(claim(plan.folder).release)
        unused = _spare_other_studies(plan, sorted(_unused_files(plan)))
        for path in unused:
            print(path)
        amount = f"{len(unused):,} files, {size(sum(path.stat().st_size for path in unused))}"
        if (plan.folder / layout.EARLIER).exists():
            verdict = "Dropped" if delete else "--yes also drops"
            print(f"{verdict} the earlier run that `fairstream diff` compares with.")
        if delete:
            _delete(plan, unused)
        if not unused:
            print("There is no shard or input to delete.")
        elif delete:
            print(f"Deleted {amount}.")
        else:
            print(f"{amount}, that the study no longer uses. Add --yes to delete them.")


def _unused_files(plan: Plan) -> Iterator[Path]:
    """While a review is pending, any file of a point that is still growing may be needed."""
    inventory = Inventory(plan)
    designs = [shard.designs for shard in inventory.missing().shards]
    needed = {*inventory.inputs_in_use(), *inventory.shards_in_use(), *designs}
    undecided = set()
    if inventory.round is not None:
        growing = [point.cell for point in plan.points if point.may_end_early]
        undecided = {owner.name for cell in growing for owner in (cell, cell.source)}
    files = (source.channel.file for source in plan.sources.values())
    channel_files = {(plan.base / file).resolve() for file in files if file}
    for name in _inputs_and_shards(plan.folder):
        path = plan.folder / name
        is_used = name in needed or parse_file_name(name)[0] in undecided
        if not is_used and path.resolve() not in channel_files and hdf5.is_sealed(path):
            yield path


def _inputs_and_shards(folder: Path) -> Iterator[str]:
    """The files that are named as inputs and shards are."""
    for path in sorted(path for owner in layout.OWNERS for path in folder.glob(f"{owner}/*.h5")):
        with suppress(ValueError):
            name = path.relative_to(folder).as_posix()
            parse_file_name(name)
            yield name


def _spare_other_studies(plan: Plan, files: list[Path]) -> list[Path]:
    owners: dict[OtherStudy, set[Path]] = {}
    records: dict[OtherStudy, list[str]] = {}
    for record, study, names in earlier_runs(plan):
        if study:
            owners.setdefault(study, set()).update(plan.folder / name for name in names)
            records.setdefault(study, [])
            if record.suffix == ".plan":
                records[study].append(str(record))
    for study, folders in owners.items():
        left = [path for path in files if path.parent not in folders]
        if spared := len(files) - len(left):
            print(f"Kept {spared:,} files of another study, {study.description}.")
            if records[study] and not study.exists:
                print("If you no longer need it, delete its plans:", *records[study], sep="\n  ")
        files = left
    return files


def _delete(plan: Plan, files: list[Path]) -> None:
    """The study's earlier plans go too, and with them its claim on what other studies share."""
    for path in files:
        path.unlink()
        with suppress(OSError):  # only empty folders go
            path.parent.rmdir()
    discard(plan.folder, layout.EARLIER)
    remove_channel_copies(plan.folder)
    forget_tasks(plan.folder, keep=finished_tasks(plan))
    current = freeze(plan)
    for record, study, _ in earlier_runs(plan):
        if not study and record.suffix == ".plan" and record != current:
            record.unlink()


def merge_folders(source: Path, target: Path, *, dry_run: bool) -> None:
    formats.marker(source)  # refuses a newer format
    if not (offered := list(_inputs_and_shards(source))):
        raise FairstreamError(f"{source} has no shards or inputs. Give a results folder.")
    check_folder(target)
    offered = _of_its_seeds(source, target, offered)
    lacking = [name for name in offered if not os.path.lexists(target / name)]
    sound = list(_sound(source, lacking))
    for name in sound:
        print(name)
    amount = f"{len(sound):,} files, {size(sum((source / x).stat().st_size for x in sound))}"
    shared = len(offered) - len(lacking)
    had = f" {target} had another {shared:,} already." if shared else ""
    if dry_run or not sound:
        print(f"There are {amount}, to copy.{had}")
        return
    lock = claim(target)
    try:
        # Without these, shards whose jobs have added to a record would not be recognised.
        additions = source.glob(layout.RECORD.format(name=f"{layout.DIGEST}.{layout.DIGEST}"))
        for name in sound + [path.relative_to(source).as_posix() for path in additions]:
            if not os.path.lexists(target / name):  # a run may have made it since
                with atomically(target / name) as temporary:
                    shutil.copyfile(source / name, temporary)
    finally:
        lock.release()
    print(f"Copied {amount}.{had} A run uses those that match its study and code.")


def _seeds(folder: Path) -> dict[str, int]:
    """By source and cell, as far as the folder's records tell."""
    records = [read_json(path) for path in plans(folder)]
    if published := formats.provenance(folder):
        records.append(published["plan"])
    return {
        x: plan["study"]["seed"] for plan in records for x in (*plan["sources"], *plan["cells"])
    }


def _of_its_seeds(source: Path, target: Path, names: list[str]) -> list[str]:
    """The files that a run in the target could use. A shard's name hides its seed."""
    own, theirs = set(_seeds(target).values()), _seeds(source)
    if not own:
        return names
    foreign = {name for name in names if theirs.get(parse_file_name(name)[0], min(own)) not in own}
    others = ", ".join(sorted({str(theirs[parse_file_name(name)[0]]) for name in foreign}))
    if len(foreign) == len(names):
        raise FairstreamError(
            f"{source} has the seed {others}, and {target} has {', '.join(map(str, sorted(own)))}, "
            "so a run there could use none of its files. To pool the trials of both, give both "
            "folders to plot or table with --pool, or to fs.open_results with pool=True."
        )
    if foreign:
        print(f"Skipped {len(foreign):,} files of another seed: {others}.")
    return [name for name in names if name not in foreign]


def _sound(source: Path, names: list[str]) -> Iterator[str]:
    for name in names:
        try:
            if name.startswith(layout.INPUTS):
                check_inputs(source, name)
            else:
                with shards.reading(source, name):
                    pass
            yield name
        except DamagedFile:
            print(f"Skipped {name}: it is damaged, misnamed or from an earlier release.")
