"""MMSE estimates from orthogonal pilots. Users who share a pilot contaminate each other."""

from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np

from fairstream import limits
from fairstream.channels.keys import Channel
from fairstream.channels.knowledge import Estimating
from fairstream.channels.statistics import Statistics, toeplitz
from fairstream.errors import FairstreamError
from fairstream.model.covariance import Covariance
from fairstream.model.problem import Draw, Knowledge
from fairstream.model.setting import Setting
from fairstream.model.system import System
from fairstream.plugins.parameters import Between
from fairstream.plugins.record import Method, declares

_LOUDEST_DB = 140  # beyond this, rounding in Ψ hides the noise


@dataclass(frozen=True)
class _Pilots(Estimating):
    def require(self, method: Method, channel: Channel, setting: Setting) -> None:
        values, N = method.values, setting.system.downlink.N
        _powers(setting, values["snr_db"], values["power_dbm"])
        if not channel.has_statistics:
            raise FairstreamError(
                "pilots needs the channel's statistics, and those of "
                f"{channel.file or channel.model} are unknown. Write your own estimator."
            )
        if N > 1 and (channel.rx_correlation or str(channel.model).startswith("multipath")):
            cause = "rx_correlation" if channel.rx_correlation else "multipath"
            raise FairstreamError(
                f"pilots needs a user's antennas to be uncorrelated, so it cannot go with {cause}"
            )
        if values["length"] < N:
            raise FairstreamError(
                f"each of a user's {N} antennas sends another pilot, so {method} is too short"
            )
        if values["coherence"] is not None and values["coherence"] <= values["length"]:
            raise FairstreamError(f"{method} leaves no time for data: coherence must exceed length")

    def run(
        self,
        method: Method,
        H: np.ndarray,
        statistics: Statistics,
        model: Method,
        setting: Setting,
    ) -> Knowledge:
        return method(H, statistics, model, setting)


def _powers(setting: Setting, snr_db: float | None, power_dbm: float | None) -> np.ndarray:
    """[user]: of each pilot symbol, over the noise."""
    if snr_db is not None and power_dbm is not None:
        raise FairstreamError("pilots takes either snr_db or power_dbm")
    if power_dbm is not None:
        snr_db = power_dbm - setting.required_noise_dbm("pilots(power_dbm=…)")
    if snr_db is None and setting.system.is_uplink:
        return setting.budgets
    if snr_db is None:
        raise FairstreamError(
            "in a downlink, pilots needs the users' power: give snr_db or power_dbm"
        )
    return np.full(setting.system.K, 10 ** (snr_db / 10))


def _needs_noise_dbm(method: Method, system: System) -> bool:
    return method.values["power_dbm"] is not None


@declares("estimator", _Pilots(), needs_noise_dbm=_needs_noise_dbm)
def pilots(
    H: np.ndarray,
    statistics: Statistics,
    model: Method,
    setting: Setting,
    *,
    length: Annotated[int, Between(1, 10**6)],
    snr_db: Annotated[float | None, Between(limits.LOWEST_SNR_DB, limits.HIGHEST_SNR_DB)] = None,
    power_dbm: Annotated[float | None, Between(-300, 300)] = None,
    coherence: Annotated[int | None, Between(2, 10**9)] = None,
    assign: Literal["in_order", "random"] = "in_order",
) -> Knowledge:
    """ĥ = E[h | y], with y = Σ √(ρ length) h + n over the user antennas that send one pilot."""
    draw, system = statistics.draw, statistics.draw.system
    energies = length * _powers(setting, snr_db, power_dbm) / [user.N for user in system.users]
    lags = _lags(statistics, model)
    trials, C, groups, K, size = lags.shape
    if (entries := C * groups * K * system.N * size**2) > limits.COVARIANCE_ENTRIES:
        raise FairstreamError(
            f"the errors of pilots in {system} have a covariance of {entries:,} entries, and the "
            f"limit is {limits.COVARIANCE_ENTRIES:,}"
        )
    if (lags[..., 0].real * energies).max(initial=0) * size > 10 ** (_LOUDEST_DB / 10):
        raise FairstreamError(
            f"a pilot arrives over {_LOUDEST_DB} dB above the noise, which is beyond the precision "
            "of its estimate. Check the powers and gains, or leave out the estimator."
        )

    mean = statistics.mean() if statistics.channel.rician_k else None
    estimate = np.zeros_like(H) if mean is None else mean.copy()
    users, antennas = _in_order(draw.drops(), is_random=assign == "random")
    used, trial = min(length, users.shape[1]), np.arange(trials)[:, None]
    scattered = draw.by_trial(H if mean is None else H - mean)
    noise = draw.by_trial(draw.drawing_for("pilots").normal(C, used, 1, system.M))
    errors = np.zeros((trials, C, groups, K, system.N, size, size), complex)
    for c, pilot in np.ndindex(C, used):
        user, antenna = users[:, pilot::used], antennas[:, pilot::used]
        R = toeplitz(lags[trial, c, :, user]).copy()
        if size == system.M and not system.has_equal_users:  # an array may have fewer antennas
            has_antenna = system.channel_mask[0, c, 0]
            R = R * (has_antenna[:, None] & has_antenna)
        rows, amplitudes = np.s_[trial, :, user, c, antenna], np.sqrt(energies[user])
        heard = (amplitudes[..., None, None] * scattered[rows]).sum(1) + noise[:, :, c, pilot, 0]
        found, errors[trial, c, :, user, antenna] = _estimates(heard, amplitudes, R)
        draw.by_trial(estimate)[rows] += found
    estimate *= system.channel_mask
    one_antenna = np.eye(system.N)[:, :, None] * np.eye(system.N)[:, None]
    covariance = Covariance(one_antenna[None, None, None, None], errors)
    return Knowledge(estimate, estimate, covariance, 1 - length / coherence if coherence else 1)


def _lags(statistics: Statistics, model: Method) -> np.ndarray:
    """[trial, transmitter, array, user, lag]: the first column of each user antenna's R."""
    user_side, lags = statistics.spatial(model)
    power = np.moveaxis(statistics.scattered_power, 1, 3)[..., None]
    return power * (user_side[..., 0, :1].real * lags).sum(4).astype(complex)


def _in_order(drops: Draw, is_random: bool) -> tuple[np.ndarray, np.ndarray]:
    """[trial, place]: the users and their antennas, in the order in which they get their pilots."""
    system = drops.system
    user, antenna = np.nonzero(system.receiver_mask[..., 0])
    order = np.tile(np.arange(len(user)), (len(drops.trials), 1))
    if is_random:
        keys = system.transmitter + drops.drawing_for("pilot order").uniform(system.K)
        order = np.argsort(keys[:, user], axis=1, kind="stable")
    return user[order], antenna[order]


def _estimates(
    heard: np.ndarray, amplitudes: np.ndarray, R: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Of the senders of one pilot: their rows [trial, sender, sample, M], and the errors' R.

    `heard` is [trial, sample, M], and R [trial, sender, group, size, size].
    """
    (trials, senders, groups, size, _), samples = R.shape, heard.shape[1]
    amplitudes = amplitudes[..., None, None, None]
    Psi = np.eye(size) + (amplitudes**2 * R).sum(1, keepdims=True)
    whitener = np.linalg.inv(np.linalg.cholesky(Psi))
    G = (amplitudes * whitener) @ R
    blocks = heard.reshape(trials, samples, groups, -1).swapaxes(1, 2)
    found = blocks.reshape(trials, 1, groups, -1, size) @ whitener.conj().mT @ G
    found = found.reshape(trials, senders, groups, samples, -1).swapaxes(2, 3)
    return found.reshape(trials, senders, samples, -1), R - G.conj().mT @ G
