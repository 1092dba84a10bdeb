"""The inputs of some trials. Each channel key changes the same numbers, so sweeps are paired."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from fairstream.channels.forms import Fading, loss_db, place
from fairstream.errors import FairstreamError
from fairstream.model.problem import Draw, NamedArrays, Problem
from fairstream.model.random_numbers import gaussian, random_starts, uniform
from fairstream.model.setting import Setting
from fairstream.model.system import System
from fairstream.plugins.catalogue import resolve
from fairstream.plugins.record import Method
from fairstream.values import spell

# The keys that name a method: its role, and the one that is meant if none is named.
METHODS = {
    "model": ("channel", "rayleigh"),
    "layout": ("layout", None),
    "path_loss": ("path_loss", "log_distance"),
}

Loader = Callable[[str, str], Method]  # from a role and a key


def _column(label: str, unit: str, meaning: str, default: Any = 0.0) -> Any:
    """A key that is also a column of the results, to plot against."""
    return field(default=default, metadata={"column": (label, unit, meaning)})


@dataclass(frozen=True, kw_only=True)
class Channel:
    """Where channels come from. The defaults are i.i.d. Rayleigh fading, known perfectly.

    >>> str(Channel()), str(Channel(rician_k=5, csi_error=0.01))
    ('rayleigh', 'rician_k=5,csi_error=0.01')
    """

    file: str | None = None  # as typed in the study
    variable: str | tuple[str, ...] | None = None  # two are the real and imaginary parts
    axes: str | None = None
    values: str | None = None  # amplitude, power or db
    allow_zeros: bool = False  # the file's trials of zeros are meant
    rician_k: float = _column("Rician factor", "", "Line-of-sight over scattered power, linear.")
    tx_correlation: float = _column(
        "transmit correlation", "", "Of neighbouring transmit antennas."
    )
    rx_correlation: float = _column("receive correlation", "", "Of neighbouring receive antennas.")
    gain_db: tuple[tuple[float, ...], ...] | None = _column(  # [user][transmitter]
        "mean link gain", "dB", "The mean of the study's matrix of link gains.", default=None
    )
    cross_gain_db: float = _column("cross gain", "dB", "The gain of every interfering link.")
    csi_error: float = _column(
        "CSI error", "", "The share of the channel estimate's power that is error."
    )
    model: str | None = None
    layout: str | None = None
    path_loss: str | None = None
    shadowing_db: float = _column("shadowing", "dB", "The deviation of log-normal shadowing.")
    direct_gain_db: float = _column("direct gain", "dB", "The gain of each user's own link.")
    estimate: str | None = None  # a second file, laid out as the first
    side: tuple[tuple[str, str], ...] = ()  # names, each with its file
    sites: int | str | None = None  # of each transmitter; None for one
    conjugate: bool = False  # the files were written for y = hᴴ x

    def __post_init__(self) -> None:
        if isinstance(self.variable, list):  # as JSON gives it back
            object.__setattr__(self, "variable", tuple(self.variable))
        object.__setattr__(self, "side", tuple(sorted(dict(self.side).items())))
        if self.sites == 1:
            object.__setattr__(self, "sites", None)
        for key, (_, default) in METHODS.items():
            if getattr(self, key) == default:
                object.__setattr__(self, key, None)

    def method_keys(self) -> dict[str, str]:
        used = ["model", "layout", "path_loss"] if self.layout else ["model"]
        return {key: getattr(self, key) or str(METHODS[key][1]) for key in used}

    def methods(self, load: Loader | None = None) -> dict[str, Method]:
        """By key. Where they come straight from a study, the keys carry their methods."""
        found = {}
        for key, text in self.method_keys().items():
            role = METHODS[key][0]
            found[key] = load(role, text) if load else resolve(role, getattr(text, "method", text))
        return found

    def further_files(self) -> list[str]:
        return [*filter(None, [self.estimate]), *dict(self.side).values()]

    def __str__(self) -> str:
        values = ((field.name, getattr(self, field.name)) for field in fields(self))
        return ",".join(f"{name}={_text(value)}" for name, value in values if value) or "rayleigh"


def _text(value: str | float | tuple) -> str:
    if isinstance(value, tuple):
        return f"[{' '.join(map(_text, value))}]"
    if isinstance(value, bool):
        return str(value).lower()
    return str(value) if isinstance(value, str) else spell(value)


def fade(
    channel: Channel,
    model: Method[Fading],
    draw: Draw,
    gain_db: np.ndarray,
    measured: dict[str, np.ndarray] | None = None,
) -> dict[str, np.ndarray]:
    """The model's or the files' arrays. The channel's keys have acted on H and on its estimate."""
    system = draw.system

    def correlated(W: np.ndarray) -> np.ndarray:
        _correlate(W.swapaxes(0, -1), channel.tx_correlation)
        _correlate(W.swapaxes(0, -2), channel.rx_correlation)
        return W

    def finished(H: np.ndarray) -> np.ndarray:
        if K := channel.rician_k:
            H = math.sqrt(K / (K + 1)) * _line_of_sight(draw) + H / math.sqrt(K + 1)
        if gain_db.any():
            amplitudes = 10 ** (gain_db / 20)
            if (sites := gain_db.shape[-1]) > 1:
                amplitudes = amplitudes.repeat(system.M // sites, -1)
            H = H * amplitudes[..., None, :]
        return H if system.has_equal_users else np.where(system.channel_mask, H, 0)

    arrays = dict(measured or model.solver.run(model, draw))
    scattered = correlated(arrays["H"])
    arrays["H"] = finished(scattered)
    if "estimate" in arrays:
        if channel.csi_error:
            raise FairstreamError(f"{model.name} gives an estimate, so it cannot go with csi_error")
        arrays["estimate"] = finished(correlated(arrays["estimate"]))
    elif e := channel.csi_error:
        error = correlated(gaussian(draw.seed, "estimate", system, draw.span, system.channel_shape))
        arrays["error_variance"] = np.full(error.shape[:3], e)
        if measured or not model.solver.is_standard:
            rms = _link_rms(scattered * system.channel_mask, system)
            error *= rms
            arrays["error_variance"] *= rms[..., 0, 0] ** 2
        estimate = math.sqrt(1 - e) * scattered + math.sqrt(e) * error
        arrays["estimate"] = finished(estimate)
        if channel.rician_k:
            arrays["H_mean"] = finished(math.sqrt(1 - e) * estimate)
    if "error_variance" in arrays:
        gains = 10 ** (gain_db / 10) / (channel.rician_k + 1)
        arrays["error_variance"] = _without_single_site(arrays["error_variance"][..., None] * gains)
    return arrays


def _correlate(W: np.ndarray, rho: float) -> None:
    """Give the first axis the correlation ρ^|i − j|, in place."""
    if rho:
        for i in range(1, len(W)):
            W[i] = rho * W[i - 1] + math.sqrt(1 - rho**2) * W[i]


def _line_of_sight(draw: Draw) -> np.ndarray:
    """A plane wave between half-wavelength linear arrays, at random angles and phase."""
    system = draw.system
    turns = uniform(draw.seed, "angles", system, draw.span, (system.K, system.C, 3, 1, 1))
    arrival, departure, phase = np.moveaxis(2 * np.pi * turns, 3, 0)
    n, m = np.ogrid[: system.N, : system.M]
    return np.exp(1j * (phase + np.pi * (n * np.sin(arrival) - m * np.sin(departure))))


def _link_rms(H: np.ndarray, system: System) -> np.ndarray:
    energy = (H.real**2 + H.imag**2).sum((-2, -1), keepdims=True)
    return np.sqrt(energy / system.channel_mask.sum((-2, -1), keepdims=True))


def gains_db(
    channel: Channel, methods: dict[str, Method], draw: Draw
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """[user, transmitter, site] after an axis of trials if they differ, and positions by name.

    The axis of sites has the length 1 where they stand together.
    """
    system, positions = draw.system, {}
    by_kind = np.where(system.direct_mask, channel.direct_gain_db, channel.cross_gain_db)
    gain_db = np.add(channel.gain_db or 0, by_kind)[..., None]
    shape = system.direct_mask.shape
    if channel.layout:
        places = place(methods["layout"], draw)
        loss = loss_db(methods["path_loss"], draw, places.distances)
        shape = places.distances.shape[1:]
        gain_db = gain_db - _with_sites(loss)
        positions = {"transmitter_positions": places.transmitters, "user_positions": places.users}
    if channel.shadowing_db:
        normal = gaussian(draw.seed, "shadowing", system, draw.span, shape)
        gain_db = gain_db + channel.shadowing_db * math.sqrt(2) * _with_sites(normal.real)
    return gain_db, positions


def _with_sites(by_link: np.ndarray) -> np.ndarray:
    return by_link[..., None] if by_link.ndim == 3 else by_link


def _without_single_site(by_link: np.ndarray) -> np.ndarray:
    return by_link[..., 0] if by_link.shape[-1] == 1 else by_link


@dataclass(frozen=True)
class Inputs:
    H: np.ndarray
    estimate: np.ndarray  # what the design sees
    U0: np.ndarray  # [start, trial, user, M, stream]
    side: dict[str, np.ndarray] = field(default_factory=dict)
    error_variance: np.ndarray | None = None  # [trial, user, transmitter], and maybe by site
    mean: np.ndarray | None = None  # of H given the estimate, where it is no multiple of that


def draw_inputs(
    draw: Draw,
    channel: Channel,
    starts: int,
    load: Loader | None = None,
    measured: dict[str, np.ndarray] | None = None,
) -> Inputs:
    methods = channel.methods(load)
    draw.sites = Setting.checked(draw.system, 0, sites=channel.sites).sites
    gain_db, side = gains_db(channel, methods, draw)
    arrays = fade(channel, methods["model"], draw, gain_db, measured)
    H = arrays.pop("H")
    estimate, error_variance = arrays.pop("estimate", H), arrays.pop("error_variance", None)
    mean = arrays.pop("H_mean", None)
    if channel.layout:
        side["gains"] = _without_single_site(10 ** (gain_db / 10))
    if clashes := sorted(side.keys() & arrays.keys()):
        raise FairstreamError(
            f"{channel.file or methods['model'].name} gives the side array {clashes[0]}, and so "
            "does the layout. Rename it."
        )
    U0 = random_starts(draw.system, draw.seed, draw.span, starts)
    return Inputs(H, estimate, U0, side | arrays, error_variance, mean)


class Block:
    """Some trials under one setting: the problem as it is, and as a design sees it."""

    def __init__(
        self,
        inputs: Inputs,
        trials: range,
        setting: Setting,
        seed: int,
        channel: Channel,
        load: Loader | None = None,
    ) -> None:
        def effective(problem: Problem, arrays: NamedArrays) -> np.ndarray:
            model = channel.methods(load)["model"]
            return model.solver.changed_by(model, problem, arrays)

        mean = inputs.mean
        if mean is None and inputs.estimate is not inputs.H:
            mean = math.sqrt(1 - channel.csi_error) * inputs.estimate

        def problem(H: np.ndarray) -> Problem:
            made = Problem(
                H,
                setting,
                seed=seed,
                first_trial=trials.start,
                csi_error=channel.csi_error,
                side=inputs.side,
                mean=mean,
                variance=inputs.error_variance,
                effective=effective if channel.model else None,
            )
            return made.starting_from(inputs.U0[0], 0)

        self.trials, self.U0, self.true = trials, inputs.U0, problem(inputs.H)
        self.seen = self.true if inputs.estimate is inputs.H else problem(inputs.estimate)
