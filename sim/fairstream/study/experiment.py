"""What one experiment of a study may say, and what it refuses."""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from itertools import product
from math import prod
from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    field_validator,
    model_serializer,
    model_validator,
)

from fairstream import limits
from fairstream.channels.inputs import Channels, require_size
from fairstream.channels.keys import Channel
from fairstream.channels.knowledge import no_variance
from fairstream.errors import FairstreamError
from fairstream.model.setting import Setting
from fairstream.model.system import LINKS, System
from fairstream.plugins.guard import quietly
from fairstream.solvers.stops import MAX_ITERATIONS, NO_STOP, Stop
from fairstream.solvers.user_forms import column_of
from fairstream.study.channel import ChannelSweep
from fairstream.study.fields import (
    OFF,
    Chosen,
    Flag,
    Methods,
    Name,
    OrNothing,
    Refusal,
    Section,
    Several,
    Sweep,
    Vector,
    as_list,
    describe,
    one_of,
    read_real,
    read_whole,
    real,
    refusing_at,
    require_all,
    says,
    single,
    text,
    whole,
    without_repeats,
)
from fairstream.study.judging import judged_columns
from fairstream.transmission.detection import check_candidates
from fairstream.transmission.modulation import MODULATIONS, Modulation
from fairstream.values import nearest, number, spell, truth

_SNR_RANGE = limits.LOWEST_SNR_DB, limits.HIGHEST_SNR_DB

Snr = Annotated[float, real("an SNR", *_SNR_RANGE, "dB")]
Dbm = Annotated[float, real("a power", -300, 300, "dBm")]
Offset = Annotated[float, real("an offset", *limits.BUDGET_DB, "dB")]
Weight = Annotated[float, real("a weight", 0, limits.WEIGHT)]
Precision = Annotated[float, real("a precision", 1e-9, 1)]
Trials = Annotated[int, whole("trials", 1, limits.TRIALS)]
Errors = Annotated[int, whole("min_errors", 1, limits.TRIALS)]
ShardTrials = Annotated[int, whole("shard_trials", 1, 2**24)]
ModulationName = Annotated[str, text(lambda name: Modulation.parse(name).name, MODULATIONS)]
# Cached, since aliases can repeat a system of 64 users many thousand times.
SystemName = Annotated[str, text(lru_cache(lambda typed: str(System.parse(typed))), ["(4x4,2)^3"])]
StopName = Annotated[
    str,
    text(Stop.parse, ["iter=50", "rate=1e-6", "sinr=1e-6", "leakage=1e-10", "best(rate=1e-6)"]),
    OrNothing(meaning=NO_STOP),
]


class Noise(Section):
    """The noise power is density + 10 log10(bandwidth_hz) + figure_db."""

    density: Annotated[float, real("density", -300, 300, "dBm/Hz")] = Field(
        -174.0, description="In dBm/Hz."
    )
    bandwidth_hz: Annotated[float, real("bandwidth_hz", 1, 10**12)] = Field(
        description="The width of the channel."
    )
    figure_db: Annotated[float, real("figure_db", 0, 100, "dB")] = Field(
        0.0, description="The receivers' noise figure."
    )

    @property
    def dbm(self) -> float:
        return self.density + 10 * math.log10(self.bandwidth_hz) + self.figure_db


def _noise(value: Any) -> Any:
    return Noise.model_validate(value).dbm if isinstance(value, dict) else value


def _trials(value: Any) -> int | dict[float, int]:
    """One count, or a count for each SNR or power."""
    if not isinstance(value, dict):
        return read_whole("trials", value, 1, limits.TRIALS)
    by_level = {}
    for key, trials in value.items():
        with refusing_at(key):
            without_unit = re.sub(r"(?i)(?<=\d) *dbm?$", "", str(key))
            level = read_real("an SNR or a power", without_unit, -300, 300)
            if level in by_level:
                raise Refusal(f"the SNR {spell(level)} is repeated")
            by_level[level] = read_whole("trials", trials, 1, limits.TRIALS)
    return by_level


def _by_column(value: Any) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise Refusal(
            f"expected a precision by column, as in {{sum_rate: 0.01}}, not {describe(value)}"
        )
    return {str(column): share for column, share in value.items()}


def _vectors(value: Any) -> list[Any]:
    if value is None:
        return []
    values = as_list(value)
    return values if values and all(isinstance(each, list) for each in values) else [values]


NoisePower = Annotated[Dbm, BeforeValidator(_noise, json_schema_input_type=Dbm | Noise)]
TrialCounts = Annotated[
    int | dict[float, int],
    BeforeValidator(_trials, json_schema_input_type=Trials | dict[str, Trials]),
]
WeightVectors = Annotated[
    list[list[Weight]],
    BeforeValidator(_vectors, json_schema_input_type=list[Weight] | list[list[Weight]]),
    AfterValidator(without_repeats),
]
Precisions = Annotated[dict[str, Precision], BeforeValidator(_by_column)]


class Ber(Section):
    """Errors are counted for every combination of `modulation`, `detector` and `interference`."""

    modulation: Several[ModulationName] = Field(["qpsk"], description="Gray-mapped constellations.")
    detector: Annotated[list[Chosen], Methods("detector")] = Field(
        ["ml"], validate_default=True, description="How a receiver decides."
    )
    interference: Several[Flag] = Field(
        [True], description="Whether the other users' signals reach the receiver."
    )
    symbols: Annotated[int, whole("symbols", 1, limits.SYMBOLS)] = Field(
        1, description="Symbols on each stream in each trial."
    )
    min_errors: Annotated[Errors | None, OrNothing(OFF)] = Field(
        None, description="Stop early at this many errors; `trials` is then the most."
    )


class JudgeBy(Section):
    """What the console, the findings, the audit and the automatic figures lead with."""

    column: Name = Field(description="A mean of `summary`, or `ber`.")
    best: Annotated[str | None, one_of("best", ("high", "low"))] = Field(
        None, description="`high` or `low`. By default the glossary knows; `high` for a metric."
    )


def _judge_by(value: Any) -> Any:
    return value if isinstance(value, dict) else {"column": single(value)}


Judging = Annotated[JudgeBy, BeforeValidator(_judge_by, json_schema_input_type=str | JudgeBy)]


class Experiment(Section):
    """Every combination of the values in its lists is run."""

    system: Several[SystemName] = Field(
        description="`(MxN,d)^K`: K users with M transmit antennas, N receive antennas and d "
        "streams. `(Mx(N,d)^K)^C`: C transmitters with K users each. Groups concatenate, as in "
        "`(4x4,2)^2(3x3,1)`."
    )
    snr_db: Sweep[Snr] = Field(
        [], description="Each transmitter's budget over the noise, in dB. Or give `power_dbm`."
    )
    power_dbm: Sweep[Dbm] = Field(
        [], description="Each transmitter's budget, with `noise_dbm` in place of `snr_db`."
    )
    noise_dbm: NoisePower | None = Field(
        None,
        description="The noise power, or `{density: -174, bandwidth_hz: 1e7, figure_db: 9}`.",
    )
    budget_db: Vector[Offset] | None = Field(
        None,
        description="Each transmitter's offset from the budget: in an uplink, each user's.",
    )
    link: Several[Annotated[str, one_of("link", LINKS)]] = Field(
        ["down"], description="In an uplink the users transmit, each with the whole budget."
    )
    weights: WeightVectors = Field(
        [],
        description="Each user's weight, for `weighted_sum_rate` and the algorithms that say so. "
        "A list of vectors is swept.",
    )
    trials: TrialCounts = Field(
        description="Independent draws for each combination: a count, or one for each SNR or "
        "power, as in `{0: 1e3, 10: 1e5}`."
    )
    samples: Annotated[int, whole("samples", 1, limits.SAMPLED_ENTRIES)] | None = Field(
        None,
        description="The channels of each trial. They share its positions, gains and angles. By "
        "default 1, or all that a file's `sample` axes have.",
    )
    algorithm: Annotated[list[Chosen], Methods("algorithm")] = Field(
        description="Beamforming algorithms. Your own is `file.py:name`."
    )
    stop: Several[StopName] = Field(
        [NO_STOP],
        description="When an algorithm ends; the numbers are examples. Required if one iterates.",
    )
    starts: Sweep[Annotated[int, whole("starts", 1, limits.STARTS)]] = Field(
        [1], description="Random starts. The best is kept, by what the algorithm maximises."
    )
    fairness: Annotated[list[Chosen], Methods("rule", OFF)] = Field(
        ["none"],
        validate_default=True,
        description="Fairness rules. `target_db` takes a value, as in `target_db=10`. Your own "
        "is `file.py:name`.",
    )
    metrics: Annotated[list[Chosen], Methods("metric", OFF, may_be_empty=True)] = Field(
        [], description="Further columns of `summary` and `trials`. Your own is `file.py:name`."
    )
    judge_by: Judging | None = Field(
        None,
        description="The column that the console and the report lead with, or `{column: cost, "
        "best: low}`, whose end holds in the whole study. By default the sum of the first of "
        "`rate_instant` and `rate_hardening` among the metrics, or else `sum_rate`.",
    )
    ber: Ber | None = Field(
        None, description="Count bit errors. A bare `ber:` or `ber: true` takes the defaults."
    )
    channel: Several[ChannelSweep] = Field(
        [ChannelSweep.model_validate("rayleigh")],
        description="`rayleigh`, a mapping of channel keys, or a list of these.",
    )
    max_iterations: Annotated[int, whole("max_iterations", 1, limits.ITERATIONS)] = Field(
        MAX_ITERATIONS, description="A trial that gets this far is kept, marked as not converged."
    )
    trace: Annotated[int, whole("trace", 0, 100)] = Field(
        0, description="Keep the history by iteration of this many trials."
    )
    save_inputs: Flag = Field(
        True, description="If false, inputs are redrawn from the seed and checked by a digest."
    )
    save_trials: Flag = Field(True, description="If false, only the aggregates are kept.")
    save_designs: Annotated[Flag | None, OrNothing()] = Field(
        None,
        description="Keep the algorithm's designs, so that later rules, detectors and metrics "
        "reuse them. This is the default with a tolerance as the stop, several starts or your own "
        "algorithm, unless `save_trials` is false.",
    )
    precision: Annotated[Precisions | None, OrNothing(OFF)] = Field(
        None,
        description="Stop early once the 95% interval of each named mean is within this share of "
        "it, as in `{sum_rate: 0.01}`. `trials` is then the most.",
    )
    shard_trials: Annotated[ShardTrials | None, OrNothing()] = Field(
        None, description="Trials in one shard. By default this follows from the cost of a trial."
    )

    @model_validator(mode="before")
    @classmethod
    def _check_depth(cls, value: Any) -> Any:
        for parent, section in ("channel", ChannelSweep), ("ber", Ber):
            for key in section.model_fields:
                if isinstance(value, dict) and key in value:
                    raise Refusal(f"this key belongs under {parent}", key)
        return value

    @field_validator("ber", mode="before")
    @classmethod
    def _switch_ber(cls, value: Any) -> Any:
        # To YAML these are the same as a bare `ber:`, and to a reader the opposite.
        if says(value, ("~", "null")):
            raise Refusal(f"{value} is ambiguous here. Write true or false.")
        with suppress(FairstreamError):  # if it is no truth value
            return {} if value == "" or truth("ber", value) else None
        return None if says(value, OFF) else value

    @model_serializer(mode="wrap")
    def _as_typed(self, usual: Any) -> dict[str, Any]:
        """Without the unset lists, so that the study in the provenance can be run again."""
        return {key: value for key, value in usual(self).items() if value != []}

    @model_validator(mode="after")
    def _check_powers(self) -> Self:
        if self.snr_db and (self.power_dbm or self.noise_dbm is not None):
            message = "give either snr_db, or power_dbm with noise_dbm"
            raise Refusal(message, "power_dbm" if self.power_dbm else "noise_dbm")
        if not self.levels():
            raise Refusal("missing key: snr_db, or power_dbm with noise_dbm")
        if self.power_dbm and self.noise_dbm is None:
            raise Refusal("power_dbm needs noise_dbm beside it", "power_dbm")
        for level, snr_db in self.levels().items():
            with refusing_at("power_dbm"):
                number("power_dbm minus noise_dbm", snr_db, *_SNR_RANGE)
            if isinstance(self.trials, dict) and level not in self.trials:
                unit = "dBm" if self.power_dbm else "dB"
                raise Refusal(f"no count is given for {spell(level)} {unit}", "trials")
        return self

    @model_validator(mode="after")
    def _check_stops(self) -> Self:
        for algorithm in self.algorithm:
            if NO_STOP in self.stop and algorithm.method.iterates:
                raise Refusal(f"missing key: stop, which {algorithm} needs as it iterates")
        stops = [Stop.parse(stop) for stop in self.stop if stop != NO_STOP]
        for stop in stops:
            with refusing_at("stop"):
                for algorithm in self.algorithm:
                    algorithm.method.solver.require_stop(algorithm.method, stop)
            if stop.kind == "iter" and stop.value > self.max_iterations:
                limit = f"max_iterations, which is {self.max_iterations}"
                raise Refusal(f"{stop} is above {limit}. Raise max_iterations.", "stop")
        return self

    @model_validator(mode="after")
    def _check_precision(self) -> Self:
        own = [column_of(metric.method) for metric in self.metrics]
        means = judged_columns(own, has_ber=True)
        for column in self.precision or {}:
            if column == "ber" and not self.ber:
                message = "the experiment counts no bit errors: add `ber:`"
                raise Refusal(message, "precision", column)
            if column not in means:
                message = f"no mean is named {column!r}. {nearest(column, means)}"
                raise Refusal(message, "precision", column)
        return self

    @model_validator(mode="after")
    def _check_judge(self) -> Self:
        known = judged_columns([column_of(each.method) for each in self.metrics], bool(self.ber))
        if not self.judge_by or (column := self.judge_by.column) in known:
            return self
        if column == "ber":
            raise Refusal("the experiment counts no bit errors: add `ber:`", "judge_by")
        raise Refusal(f"no mean is named {column!r}. {nearest(column, known)}", "judge_by")

    def require(self, system: System) -> None:
        """Refuse what does not fit the system, in its direction."""
        with refusing_at("budget_db"):
            Setting.checked(system, 0, budget_db=self.budget_db)
        for weights in self.weights:
            with refusing_at("weights"):
                Setting.checked(system, 0, weights=weights)
        for index, sweep in enumerate(self.channel):
            at = [index] if len(self.channel) > 1 else []
            with refusing_at("channel", *at):
                sweep.require(system.downlink)
                for channel in sweep.channels():
                    self._require_estimator(system, channel)
        for channel in self.channels():
            self._require_errors(system, channel)
            if self.samples or not channel.file:  # else only the file can tell
                self.require_samples(system.downlink, channel, self.samples or 1)
        for keys, chosen in self._methods():
            if self.noise_dbm is None and chosen.method.needs_noise(system):
                raise Refusal(f"{chosen} needs power_dbm and noise_dbm in place of snr_db", *keys)
        channels = self.most_trials * (self.samples or 1)
        for key in "algorithm", "fairness", "metrics":
            require_all(getattr(self, key), system, channels, key)
        if self.ber:
            with refusing_at("ber", "detector"):
                for modulation, detector in product(self.ber.modulation, self.ber.detector):
                    check_candidates(system, modulation, detector.method)

    def require_samples(self, system: System, channel: Channel, samples: int) -> None:
        with refusing_at("samples" if self.samples else "channel"):
            require_size(system, channel, samples)
        if self.trace and samples > 1:
            raise Refusal("a trace follows single channels, so it needs samples: 1", "trace")
        for keys, chosen in self._methods():
            if samples < (fewest := chosen.method.fewest_samples):
                raise Refusal(f"{chosen} needs samples: {fewest} or more", *keys)

    def _require_estimator(self, system: System, channel: Channel) -> None:
        if channel.estimator:
            method = channel.method("estimator")
            with refusing_at("estimator"):
                method.solver.require(method, channel, Setting(system, 0, noise_dbm=self.noise_dbm))

    def _require_errors(self, system: System, channel: Channel) -> None:
        """What a user's model or estimator states shows only as it runs."""
        if not channel.estimate or channel.error_variance is not None:
            return
        for keys, chosen in self._methods():
            if chosen.method.needs_errors(chosen.method, system):
                needs = f"{chosen} needs the covariance of the estimate's error"
                raise Refusal(f"{needs}, but {no_variance(channel.estimate)}", *keys)

    def _methods(self) -> Iterator[tuple[tuple[str | int, ...], Chosen]]:
        """Those that make or judge designs, each with its place."""
        for key in "algorithm", "fairness", "metrics":
            yield from (((key, *each.at), each) for each in getattr(self, key))
        for each in self.ber.detector if self.ber else []:
            yield ("ber", "detector", *each.at), each

    def spell_out_csi(self) -> None:
        """Where a channel has an estimate, a detector's key says what the detector knows."""
        if not self.ber or not any(map(self._has_estimate, self.channels())):
            return
        for index, chosen in enumerate(self.ber.detector):
            method = chosen.method
            method = replace(method, arguments={"csi": method.values["csi"]})
            self.ber.detector[index] = Chosen.of(method, chosen.label, *chosen.at)

    def _has_estimate(self, channel: Channel) -> bool:
        if channel.has_estimate or channel.has_statistics or channel.file:
            return channel.has_estimate
        channels = Channels(System.parse(self.system[0]), channel, samples=self.samples or 1)
        with quietly(), suppress(FairstreamError):  # a job will say what is wrong with the model
            return "estimate" in channels.fading(range(1))[1]
        return False

    @property
    def most_trials(self) -> int:
        return max(map(self.trials_at, self.levels()))

    def levels(self) -> dict[float, float]:
        """The SNR of each value of `snr_db` or `power_dbm`."""
        noise = self.noise_dbm or 0
        return {
            level: round(level - noise, 12) if noise else level
            for level in self.snr_db or self.power_dbm
        }

    def trials_at(self, level: float) -> int:
        return self.trials[level] if isinstance(self.trials, dict) else self.trials

    def channels(self) -> list[Channel]:
        return list(dict.fromkeys(each for sweep in self.channel for each in sweep.channels()))

    def grid_size(self) -> int:
        lists = self.system, self.levels(), self.algorithm, self.stop, self.starts, self.fairness
        settings = len(self.link) * max(len(self.weights), 1)
        return (
            settings
            * prod(len(values) for values in lists)
            * sum(sweep.size() for sweep in self.channel)
        )
