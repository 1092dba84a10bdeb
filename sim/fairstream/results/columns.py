"""The columns of each table. Their names are a promise: add to them, never rename."""

import numpy as np

from fairstream.channels.channel import Channel
from fairstream.model.system import System
from fairstream.simulation import trace
from fairstream.simulation.samples import BY_STREAM, QUALITY, SINRS, STATUS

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


def channel_numbers(channel: Channel) -> dict[str, float]:
    """The parameters, to plot against. A matrix of gains shows as its mean in dB."""
    return {name: float(np.mean(getattr(channel, name) or 0)) for name in CHANNEL}


def stream_columns(prefix: str, systems: list[System]) -> list[str]:
    """`prefix_user_stream` for every stream of any of the systems."""
    streams = {(k + 1, l + 1) for system in systems for k, l in np.argwhere(system.stream_mask)}
    return [f"{prefix}_{k}_{l}" for k, l in sorted(streams)]


def trial_columns(systems: list[System]) -> list[str]:
    sinrs = (column for name in SINRS for column in stream_columns(name, systems))
    return ["trial", *STATUS, *QUALITY, *sinrs]


def trace_columns(systems: list[System]) -> list[str]:
    return [*trace.COLUMNS, *stream_columns("power", systems)]


def tables(systems: list[System]) -> dict[str, Columns]:
    def floats(*names: str) -> Columns:
        return dict.fromkeys(names, float)

    def means(*names: str) -> Columns:
        return floats(*(name + suffix for name in names for suffix in ("", "_se")))

    def ints(*names: str) -> Columns:
        return dict.fromkeys(names, int)

    ber = ints("trials", "bits", "errors") | means("ber") | floats("ber_low", "ber_high")
    ber |= means("ber_model")
    flags = dict.fromkeys(("converged", "fairness_converged", "failed"), bool)
    counters = ints("trial", "iterations", "fairness_rounds")
    parameters = floats(*CHANNEL)
    return {
        "summary": KEYS | ints("trials") | means(*QUALITY, "sinr_ratio", *STATUS) | parameters,
        "streams": KEYS | STREAM | means(*BY_STREAM) | parameters,
        "ber": KEYS | CURVE | STREAM | ber | parameters,
        "ber_summary": KEYS | CURVE | ber | floats("errors_std") | parameters,
        "trials": KEYS | floats(*trial_columns(systems)) | counters | flags,
        "errors": KEYS | CURVE | ints("trial") | STREAM | ints("errors"),
        "traces": KEYS | floats(*trace_columns(systems)) | ints("trial", "step", "round"),
        "jobs": CELL
        | ints("first_trial", "trials")
        | floats("seconds", "beamforming_seconds")
        | {"inputs_digest": str, "shard": str},
    }
