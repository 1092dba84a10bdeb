"""The columns of each table. Their names are a promise: add to them, never rename."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from fairstream.channels.keys import METHODS, NUMBERS, Channel
from fairstream.model.setting import Setting
from fairstream.model.system import System
from fairstream.storage.columns import (
    BY_STREAM,
    BY_TRIAL,
    BY_USER,
    SHARES,
    SINRS,
    STATUS,
    TRACE_STEP,
    TRACED,
    Declared,
    Term,
)
from fairstream.values import spell

Columns = dict[str, type]

CELL: Columns = {
    "experiment": str,
    "system": str,
    "channel": str,
    "snr_db": float,
    "algorithm": str,
    "stop": str,
    "starts": int,
    "link": str,
    "weights": str,
}
KEYS = CELL | {"fairness": str}
CURVE: Columns = {"modulation": str, "detector": str, "interference": bool}
STREAM: Columns = {"user": int, "stream": int}
CHANNEL = {name: Term(*number[:3]) for name, number in NUMBERS.items()}
STREAM_TRIALS = "stream_trials"
RUN: Columns = {"study": str, "seed": np.uint64}
ORIGIN = ("finished", "host", "processor", "version", "commit")
SIZES = {
    "users": "K",
    "transmitters": "C",
    "tx_antennas": "M",
    "rx_antennas": "N",
    "user_streams": "d",
}


OVER_USERS = {"sum": "sum", "min": "least"}  # of a metric for each user, as in `sum_NAME`


def channel_numbers(channel: Channel, system: System) -> dict[str, float]:
    """The parameters, to plot against. A matrix of gains shows as its mean in dB."""
    numbers = {name: float(np.mean(getattr(channel, name) or 0)) for name in CHANNEL}
    numbers["sites"] = Setting.checked(system, 0, sites=channel.sites).sites
    return numbers | {name: getattr(system, size) for name, size in SIZES.items()}


def weights_text(weights: Sequence[float]) -> str:
    """
    >>> weights_text([2.0, 0.5]), weights_text([1, 1]), weights_text([])
    ('[2,0.5]', 'equal', 'equal')
    """
    return "equal" if set(weights) <= {1} else f"[{','.join(map(spell, weights))}]"


def stream_keys(system: System) -> dict[str, np.ndarray]:
    user, stream = np.argwhere(system.stream_mask).T + 1
    return {"user": user, "stream": stream}


def stream_columns(prefix: str, systems: list[System]) -> list[str]:
    """`prefix_user_stream` for every stream of any of the systems."""
    streams = {(k + 1, l + 1) for system in systems for k, l in np.argwhere(system.stream_mask)}
    return [f"{prefix}_{k}_{l}" for k, l in sorted(streams)]


def trial_columns(systems: list[System]) -> list[str]:
    """In the order of a shard's rows, where the users' columns follow."""
    return [*STATUS, *BY_TRIAL, *_sinr_columns(systems)]


def _sinr_columns(systems: list[System]) -> list[str]:
    return [column for name in SINRS for column in stream_columns(name, systems)]


def trace_columns(systems: list[System]) -> list[str]:
    """In the order of a shard's rows."""
    return [*TRACE_STEP, *TRACED, *stream_columns("power", systems)]


def parameter_columns(key: str, described: list[dict[str, Any]]) -> Columns:
    """For the methods under a key, such as `algorithm`: a number where all of them have one."""
    texts = {
        name for each in described for name, x in each["settings"].items() if isinstance(x, str)
    }
    names = sorted({name for each in described for name in each["settings"]})
    return {f"{key}_{name}": str if name in texts else float for name in names}


def _parameters(methods: dict[str, dict[str, Any]], key: str) -> Columns:
    return parameter_columns(key, list(methods.get(key, {}).values()))


def _of_cell(methods: dict[str, dict[str, Any]]) -> Columns:
    return {"power_dbm": float} | RUN | {"algorithm_name": str} | _parameters(methods, "algorithm")


def _of_rule(methods: dict[str, dict[str, Any]]) -> Columns:
    return _of_cell(methods) | {"fairness_name": str} | _parameters(methods, "fairness")


def _of_channel(methods: dict[str, dict[str, Any]]) -> Columns:
    columns: Columns = dict.fromkeys(CHANNEL, float)
    columns |= dict.fromkeys((*SIZES, "sites", "samples"), int)
    for key in METHODS:
        columns |= _parameters(methods, key)
    return columns


def key_columns(methods: dict[str, dict[str, Any]]) -> Columns:
    """The columns of a table of trials that follow from its keys."""
    return _of_rule(methods) | _of_channel(methods) | {"repeated": bool}


def of_stream_trials(of_trials: Iterable[str], plan: dict[str, Any]) -> list[str]:
    """The columns of `stream_trials`, which is a view of the table `trials`."""
    following = key_columns(plan["methods"])
    return [*KEYS, "trial", *STREAM, *SINRS, *(name for name in of_trials if name in following)]


def tables(
    systems: list[System], methods: dict[str, dict[str, Any]] | None = None
) -> dict[str, Columns]:
    """`methods` describes the study's methods, by the key that they stand under."""
    described = methods or {}

    def floats(*names: str) -> Columns:
        return dict.fromkeys(names, float)

    def means(*names: str) -> Columns:
        found: Columns = {}
        for name in names:
            found |= floats(name, f"{name}_se")
            if name not in SHARES:
                found[f"{name}_unreliable"] = bool
        return found

    def ints(*names: str) -> Columns:
        return dict.fromkeys(names, int)

    metrics = described.get("metrics", {}).values()
    own = [each["column"] for each in metrics]
    by_trial = [*BY_TRIAL, *own, *(name for x in metrics for name in x.get("over_users", ()))]
    counts = floats(*(f"{x['column']}_trials" for x in metrics if x.get("is_users")))
    measures = means(*by_trial) | counts
    status = floats(*STATUS) | ints("iterations", "fairness_rounds")
    status |= dict.fromkeys(("converged", "fairness_converged", "failed"), bool)
    ber = ints("trials", "bits", "errors") | floats("ber", "ber_se", "ber_low", "ber_high")
    ber |= means("ber_model")
    ratio = means("sinr_ratio") | floats("sinr_ratio_low", "sinr_ratio_high")
    traces = floats(*trace_columns(systems), *own) | ints("trial", "step", "round")
    times = floats("beamforming_seconds", "rule_seconds", "seconds_per_trial")
    job = ints("first_trial", "trials") | floats("seconds", "beamforming_seconds")
    job |= {"inputs_digest": str, "inputs_projection": float, "shard": str}
    job |= dict.fromkeys(ORIGIN, str) | {"dirty": bool}

    # What follows from the keys comes last.
    of_cell, of_rule = _of_cell(described), _of_rule(described)
    of_means = _of_channel(described) | of_rule
    of_trials = key_columns(described)
    return {
        "summary": KEYS | ints("trials") | measures | ratio | means(*STATUS) | of_means,
        "streams": KEYS | STREAM | means(*BY_STREAM) | of_means,
        "ber": KEYS | CURVE | STREAM | ber | of_means,
        "ber_summary": KEYS | CURVE | ber | floats("errors_std") | of_means,
        "trials": KEYS
        | ints("trial")
        | status
        | floats(*by_trial, *_sinr_columns(systems))
        | of_trials,
        "errors": KEYS | CURVE | ints("trial") | STREAM | ints("errors") | of_trials,
        "traces": KEYS | traces | of_rule,
        "jobs": CELL | job | of_cell,
        "users": KEYS | ints("user") | means(*BY_USER, *own) | counts | of_means,
        "user_trials": KEYS | ints("trial", "user") | floats(*BY_USER, *own) | of_trials,
        "timing": KEYS | ints("trials") | times | of_means,
        "glossary": dict.fromkeys(("table_name", "column_name", "unit", "meaning"), str) | RUN,
    }


TABLES = {
    "summary": "One row for each combination of the keys, with means over its trials.",
    "streams": "One row for each combination of the keys, user and stream.",
    "users": "One row for each combination of the keys and user.",
    "ber": "Bit errors by keys, modulation, detector, interference, user and stream.",
    "ber_summary": "Bit errors of all streams together.",
    "trials": "One row for each trial. Empty under `save_trials: false`.",
    "user_trials": "One row for each trial and user. Empty under `save_trials: false`.",
    "errors": "One row for each trial and stream that had bit errors. Error-free trials are left "
    "out, so a mean of this table is too high. Empty under `save_trials: false`.",
    "traces": "One row for each step of the first `trace` trials. Rows of the rule `none` are the "
    "algorithm's iterations, and those of another rule are its steps.",
    "timing": "Processor time for each combination of the keys.",
    "jobs": "One row for each shard. A range of trials has several if parts were added later.",
    "glossary": "One row for each column of each table.",
}

# What tells rows apart.
SETTINGS = {
    "study": Term("study", "", "The study file's name without its suffix."),
    "seed": Term("seed", "", "The seed of every random draw."),
    "experiment": Term("experiment", "", "The experiment's name in the study."),
    "system": Term("system", "", "`(MxN,d)^K`: K users, M transmit and N receive antennas, d "
                   "streams. `(Mx(N,d)^K)^C`: C transmitters with K users each."),
    "channel": Term("channel", "", "The channel's model or file, with its parameters."),
    "snr_db": Term("SNR", "dB", "A transmitter's power budget over the noise power."),
    "power_dbm": Term("transmit power", "dBm", "A transmitter's budget, if the study gave it so."),
    "algorithm": Term("algorithm", "", "The beamforming algorithm, with its parameters."),
    "algorithm_name": Term("algorithm", "", "The algorithm without its parameters."),
    "stop": Term("stop", "", "When the algorithm ends."),
    "starts": Term("starts", "", "Random starts, of which the best is kept."),
    "link": Term("link", "", "`down` if the arrays transmit, and `up` if the users do."),
    "weights": Term("weights", "", "The users' weights, or `equal` if all are 1."),
    "fairness": Term("fairness rule", "", "The rule applied to the algorithm's design."),
    "fairness_name": Term("fairness rule", "", "The rule without its parameters."),
    "modulation": Term("modulation", "", "The Gray-mapped constellation."),
    "detector": Term("detector", "", "How a receiver decides."),
    "interference": Term("interference", "", "Whether other users' signals reach the receiver."),
    "user": Term("user", "", "The user, counted from 1."),
    "stream": Term("stream", "", "The user's stream, counted from 1."),
    "repeated": Term("repeated", "", "Whether an earlier experiment has kept the same trial of the "
                     "same point. Leave these rows out when you pool experiments."),
    **CHANNEL,
    "sites": Term("sites", "", "A transmitter's groups of antennas with budgets of their own."),
    "samples": Term("samples", "", "The channels of each trial, which share its drop."),
    "users": Term("users", "", "The number of users."),
    "transmitters": Term("transmitters", "", "The number of transmitters."),
    "tx_antennas": Term("transmit antennas", "", "The most antennas of a transmitter."),
    "rx_antennas": Term("receive antennas", "", "The most antennas of a user."),
    "user_streams": Term("streams per user", "", "The most streams of a user."),
}  # fmt: skip


def _terms(*groups: dict[str, Declared]) -> dict[str, Term]:
    return {name: each.term for group in groups for name, each in group.items()}


# Of one trial. In tables without a column `trial`, these are means over the trials.
MEASURES = _terms(BY_TRIAL, BY_STREAM, BY_USER)
STATES = _terms(STATUS)  # the same, but their means count failed trials too

OTHERS = {
    "trials": Term("trials", "", "The number of trials, failed ones included."),
    "trial": Term("trial", "", "The trial, counted from 0. Within a system and a channel, equal "
                  "numbers mean equal draws."),
    "sinr_ratio": Term("SINR ratio", "linear", "A user's highest over its lowest mean `sinr`, "
                       "averaged over users. It can be 1 although every trial is unfair: read it "
                       "beside `sinr_spread_db`.", "low"),
    "sinr_ratio_low": Term("lower bound of the SINR ratio", "linear", "The lower end of the 95% "
                           "interval of `sinr_ratio`, which noise can only raise."),
    "sinr_ratio_high": Term("upper bound of the SINR ratio", "linear", "The upper end of the 95% "
                            "interval of `sinr_ratio`."),
    "bits": Term("bits", "", "The bits sent in all trials."),
    "errors": Term("bit errors", "", "The wrong bits in all trials.", "low"),
    "ber": Term("bit error rate", "", "`errors` over `bits`.", "low"),
    "ber_low": Term("lower bound of the BER", "", "The lower end of the 95% interval of `ber`."),
    "ber_high": Term("upper bound of the BER", "", "The upper end of the 95% interval of `ber`. "
                     "Without errors, this is all that is known."),
    "ber_model": Term("modelled bit error rate", "", "The BER that a sum of Q-functions predicts "
                      "on the same channels. Only for the detector `hard`.", "low"),
    "errors_std": Term("spread of the streams' errors", "bit errors", "The standard deviation of "
                       "the streams' error totals. Compare it only at equal `trials`.", "low"),
    "step": Term("iteration", "", "The iteration or the rule's step. 0 is the start, and the "
                 "first 100,000 are kept."),
    "round": Term("round", "", "The rule's round that the step belongs to."),
    "contraction": Term("contraction constant", "", "For `dpca`, the maximum norm of the matrix "
                        "of its power update."),
    "spectral_radius": Term("spectral radius", "", "For `dpca`, that matrix's spectral radius."),
    "seconds": Term("time", "s", "The processor time of the shard."),
    "beamforming_seconds": Term("time of the algorithm", "s", "The algorithm's processor time "
                                "for all trials, without compiling.", "low"),
    "rule_seconds": Term("time of the rule", "s", "The same for the fairness rule.", "low"),
    "seconds_per_trial": Term("time per trial", "s", "The processor time of the algorithm and the "
                              "rule for one trial. It depends on the machine and its load.", "low"),
    "first_trial": Term("first trial", "", "The shard's first trial."),
    "inputs_digest": Term("digest of the inputs", "", "A checksum of the channels and starts."),
    "inputs_projection": Term("projection of the inputs", "", "A weighted sum of the channels' "
                              "values. Unlike the checksum, it ignores rounding."),
    "shard": Term("shard", "", "The shard's path in the results folder."),
    "finished": Term("finished", "UTC", "When the shard was finished."),
    "host": Term("host", "", "The machine that made the shard."),
    "processor": Term("processor", "", "That machine's processor."),
    "version": Term("version", "", "The version of fairstream that made the shard."),
    "commit": Term("commit", "", "The Git commit of the repository that held the study, if any."),
    "dirty": Term("dirty", "", "Whether that repository had uncommitted changes."),
    "table_name": Term("table", "", "The table."),
    "column_name": Term("column", "", "The column."),
    "unit": Term("unit", "", "Its unit, if it has one. The noise power is 1."),
    "meaning": Term("meaning", "", "What it holds."),
}  # fmt: skip

# Where a name means something else in one table.
IN_TABLE = {
    **{("streams", name): term for name, term in _terms(BY_STREAM).items()},
    ("errors", "errors"): Term("bit errors", "", "The wrong bits of this stream in this trial. "
                               "Error-free trials are left out, so avg(errors) is too high: divide "
                               "sum(errors) by `trials` of the table `ber`.", "low"),
}  # fmt: skip
