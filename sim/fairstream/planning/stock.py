"""Which files a results folder holds, as of the first look at each of its folders."""

import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from fairstream.simulation.cell import Cell, bundle_of, file_name, parse_file_name
from fairstream.simulation.parts import Part, bundle
from fairstream.storage import shards


class Stock:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._listings: dict[str, dict[range, list[str]]] = {}
        self._bundles: dict[str, set[str]] = {}

    def has(self, name: str) -> bool:
        owner, trials = parse_file_name(name)
        return name in self._files(owner, trials)

    def holders(self, cell: Cell, trials: range, parts: Iterable[Part]) -> dict[Part, str]:
        """The shard to read each part from, where there is one. They are as few as may be."""
        files = [name for name in self._files(cell.name, trials) if bundle_of(name)]
        wanted = list(parts)
        if not files:
            return {}
        if (exact := file_name(cell, trials, bundle(wanted))) in files:
            return dict.fromkeys(wanted, exact)
        held = {name: [x for x in wanted if x.name in self._parts(name)] for name in files}
        # The shard with the most parts comes last, and so prevails.
        return {x: name for name in sorted(held, key=lambda n: len(held[n])) for x in held[name]}

    def _parts(self, name: str) -> set[str]:
        """All shards of one bundle have the same, so only one of them is opened."""
        if (key := bundle_of(name)) not in self._bundles:
            with shards.reading(self.folder, name) as shard:
                self._bundles[key] = set(shard.parts)
        return self._bundles[key]

    def _files(self, owner: str, trials: range) -> list[str]:
        if owner not in self._listings:
            listing = self._listings[owner] = {}
            with suppress(FileNotFoundError):
                for file in sorted(os.listdir(self.folder / owner)):  # noqa: PTH208
                    with suppress(ValueError):  # not a name of ours
                        listing.setdefault(parse_file_name(file)[1], []).append(f"{owner}/{file}")
        return self._listings[owner].get(trials, [])
