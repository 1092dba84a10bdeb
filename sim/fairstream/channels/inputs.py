"""The four steps together: the inputs of some trials, and the problems that they give."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from fairstream import limits
from fairstream.channels import knowledge
from fairstream.channels.drop import by_array, by_link, draw_drop
from fairstream.channels.keys import Channel, Loader
from fairstream.channels.statistics import Statistics, of_entries
from fairstream.errors import FairstreamError
from fairstream.model.covariance import Covariance
from fairstream.model.problem import Draw, Knowledge, NamedArrays, Problem, turned
from fairstream.model.random_numbers import gaussian, random_starts
from fairstream.model.setting import Setting
from fairstream.model.system import System
from fairstream.plugins.guard import quietly

_POWER_CHANNELS = 10_000  # over which a model's mean power is taken
_CHECKED_VALUES, _CHECKED_TRIALS = 2**17, (8, 4096)  # on which a stated error is checked
_VALUES_AT_ONCE = 2**20


@dataclass(frozen=True)
class Inputs:
    """What a study saves. A trial's samples stand side by side along the axis of trials."""

    H: np.ndarray
    estimate: np.ndarray  # H itself, unless a key, a file or the model gives one
    U0: np.ndarray  # [start, trial, user, M, stream]
    side: dict[str, np.ndarray] = field(default_factory=dict)
    # By link, by site or by entry. The correlation keys act on an error of this variance.
    error_variance: np.ndarray | None = None
    mean: np.ndarray | None = None  # of H given the estimate, where it is no multiple of that
    untrue: str = ""  # why the errors are not as stated


class Block(NamedTuple):
    """Some trials under one setting: the problem as it is, and as a design sees it."""

    trials: range
    U0: np.ndarray
    true: Problem
    seen: Problem


class Files(Protocol):
    """A channel's files."""

    @property
    def trials(self) -> float: ...

    def read(self, draw: Draw) -> dict[str, np.ndarray]: ...

    def mean_power(self) -> np.ndarray: ...


def require_size(system: System, channel: Channel, samples: int) -> None:
    if (entries := samples * system.channel_mask.size) > limits.SAMPLED_ENTRIES:
        raise FairstreamError(
            f"a trial of {system} with {samples:,} samples has {entries:,} channel entries, and "
            f"the limit is {limits.SAMPLED_ENTRIES:,}. Use fewer samples."
        )
    if channel.mean_power == "by_trial":
        sites = Setting.checked(system, 0, sites=channel.sites).sites
        knowledge.require_enough_values(system, sites, samples)


@dataclass(frozen=True)
class Channels:
    """Those of a system under a seed. Any range of trials can be drawn."""

    system: System
    channel: Channel = field(default_factory=Channel)
    seed: int = 1
    samples: int = 1
    starts: int = 1
    load: Loader | None = None
    files: Files | None = None
    _verdicts: dict[float, str] = field(default_factory=dict, init=False)  # on an estimator, by SNR

    def inputs(self, trials: range) -> Inputs:
        inputs = self._unchecked(trials)
        if inputs.error_variance is None or self.channel.csi_error:
            return inputs
        return replace(inputs, untrue=self._verdict_on_inputs)

    def block(self, inputs: Inputs, trials: range, setting: Setting) -> Block:
        def effective(problem: Problem, arrays: NamedArrays) -> np.ndarray:
            model = self.channel.method("model", self.load)
            return model.solver.changed_by(model, problem, arrays)

        known = self._knowledge(inputs, trials, setting)
        if known and (untrue := inputs.untrue or self._verdict_on_estimator(known, setting)):
            known = replace(known, errors=untrue)
        is_uplink, H, U0 = setting.system.is_uplink, inputs.H, inputs.U0
        seen = Problem(
            known.estimate if known else H,
            Setting(self.system, setting.snr_db) if is_uplink else setting,
            seed=self.seed,
            first_trial=trials.start,
            samples=self.samples,
            csi_error=self.channel.csi_error,
            side=inputs.side,
            knowledge=known,
            effective=effective if self.channel.model else None,
        )
        if is_uplink:
            seen, U0 = (
                seen.turned(setting),
                random_starts(setting.system, self.seed, seen.span, len(U0)),
            )
        true = seen = seen.starting_from(U0[0], 0)
        if known:
            true = seen.with_channels(turned(H) if is_uplink else H)
        return Block(trials, U0, true, seen)

    def draw(self, trials: range) -> Draw:
        draw = Draw(self.system, self.seed, trials.start, len(trials), self.samples)
        draw.sites = Setting.checked(self.system, 0, sites=self.channel.sites).sites
        return draw

    def fading(self, trials: range) -> tuple[Statistics, dict[str, np.ndarray]]:
        """The first three steps, but the keys have not yet acted on the arrays."""
        channel, draw = self.channel, self.draw(trials)
        drop = draw_drop(channel, draw.drops(), self.load)
        side, model = drop.side, channel.method("model", self.load)
        if drop.angle_deg is not None and model.solver.uses_angles:
            side = side | {"angle_deg": by_link(drop.angle_deg)}
        told = dict(side)
        if channel.model and drop.angle_deg is not None:
            gains = np.broadcast_to(drop.gains, drop.angle_deg.shape)
            told |= {"gains": by_link(gains), "angle_deg": by_link(drop.angle_deg)}
        draw.side = NamedArrays("draw.side", told).map(lambda x: x.repeat(self.samples, axis=0))
        arrays = self.files.read(draw) if self.files else model.solver.run(model, draw)
        if clashes := sorted(side.keys() & arrays.keys()):
            raise FairstreamError(
                f"{channel.file or model.name} gives the side array {clashes[0]}, and so does the "
                "layout. Rename it."
            )
        return Statistics(channel, draw, drop.gain_db), {x: draw.side[x] for x in side} | arrays

    def _unchecked(self, trials: range) -> Inputs:
        channel, (statistics, arrays) = self.channel, self.fading(trials)
        W, estimate = arrays.pop("H"), arrays.pop("estimate", None)
        variance, mean = arrays.pop("error_variance", None), None
        if estimate is not None and (channel.csi_error or channel.estimator):
            key = "csi_error" if channel.csi_error else "estimator"
            name = channel.method("model", self.load).name
            raise FairstreamError(f"{name} gives an estimate, so it cannot go with {key}")
        if channel.error_variance is not None:
            variance = np.full((*W.shape[:3], 1, 1), channel.error_variance)
        if e := channel.csi_error:
            other, power = self._independent_copy(statistics.draw, W)
            variance = np.broadcast_to(e * power, (*W.shape[:3], *power.shape[3:]))
        scattered = statistics.correlated(W)
        if e:
            estimate = math.sqrt(1 - e) * scattered + math.sqrt(e) * statistics.correlated(other)
            if channel.rician_k:
                mean = statistics.channels(math.sqrt(1 - e) * estimate)
        elif estimate is not None:
            estimate = statistics.correlated(estimate)
        H = statistics.channels(scattered)
        return Inputs(
            H,
            H if estimate is None else statistics.channels(estimate),
            random_starts(self.system, self.seed, statistics.draw.span, self.starts),
            arrays,
            None if variance is None else self._as_saved(variance, statistics),
            mean,
        )

    def _independent_copy(self, draw: Draw, W: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of the fading, for `csi_error`. And its power, with the five axes of H."""
        if self.channel.has_statistics:
            model = self.channel.method("model", self.load)
            return model(draw.drawing_for("estimate")), np.ones((1,) * 5)
        if self.channel.mean_power == "by_trial":
            power = knowledge.power_by_trial(draw, W)
        elif self.channel.mean_power:
            power = self._mean_power[None]
        else:
            raise FairstreamError("csi_error needs mean_power here. Run the study again with it.")
        amplitudes = np.sqrt(power).repeat(self.system.M // power.shape[-1], -1)
        return gaussian(
            self.seed, "estimate", self.system, draw.span, W.shape[1:]
        ) * amplitudes, power

    @cached_property
    def _mean_power(self) -> np.ndarray:
        """Of each entry."""
        if self.files:
            return self.files.mean_power()
        trials, energy = -(-_POWER_CHANNELS // self.samples), np.zeros(self.system.channel_shape)
        with quietly():
            for first in range(0, trials, self._at_once):
                H = self.fading(range(first, min(first + self._at_once, trials)))[1]["H"]
                energy += (H.real**2 + H.imag**2).sum(0)
        return energy / (trials * self.samples)

    @property
    def _at_once(self) -> int:
        return max(_VALUES_AT_ONCE // (self.samples * self.system.channel_mask.size), 1)

    def _as_saved(self, variance: np.ndarray, statistics: Statistics) -> np.ndarray:
        """With the gains, and with only the axes that it needs."""
        gains = statistics.scattered_power.repeat(self.samples, axis=0)[:, :, :, None]
        parts = max(variance.shape[-1], statistics.arrays)
        variance, gains = (x.repeat(parts // x.shape[-1], -1) for x in (variance, gains))
        variance = variance * gains
        if variance.shape[3] == 1 and parts in (1, statistics.draw.sites):
            return by_link(variance[:, :, :, 0])
        return np.broadcast_to(variance, (len(variance), *self.system.channel_shape)).copy()

    def _statistics_of(self, inputs: Inputs, trials: range) -> Statistics:
        """Of inputs that were saved. A layout is not called again."""
        draw = self.draw(trials)
        draw.side = NamedArrays("draw.side", inputs.side)
        if self.channel.layout:
            with np.errstate(divide="ignore"):
                gain_db = 10 * np.log10(by_array(inputs.side["gains"][:: self.samples]))
        else:
            gain_db = draw_drop(self.channel, draw.drops()).gain_db
        return Statistics(self.channel, draw, gain_db)

    def _knowledge(self, inputs: Inputs, trials: range, setting: Setting) -> Knowledge | None:
        channel = self.channel
        if channel.estimator:
            method, model = (channel.method(key, self.load) for key in ("estimator", "model"))
            method.solver.require(method, channel, setting)
            statistics = self._statistics_of(inputs, trials)
            return method.solver.run(method, inputs.H, statistics, model, setting)
        if inputs.estimate is inputs.H:
            return None
        mean = inputs.mean
        if mean is None:
            shrink = math.sqrt(1 - channel.csi_error)
            mean = shrink * inputs.estimate if channel.csi_error else inputs.estimate
        return Knowledge(inputs.estimate, mean, self._errors(inputs, trials))

    def _errors(self, inputs: Inputs, trials: range) -> Covariance | str:
        channel, variance = self.channel, inputs.error_variance
        if variance is None:
            return knowledge.no_variance(self._estimate_name)
        statistics = self._statistics_of(inputs, trials)
        if channel.has_statistics:
            return statistics.share_of(channel.method("model", self.load), channel.csi_error)
        if variance.ndim < 5:
            variance = by_array(variance)[:, :, :, None]
        return of_entries(variance, self.system.M, self.system.N, channel, statistics.arrays)

    @property
    def _estimate_name(self) -> str:
        channel = self.channel
        return str(channel.estimator or channel.estimate or f"the estimate of {channel.model}")

    @cached_property
    def _verdict_on_inputs(self) -> str:
        return self._verdict(Setting(self.system, 0))

    def _verdict_on_estimator(self, known: Knowledge, setting: Setting) -> str:
        if not self.channel.estimator or isinstance(known.errors, str):
            return ""
        if self.channel.method("estimator", self.load).is_built_in:
            return ""
        if setting.snr_db not in self._verdicts:
            self._verdicts[setting.snr_db] = self._verdict(setting)
        return self._verdicts[setting.snr_db]

    def _verdict(self, setting: Setting) -> str:
        """On a user's claim about the errors. It uses the first trials, whichever a job has."""

        def compared(trials: range) -> tuple[np.ndarray, ...]:
            inputs = self._unchecked(trials)
            known, mask = self._knowledge(inputs, trials, setting), self.system.channel_mask
            if not known or isinstance(known.errors, str):
                raise FairstreamError(
                    f"{self._estimate_name} has an error_variance in only some trials"
                )
            arrays = inputs.H, known.mean, known.errors.variances(self.system)
            return tuple(x[:, mask].reshape(len(trials), -1) for x in arrays)

        with quietly():
            return knowledge.untrue_claim(self._estimate_name, self._first_trials(compared))

    def _first_trials(self, make: Callable[[range], tuple]) -> Iterator[tuple]:
        """In growing pieces, since a user's model may have data for only some."""
        wanted = _CHECKED_VALUES // (self.samples * self.system.channel_mask.size)
        most = min(np.clip(wanted, *_CHECKED_TRIALS), self.files.trials if self.files else math.inf)
        yield make(range(done := 1))
        while done < most:
            trials = range(done, done := int(min(2 * done, done + self._at_once, most)))
            try:
                yield make(trials)
            except FairstreamError:
                return
