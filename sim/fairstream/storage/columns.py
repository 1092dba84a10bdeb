"""The columns that are computed for each trial. Each is declared once, here.

A declaration has the column's formula, its label and unit, and as its docstring its meaning. Its
mean, its standard error and its place in the tables and the glossary all follow from that.
"""

import inspect
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fairstream.model.design import Design
from fairstream.model.measures import Metrics
from fairstream.model.problem import Problem
from fairstream.model.system import System
from fairstream.storage.moments import Moments

RATE, POWER = "bit/s/Hz", "over noise"


class Term(NamedTuple):
    label: str  # for an axis or a heading
    unit: str
    meaning: str
    best: str = ""  # "high" or "low", if one end is better


class Declared(NamedTuple):
    term: Term
    formula: Callable[["Outcome"], np.ndarray]


STATUS: dict[str, Declared] = {}  # [trial]; their means count failed trials too
BY_TRIAL: dict[str, Declared] = {}  # [trial]
BY_USER: dict[str, Declared] = {}  # [user, trial]
BY_STREAM: dict[str, Declared] = {}  # [stream, trial]
SINRS = "sinr", "sinr_sf", "sinr_gf"  # the table `trials` has these for each stream
# A study's own metric may have one of these names, and then takes that column's place.
REPLACEABLE = "objective", "weakest_sinr_mmse"
SHARES = "failed", "converged", "fairness_converged", "dead_streams", "target_met"  # from 0 to 1


def column(
    group: dict[str, Declared], label: str, unit: str = "", best: str = "", name: str = ""
) -> Callable[[Callable], Callable]:
    def declare(formula: Callable) -> Callable:
        meaning = " ".join(inspect.cleandoc(formula.__doc__ or "").split())
        group[name or formula.__name__] = Declared(Term(label, unit, meaning, best), formula)
        return formula

    return declare


class Outcome:
    """A design on some trials, as formulas see it. The trial is the last axis of every array.

    Formulas give a value for each sample, and a trial has the mean of its samples. They add with
    Python's `sum`, which adds in one order whatever the number of trials.
    """

    def __init__(
        self, seen: Problem, design: Design, metrics: Metrics, target_met: np.ndarray | None
    ) -> None:
        """`seen` is the problem as the design saw it, and `metrics` are on the true channels."""
        self.seen, self.design, self.metrics, self.target_met = seen, design, metrics, target_met
        self.system, self.valid = design.system, metrics.valid
        self.alive, self.sinr = self.flat(metrics.alive), self.flat(metrics.sinr["sf_prime"])
        self.live_sinr = np.where(self.alive, self.sinr, np.nan)
        self.user_rates = np.ascontiguousarray(seen.over_samples(np.mean, metrics.user_rates).T)

    def flat(self, by_stream: np.ndarray) -> np.ndarray:
        """[stream, trial], in order of user and without padding."""
        return np.ascontiguousarray(by_stream.transpose(1, 2, 0)[self.system.stream_mask])

    @cached_property
    def values(self) -> dict[str, np.ndarray]:
        """For each group, [column, …, trial]. Failed trials have NaN, except in their status."""
        found = {"status": np.stack([each.formula(self) for each in STATUS.values()])}
        with np.errstate(all="ignore"):  # in failed trials, and where no stream is alive
            for name, group in ("trials", BY_TRIAL), ("users", BY_USER), ("streams", BY_STREAM):
                found[name] = np.stack([each.formula(self) for each in group.values()])
                found[name][..., ~self.valid] = np.nan
        return {name: self._of_trials(values) for name, values in found.items()}

    def _of_trials(self, values: np.ndarray) -> np.ndarray:
        if (samples := self.seen.samples) == 1:
            return values
        return values.reshape(*values.shape[:-1], -1, samples).mean(-1)

    def moments(self) -> dict[str, Moments]:
        found = {}
        for name, values in self.values.items():
            counted = values if name == "status" else self._of_valid_trials(values)
            columns = int(np.prod(values.shape[:-1]))
            found[name] = Moments.of(counted.reshape(columns, 1, counted.shape[-1]))
        sinr, alive = self._of_trials(self.sinr), self._of_trials(self.alive) > 0
        by_user = (of_each_user(x, self.system) for x in (sinr, alive))
        several = [compared(*user) for user in zip(*by_user, strict=True) if len(user[0]) > 1]
        sinrs = np.concatenate([np.empty((0, sinr.shape[1])), *several])
        return found | {"ratio": Moments.of(self._of_valid_trials(sinrs)[None])}

    def _of_valid_trials(self, values: np.ndarray) -> np.ndarray:
        return values if self.valid.all() else values.compress(self.valid[:: self.seen.samples], -1)

    def rows(self) -> np.ndarray:
        """[trial, column]: STATUS, BY_TRIAL, each stream's SINRS, and each user's BY_USER."""
        values, sinrs = self.values, self.values["streams"][: len(SINRS)]
        return np.vstack([values["status"], values["trials"], *sinrs, *values["users"]]).T


def compared(sinr: np.ndarray, alive: np.ndarray) -> np.ndarray:
    """One user's SINRs behind `sinr_ratio`, [stream, trial].

    A trial counts where two streams live. A dead one takes their mean, and so no side.
    """
    live = alive.sum(0)
    return np.where(alive, sinr, sum(sinr) / np.maximum(live, 1)) * (live > 1)


def of_each_user(by_stream: np.ndarray, system: System) -> list[np.ndarray]:
    return np.split(by_stream, np.cumsum([user.d for user in system.users])[:-1])


def _jain(values: np.ndarray, count: Any) -> np.ndarray:
    squares = sum(values**2)
    return np.where(squares == 0, 1, sum(values) ** 2 / (count * squares))


@column(STATUS, "iterations", best="low")
def iterations(outcome: Outcome) -> np.ndarray:
    """The iterations that the algorithm ran: with samples, the most."""
    return outcome.seen.over_samples(np.max, outcome.design.iterations)


@column(STATUS, "rounds of the rule", best="low")
def fairness_rounds(outcome: Outcome) -> np.ndarray:
    """The rounds that the rule ran."""
    return outcome.seen.over_samples(np.max, outcome.design.fairness_rounds)


@column(STATUS, "share converged", best="high")
def converged(outcome: Outcome) -> np.ndarray:
    """1 if the algorithm met its stop before `max_iterations` and the trial did not fail."""
    return outcome.seen.over_samples(np.all, outcome.design.converged) & outcome.valid


@column(STATUS, "share converged in the rule", best="high")
def fairness_converged(outcome: Outcome) -> np.ndarray:
    """1 if the rule converged and the trial did not fail."""
    return outcome.seen.over_samples(np.all, outcome.design.fairness_converged) & outcome.valid


@column(STATUS, "share failed", best="low")
def failed(outcome: Outcome) -> np.ndarray:
    """1 if the trial's arithmetic failed, or its method marked it as failed. Its measures are
    then null, and it sends no bits."""
    return ~outcome.valid


@column(BY_TRIAL, "sum-rate", RATE, "high")
def sum_rate(outcome: Outcome) -> np.ndarray:
    """The sum of the users' Shannon rates."""
    return outcome.metrics.sum_rate


@column(BY_TRIAL, "filtered sum-rate", RATE, "high")
def sum_rate_filtered(outcome: Outcome) -> np.ndarray:
    """The sum of the users' Shannon rates behind their receive filters."""
    return outcome.metrics.sum_rate_filtered


@column(BY_TRIAL, "sum of stream rates", RATE, "high")
def sum_rate_streams(outcome: Outcome) -> Any:
    """The sum of log2(1 + `sinr`) over all streams. It can exceed `sum_rate`."""
    return sum(stream_rate(outcome))


@column(BY_TRIAL, "sum of SINRs", "linear", "high")
def sum_sinr(outcome: Outcome) -> Any:
    """The sum of `sinr` over all streams."""
    return sum(outcome.sinr)


@column(BY_TRIAL, "SINR spread", "dB", "low")
def sinr_spread_db(outcome: Outcome) -> np.ndarray:
    """A user's highest over its lowest live `sinr` within the trial, in dB, averaged over users."""
    users = of_each_user(outcome.live_sinr, outcome.system)
    spreads = 10 * np.log10([np.fmax.reduce(user) / np.fmin.reduce(user) for user in users])
    return sum(np.nan_to_num(spreads)) / np.maximum(sum(spreads >= 0), 1)


@column(BY_TRIAL, "least live SINR", "linear", "high")
def min_sinr(outcome: Outcome) -> np.ndarray:
    """The lowest `sinr` of a live stream, or 0 if none lives. It skips dead streams;
    `weakest_sinr` does not."""
    return np.where(outcome.alive.any(0), np.fmin.reduce(outcome.live_sinr), 0)


@column(BY_TRIAL, "Jain's index of SINRs", best="high")
def jain(outcome: Outcome) -> np.ndarray:
    """Jain's index of the live streams' `sinr`."""
    return _jain(outcome.sinr, outcome.alive.sum(0))


@column(BY_TRIAL, "leakage", POWER, "low")
def leakage(outcome: Outcome) -> np.ndarray:
    """Other users' power behind all receive filters."""
    return outcome.metrics.leakage


@column(BY_TRIAL, "share of dead streams", best="low")
def dead_streams(outcome: Outcome) -> np.ndarray:
    """The share of streams that carry no signal."""
    return 1 - outcome.alive.sum(0) / len(outcome.alive)


@column(BY_TRIAL, "weakest stream's SINR", "linear", "high")
def weakest_sinr(outcome: Outcome) -> np.ndarray:
    """The lowest `sinr` of a stream, with a dead one counted as 0. Two parallel streams of a user
    both count as strong, unlike in `weakest_sinr_mmse`."""
    return outcome.sinr.min(0)


@column(BY_TRIAL, "least user rate", RATE, "high")
def min_rate(outcome: Outcome) -> np.ndarray:
    """The lowest Shannon rate of a user."""
    return outcome.user_rates.min(0)


@column(BY_TRIAL, "weighted sum-rate", RATE, "high")
def weighted_sum_rate(outcome: Outcome) -> np.ndarray:
    """The sum of the users' Shannon rates times their weights."""
    return outcome.metrics.weighted_sum_rate


@column(BY_TRIAL, "Jain's index of rates", best="high")
def jain_rates(outcome: Outcome) -> np.ndarray:
    """Jain's index of all users' rates."""
    return _jain(outcome.user_rates, outcome.system.K)


@column(BY_TRIAL, "total power", POWER, "low")
def total_power(outcome: Outcome) -> Any:
    """The power that all transmitters spend."""
    return sum(user_power(outcome))


@column(BY_TRIAL, "signal power", POWER, "high")
def signal_power(outcome: Outcome) -> np.ndarray:
    """The streams' own power behind their receive filters, summed."""
    return outcome.metrics.signal_power


@column(BY_TRIAL, "objective", best="high")
def objective(outcome: Outcome) -> np.ndarray:
    """What the method maximises, as it reported it. Null if it reported none, and after a rule
    that reported none."""
    return outcome.design.objective


@column(BY_TRIAL, "weakest stream's MMSE SINR", "linear", "high")
def weakest_sinr_mmse(outcome: Outcome) -> np.ndarray:
    """The lowest SINR of any stream behind a linear MMSE receiver, with all other streams as
    interference, its user's own too."""
    return outcome.flat(outcome.metrics.sinr_mmse).min(0)


@column(BY_USER, "user rate", RATE, "high", name="rate")
def user_rate(outcome: Outcome) -> np.ndarray:
    """The user's Shannon rate."""
    return outcome.user_rates


@column(BY_USER, "power", POWER, name="power")
def user_power(outcome: Outcome) -> Any:
    """The transmit power spent on the user."""
    return sum(outcome.design.powers.T)


@column(BY_STREAM, "SINR", "linear", "high")
def sinr(outcome: Outcome) -> np.ndarray:
    """A stream's signal over noise and other users' interference. The user's other streams are
    ignored. A dead stream has 0."""
    return outcome.sinr


@column(BY_STREAM, "SINR, own streams as interference", "linear", "high")
def sinr_sf(outcome: Outcome) -> np.ndarray:
    """As `sinr`, with the user's other streams as interference."""
    return outcome.flat(outcome.metrics.sinr["sf"])


@column(BY_STREAM, "SINR, own streams as signal", "linear", "high")
def sinr_gf(outcome: Outcome) -> np.ndarray:
    """As `sinr`, with the user's other streams as signal."""
    return outcome.flat(outcome.metrics.sinr["gf"])


@column(BY_STREAM, "stream rate", RATE, "high", name="rate")
def stream_rate(outcome: Outcome) -> np.ndarray:
    """log2(1 + `sinr`)."""
    return outcome.flat(outcome.metrics.stream_rates)


@column(BY_STREAM, "power", POWER, name="power")
def stream_power(outcome: Outcome) -> np.ndarray:
    """The transmit power spent on the stream."""
    return outcome.flat(outcome.design.powers)


@column(BY_STREAM, "share at target", best="high")
def target_met(outcome: Outcome) -> np.ndarray:
    """1 if the user reached its rule's target. Null under a rule without one."""
    met = np.nan if outcome.target_met is None else outcome.target_met[..., None]
    return outcome.flat(np.broadcast_to(met, outcome.design.powers.shape))


# A trace's rows have these, and then each stream's power.
TRACE_STEP = "trial", "step", "round", "contraction", "spectral_radius"
TRACED = "sum_rate", "leakage", "weighted_sum_rate", "objective"
