"""The columns of each table. Their names are a promise: add to them, never rename."""

from typing import Any

import numpy as np

from fairstream.channels.channel import Channel
from fairstream.model.system import System
from fairstream.simulation import trace
from fairstream.simulation.samples import BY_STREAM, BY_USER, NETWORK, QUALITY, SINRS, STATUS

Columns = dict[str, type]

CELL: Columns = {
    "experiment": str,
    "system": str,
    "channel": str,
    "snr_db": float,
    "algorithm": str,
    "stop": str,
    "starts": int,
}
KEYS = CELL | {"fairness": str}
CURVE: Columns = {"modulation": str, "detector": str, "interference": bool}
STREAM: Columns = {"user": int, "stream": int}
CHANNEL = ("rician_k", "tx_correlation", "rx_correlation", "gain_db", "cross_gain_db", "csi_error")
RUN: Columns = {"study": str, "seed": np.uint64}
ORIGIN = ("finished", "host", "processor", "version", "commit")
GAINS = ("shadowing_db", "direct_gain_db")
SIZES = {
    "users": "K",
    "transmitters": "C",
    "tx_antennas": "M",
    "rx_antennas": "N",
    "user_streams": "d",
}


def channel_numbers(channel: Channel, system: System) -> dict[str, float]:
    """The parameters, to plot against. A matrix of gains shows as its mean in dB."""
    numbers = {name: float(np.mean(getattr(channel, name) or 0)) for name in (*CHANNEL, *GAINS)}
    return numbers | {name: getattr(system, size) for name, size in SIZES.items()}


def stream_columns(prefix: str, systems: list[System]) -> list[str]:
    """`prefix_user_stream` for every stream of any of the systems."""
    streams = {(k + 1, l + 1) for system in systems for k, l in np.argwhere(system.stream_mask)}
    return [f"{prefix}_{k}_{l}" for k, l in sorted(streams)]


def trial_columns(systems: list[System]) -> list[str]:
    sinrs = (column for name in SINRS for column in stream_columns(name, systems))
    return ["trial", *STATUS, *QUALITY, *sinrs, *NETWORK]


def trace_columns(systems: list[System]) -> list[str]:
    return [*trace.COLUMNS, *stream_columns("power", systems)]


def parameter_columns(key: str, described: list[dict[str, Any]]) -> Columns:
    """For the methods under a key, such as `algorithm`: a number where all of them have one."""
    texts = {
        name for each in described for name, x in each["settings"].items() if isinstance(x, str)
    }
    names = sorted({name for each in described for name in each["settings"]})
    return {f"{key}_{name}": str if name in texts else float for name in names}


def tables(
    systems: list[System], methods: dict[str, dict[str, Any]] | None = None
) -> dict[str, Columns]:
    """`methods` describes the study's methods, by the key that they stand under."""
    described = methods or {}

    def floats(*names: str) -> Columns:
        return dict.fromkeys(names, float)

    def means(*names: str) -> Columns:
        return floats(*(name + suffix for name in names for suffix in ("", "_se")))

    def ints(*names: str) -> Columns:
        return dict.fromkeys(names, int)

    def parameters(key: str) -> Columns:
        return parameter_columns(key, list(described.get(key, {}).values()))

    ber = ints("trials", "bits", "errors") | means("ber") | floats("ber_low", "ber_high")
    ber |= means("ber_model")
    flags = dict.fromkeys(("converged", "fairness_converged", "failed"), bool)
    counters = ints("trial", "iterations", "fairness_rounds")
    channel = floats(*CHANNEL, *GAINS) | ints(*SIZES)
    channel |= parameters("model") | parameters("layout") | parameters("path_loss")
    own = [each["column"] for each in described.get("metrics", {}).values()]
    summary = ints("trials") | means(*QUALITY, "sinr_ratio", *STATUS) | channel
    found = {
        "summary": KEYS | summary | means(*NETWORK, *own),
        "streams": KEYS | STREAM | means(*BY_STREAM) | channel,
        "ber": KEYS | CURVE | STREAM | ber | channel,
        "ber_summary": KEYS | CURVE | ber | floats("errors_std") | channel,
        "trials": KEYS | floats(*trial_columns(systems), *own) | counters | flags,
        "errors": KEYS | CURVE | ints("trial") | STREAM | ints("errors"),
        "traces": KEYS | floats(*trace_columns(systems)) | ints("trial", "step", "round"),
        "jobs": CELL
        | ints("first_trial", "trials")
        | floats("seconds", "beamforming_seconds")
        | {"inputs_digest": str, "shard": str}
        | dict.fromkeys(ORIGIN, str)
        | {"dirty": bool},
        "users": KEYS | ints("user") | means(*BY_USER) | channel,
        "user_trials": KEYS | ints("trial", "user") | floats(*BY_USER),
        "timing": KEYS
        | ints("trials")
        | floats("beamforming_seconds", "rule_seconds", "seconds_per_trial")
        | channel,
    }
    for columns in found.values():
        columns |= {"power_dbm": float} | RUN
        for key in "algorithm", "fairness":
            columns |= {f"{key}_name": str} | parameters(key) if key in columns else {}
    found["jobs"] |= floats("inputs_projection")
    return found | {
        "glossary": dict.fromkeys(("table_name", "column_name", "unit", "meaning"), str) | RUN
    }
