"""A source's inputs: drawn, or read back from where they were saved."""

from collections.abc import Callable
from functools import lru_cache
from pathlib import Path

from fairstream.channels.inputs import Inputs, draw_inputs
from fairstream.model.problem import Draw
from fairstream.simulation.cell import Site, Source, file_name, parse_file_name
from fairstream.storage.inputs import Fingerprint, read_inputs, write_inputs
from fairstream.values import beside


def drawn(site: Site, source: Source, trials: range, results: Path | None = None) -> Inputs:
    """In the folder `results`, a job may keep a channel file's values for the others."""
    H = None
    if source.channel.file is not None:
        from fairstream.storage.channel_files.planned import Measured

        file = Measured.of(beside(site.base, source.channel.file), source.system, source.channel)
        H = file.read(source.content, trials, results)
    draw = Draw(source.shape, source.seed, trials.start, len(trials))
    return draw_inputs(draw, source.channel, source.starts, site.base, H)


def inputs_of(site: Site, source: Source, trials: range) -> Inputs:
    held = ((site.folder / name, parse_file_name(name)[1]) for name in site.inputs)
    files = [path for path, part in held if part.start < trials.stop and trials.start < part.stop]
    if files:
        return read_inputs(files, trials)
    return drawn(site, source, trials, site.folder)


class Supply:
    """Remembers a few blocks, since a job's shards ask for the same ones in turn."""

    def __init__(self) -> None:
        self.get = lru_cache(maxsize=4)(self._with_fingerprint)

    @staticmethod
    def _with_fingerprint(site: Site, source: Source, trials: range) -> tuple[Inputs, Fingerprint]:
        inputs = inputs_of(site, source, trials)
        return inputs, Fingerprint.of(inputs, trials)


def save_inputs(site: Site, source: Source, trials: range, verify: Callable[[], None]) -> None:
    """`verify` raises if the code has changed, and the inputs are then not kept."""
    name = file_name(source, trials)
    inputs = drawn(site, source, trials, site.folder)
    verify()
    described = {"seed": source.seed, "system": source.system, "channel": str(source.channel)}
    write_inputs(site.folder / name, inputs, trials, name=name, **described)
