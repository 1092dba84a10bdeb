"""`fairstream clean`."""

from contextlib import ExitStack, suppress
from pathlib import Path

from fairstream.cli.text import size
from fairstream.cli.work import schedule_of
from fairstream.planning.schedule import Schedule
from fairstream.simulation.cell import parse_file_name
from fairstream.storage.folder import claim

_PATTERNS = "inputs/*/[0-9]*-[0-9]*.h5", "shards/*/*/[0-9]*-[0-9]*.h5"


def clean_study(study: Path, *, delete: bool) -> None:
    schedule = schedule_of(study)
    folder = schedule.plan.folder
    with ExitStack() as stack:
        if delete and folder.exists():
            stack.callback(claim(folder).release)
        unused = unused_files(schedule)
        for path in unused:
            print(path)
        amount = f"{len(unused):,} files, {size(sum(path.stat().st_size for path in unused))}"
        if not unused:
            print("The study uses every shard and input in its folder.")
        elif not delete:
            print(f"{amount}, that the study no longer uses. Add --yes to delete them.")
        else:
            for path in unused:
                path.unlink()
                with suppress(OSError):  # only empty folders go
                    path.parent.rmdir()
            print(f"Deleted {amount}.")


def unused_files(schedule: Schedule) -> list[Path]:
    """While `min_errors` is undecided, any file of a point that is still growing may be needed."""
    plan, needed = schedule.plan, set(schedule.needed())
    undecided = set()
    if schedule.progress()[0] is not None:
        growing = [point.cell for point in plan.points if point.min_errors]
        undecided = {owner.name for cell in growing for owner in (cell, cell.source)}
    unused = []
    for path in sorted(path for pattern in _PATTERNS for path in plan.folder.glob(pattern)):
        name = path.relative_to(plan.folder).as_posix()
        with suppress(ValueError):  # not a name of ours
            if parse_file_name(name)[0] not in undecided and name not in needed:
                unused.append(path)
    return unused
