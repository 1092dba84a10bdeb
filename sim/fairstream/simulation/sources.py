"""A source's inputs: drawn, or read back from where they were saved."""

import hashlib
from functools import lru_cache
from pathlib import Path

import numpy as np

from fairstream.catalogue import beside
from fairstream.channels.draw import Inputs, draw_inputs
from fairstream.errors import FairstreamError
from fairstream.simulation.cell import Site, Source, file_name, parse_file_name
from fairstream.storage.inputs import read_inputs, write_inputs


@lru_cache(maxsize=1)
def measured_channels(
    path: Path, system: str, variable: str | None, axes: str | None
) -> tuple[np.ndarray, str]:
    """A channel file's values, and their digest."""
    from fairstream.storage.channel_files import load_channels

    H = load_channels(path, system, variable=variable, axes=axes)
    return H, hashlib.sha256(H.data).hexdigest()[:16]


def _measured(site: Site, source: Source) -> np.ndarray | None:
    if (channel := source.channel).file is None:
        return None
    path = beside(site.base, channel.file)
    H, content = measured_channels(path, source.system, channel.variable, channel.axes)
    if content != source.content:
        raise FairstreamError(f"{path} has changed since the run was planned. Run the study again.")
    return H


def drawn(site: Site, source: Source, trials: range) -> Inputs:
    H = _measured(site, source)
    part = None if H is None else H[trials.start : trials.stop]
    return draw_inputs(source.shape, source.channel, source.seed, trials, source.starts, part)


def inputs_of(site: Site, source: Source, trials: range) -> Inputs:
    held = ((site.folder / name, parse_file_name(name)[1]) for name in site.inputs)
    files = [path for path, part in held if part.start < trials.stop and trials.start < part.stop]
    return read_inputs(files, trials) if files else drawn(site, source, trials)


def save_inputs(site: Site, source: Source, trials: range) -> None:
    path, inputs = site.folder / file_name(source, trials), drawn(site, source, trials)
    write_inputs(
        path, inputs, trials, seed=source.seed, system=source.system, channel=str(source.channel)
    )
