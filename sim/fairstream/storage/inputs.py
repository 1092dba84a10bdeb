"""Saved inputs: one HDF5 file for a block of trials."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fairstream.channels.inputs import Inputs
from fairstream.storage import hdf5
from fairstream.storage.files import DamagedFile

_ROUNDING = 1e-5
# By an array's name and its number of axes.
_AXES = {
    ("H", 5): "trial rx tx N M",
    ("H_estimate", 5): "trial rx tx N M",
    ("H_mean", 5): "trial rx tx N M",
    ("U0", 5): "start trial user M stream",
    ("error_variance", 3): "trial rx tx",
    ("error_variance", 4): "trial rx tx site",
    ("error_variance", 5): "trial rx tx N M",
    ("angle_deg", 3): "trial rx tx",
    ("angle_deg", 4): "trial rx tx site",
    ("gains", 3): "trial rx tx",
    ("gains", 4): "trial rx tx site",
    ("transmitter_positions", 3): "trial tx coordinate",
    ("transmitter_positions", 4): "trial tx site coordinate",
    ("user_positions", 3): "trial rx coordinate",
}

WHY_INPUTS_DIFFER = (
    "The channel model is not a function of the seed and the trial alone. It has its own random "
    "generator, or it reads a file that is not given as a Path parameter. Fix this, or choose "
    "another `results` folder."
)


def write_inputs(path: Path, inputs: Inputs, trials: range, **description: object) -> None:
    with hdf5.writing(path) as file:
        file.attrs.update(description, first_trial=trials.start)
        file.attrs["samples"] = len(inputs.H) // len(trials)
        if inputs.untrue:
            file.attrs["untrue"] = inputs.untrue
        file["H"], file["U0"] = inputs.H, inputs.U0
        file.update(inputs.side)
        if inputs.mean is not None:
            file["H_mean"] = inputs.mean
        if inputs.error_variance is not None:
            file["error_variance"] = inputs.error_variance
        if inputs.estimate is not inputs.H:
            file["H_estimate"] = inputs.estimate
        for name, dataset in file.items():
            hdf5.name_axes(dataset, _AXES.get((name, dataset.ndim), "trial"))


def check_inputs(folder: Path, name: str) -> None:
    with hdf5.reading(folder / name) as file:
        if file.attrs.get("name") != name:
            raise DamagedFile(folder / name)


def read_inputs(paths: Iterable[Path], trials: range) -> Inputs:
    """The trials, from the files that hold them."""
    pieces: dict[str, list[np.ndarray]] = {}
    for path in paths:
        with hdf5.reading(path) as file:
            first, samples = int(file.attrs["first_trial"]), int(file.attrs.get("samples", 1))
            part = slice(max(trials.start - first, 0) * samples, (trials.stop - first) * samples)
            untrue = file.attrs.get("untrue", "")
            for name, array in file.items():
                pieces.setdefault(name, []).append(array[:, part] if name == "U0" else array[part])
    U0 = np.concatenate(pieces.pop("U0"), axis=1)
    side = {name: np.concatenate(arrays) for name, arrays in pieces.items()}
    H = side.pop("H")
    estimate, error_variance = side.pop("H_estimate", H), side.pop("error_variance", None)
    mean = side.pop("H_mean", None)
    return Inputs(H, estimate, U0, side, error_variance, mean, untrue)


@dataclass(frozen=True)
class Fingerprint:
    """What shows whether two jobs had the same inputs. It adds over ranges of trials."""

    checksum: int = 0  # a 64-bit sum of all bits
    projection: float = 0.0  # a sum over the channels' values, which rounding hardly moves
    trials: int = 0

    @classmethod
    def of(cls, inputs: Inputs, trials: range) -> "Fingerprint":
        channels = [inputs.H] if inputs.estimate is inputs.H else [inputs.H, inputs.estimate]
        index = np.arange(trials.start, trials.stop, dtype=np.uint64)
        words = sum(
            x.reshape(len(trials), -1).view(np.uint64).sum(1) for x in (*channels, *inputs.U0)
        )
        projection = 0.0
        for array in (*channels, *inputs.side.values()):
            values = array.reshape(len(trials), -1).astype(complex, copy=False).view(float)
            with np.errstate(all="ignore"):
                norms = np.sqrt(np.vecdot(values, values))
                by_trial = values @ np.cos(np.arange(values.shape[1])) / norms + np.log(norms)
            projection += np.where(np.isfinite(by_trial), by_trial, 0) @ np.cos(index)
        return cls(int((words * (2 * index + 1)).sum()), float(projection), len(trials))

    @classmethod
    def stored(cls, facts: Mapping[str, Any], trials: int) -> "Fingerprint":
        """From a shard's facts or a row of `jobs`. Earlier releases kept no projection."""
        return cls(int(facts["inputs_digest"], 16), facts.get("inputs_projection", np.nan), trials)

    def facts(self) -> dict[str, Any]:
        return {"inputs_digest": f"{self.checksum:016x}", "inputs_projection": self.projection}

    def __add__(self, other: "Fingerprint") -> "Fingerprint":
        checksum = (self.checksum + other.checksum) % 2**64
        return Fingerprint(checksum, self.projection + other.projection, self.trials + other.trials)

    def agrees_with(self, other: "Fingerprint") -> bool:
        """Another processor or another batch may round a channel model's values otherwise."""
        if np.isnan(gap := abs(self.projection - other.projection)):
            return self.checksum == other.checksum
        return gap <= _ROUNDING * self.trials**0.5
