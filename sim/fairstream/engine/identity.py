"""Sources and cells: all that determines a result, and the names that follow from it."""

from __future__ import annotations

import re
from dataclasses import asdict, dataclass, fields
from functools import cached_property
from typing import Any

from fairstream.channels.keys import Channel
from fairstream.model.setting import Setting, site_size
from fairstream.model.system import System
from fairstream.solvers.stops import NO_STOP, ONCE, Stop
from fairstream.values import digest, spell


@dataclass(frozen=True, kw_only=True)
class Source:
    """A sequence of inputs."""

    seed: int
    system: str
    channel: Channel
    starts: int
    content: str  # the digest of a channel file's values
    code: str
    samples: int = 1
    extent: tuple[int, int] | None = None  # of a channel file
    is_correlated: bool = False  # its successive trials are, so they give no standard errors

    @cached_property
    def shape(self) -> System:
        return System.parse(self.system)

    @cached_property
    def trial_bytes(self) -> int:
        has_estimate = self.channel.csi_error or self.channel.estimate
        channels = self.shape.channel_mask.size * (2 if has_estimate else 1)
        return 16 * self.samples * (channels + self.starts * self.shape.precoder_mask.size)

    @cached_property
    def covariance_entries(self) -> int:
        """Of a trial whose antennas are correlated."""
        channel, entries = self.channel, self.shape.channel_mask.size
        is_spatial = channel.has_statistics and channel.model
        may_have_errors = channel.has_estimate or not channel.has_statistics
        if is_spatial or (channel.tx_correlation and may_have_errors):
            return entries * self.shape.M * (1 if channel.has_statistics else self.samples)
        return 0

    @cached_property
    def working_bytes(self) -> int:
        """Of a trial in a job: also an estimator's estimates, and the errors' covariances."""
        estimated = self.samples * self.shape.channel_mask.size if self.channel.estimator else 0
        return self.trial_bytes + 16 * (estimated + self.covariance_entries)

    @property
    def block(self) -> int:
        """Trials in one input file: a power of two, up to 16 MiB and 8,192 channels."""
        most = min(2**24 // self.working_bytes, 2**13 // self.samples)
        return 1 << max(most.bit_length() - 1, 0)

    @property
    def batch(self) -> int:
        """Trials in one step of a shard. They fill the lanes of a kernel, if memory allows."""
        filling = min(8 // self.samples, 2**29 // self.working_bytes)
        return max(self.block, 1 << max(filling.bit_length() - 1, 0))

    @cached_property
    def name(self) -> str:
        return f"inputs/{_readable(self.system, self.channel)}_{digest(self.identity)}"

    @property
    def identity(self) -> dict[str, Any]:
        """All that determines the inputs."""
        return self.to_json()

    def to_json(self) -> dict[str, Any]:
        plain = {field.name: getattr(self, field.name) for field in fields(self)}
        return plain | {"channel": asdict(self.channel)}

    @classmethod
    def from_json(cls, record: dict[str, Any]) -> Source:
        record = record | {"channel": Channel(**record["channel"])}
        if record.get("extent"):
            record["extent"] = tuple(record["extent"])
        return cls(**record)


@dataclass(frozen=True, kw_only=True)
class Cell:
    """One design problem."""

    source: Source
    snr_db: float
    algorithm: str
    stop: str
    max_iterations: int
    code: str
    link: str = "down"
    budget_db: tuple[float, ...] = ()
    weights: tuple[float, ...] = ()
    noise_dbm: float | None = None  # only if a method needs it
    cost: float = 1  # the multiplications of one step. It and `steps` are only for planning
    steps: int = 1

    @cached_property
    def setting(self) -> Setting:
        system = self.source.shape.on(self.link)
        size = site_size(system, self.source.channel.sites)
        return Setting(system, self.snr_db, self.budget_db, self.weights, size, self.noise_dbm)

    @cached_property
    def ending(self) -> Stop:
        return ONCE if self.stop == NO_STOP else Stop.parse(self.stop, self.max_iterations)

    @property
    def place(self) -> str:
        """For a message."""
        system = f"the uplink of {self.source.system}" if self.link == "up" else self.source.system
        if (channel := str(self.source.channel)) != "rayleigh":
            system += f" with {channel}"
        return f"{self.algorithm} on {system} at {self.snr_db:g} dB, {self.stop}"

    @cached_property
    def name(self) -> str:
        keys = _readable(self.source.system, f"{spell(self.snr_db)}dB", self.stop)
        return f"shards/{_readable(self.algorithm)}/{keys}_{digest(self.identity)}"

    @property
    def identity(self) -> dict[str, Any]:
        """All that determines the designs."""
        return {key: x for key, x in self.to_json().items() if key not in ("cost", "steps")}

    def to_json(self) -> dict[str, Any]:
        own = {field.name: getattr(self, field.name) for field in fields(self)}
        return own | {"source": self.source.name}


def file_name(owner: Source | Cell, trials: range, bundle: str | None = None) -> str:
    return f"{owner.name}/{trials.start}-{trials.stop}{f'.{bundle}' if bundle else ''}.h5"


def parse_file_name(name: str) -> tuple[str, range]:
    owner, _, file = name.rpartition("/")
    if not (match := re.fullmatch(r"(\d+)-(\d+)(\.[0-9a-f]{16})?\.h5", file)):
        raise ValueError(f"{name} is not the name of inputs or of a shard")
    return owner, range(int(match[1]), int(match[2]))


def bundle_of(shard: str) -> str:
    """Empty for a shard of format 1."""
    return shard.rpartition("/")[2].removesuffix(".h5").partition(".")[2]


def pieces(trials: range, size: int) -> list[range]:
    """The range, cut at the multiples of `size`."""
    firsts = range(trials.start - trials.start % size, trials.stop, size)
    return [range(max(first, trials.start), min(first + size, trials.stop)) for first in firsts]


def _readable(*keys: object) -> str:
    """Short and safe in any file system or shell. Only the digest makes a name unique."""
    parts = (re.sub(r"[^A-Za-z0-9_.-]+", "-", str(key).strip("(./"))[:40] for key in keys)
    return "_".join(parts)
