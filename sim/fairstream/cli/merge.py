"""`fairstream merge`."""

import os
import shutil
from collections.abc import Iterator
from pathlib import Path

from fairstream.cli.clean import numbered_files
from fairstream.errors import FairstreamError
from fairstream.storage import folder, formats, layout, shards
from fairstream.storage.files import DamagedFile, atomically
from fairstream.storage.folder import claim
from fairstream.storage.inputs import check_inputs
from fairstream.text import size


def merge(source: Path, target: Path, *, dry_run: bool) -> None:
    formats.marker(source)  # refuses a newer format
    if not (offered := list(numbered_files(source))):
        raise FairstreamError(f"{source} has no shards or inputs. Give a results folder.")
    folder.check(target)
    lacking = [name for name in offered if not os.path.lexists(target / name)]
    sound = list(_sound(source, lacking))
    for name in sound:
        print(name)
    amount = f"{len(sound):,} files, {size(sum((source / x).stat().st_size for x in sound))}"
    shared = len(offered) - len(lacking)
    had = f" {target} had another {shared:,} already." if shared else ""
    if dry_run or not sound:
        print(f"There are {amount}, to take over.{had}")
        return
    lock = claim(target)
    try:
        for name in (name for name in sound if not os.path.lexists(target / name)):
            with atomically(target / name) as temporary:
                shutil.copyfile(source / name, temporary)
    finally:
        lock.release()
    print(f"Copied {amount}.{had} Run the study to use them.")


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
