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
    antennas = np.array([user.N for user in system.users])
    energies = length * _powers(setting, snr_db, power_dbm) / antennas
    slots = _Slots(draw.drops(), energies, length, is_random=assign == "random")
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
    noise = draw.drawing_for("pilots").normal(C, slots.pilots, 1, system.M)
    errors = np.zeros((trials, C, groups, K, system.N, size, size), complex)
    for c in range(C):
        scattered = H[:, :, c] if mean is None else H[:, :, c] - mean[:, :, c]
        R = toeplitz(lags[:, c])
        if size > 1 and not system.has_equal_users:
            has_antenna = system.channel_mask[0, c, 0]
            R = R * (has_antenna[:, None] & has_antenna)
        estimate[:, :, c] += slots.estimate(draw, scattered, noise[:, c], R, errors[:, c])
    estimate *= system.channel_mask
    one_antenna = np.eye(system.N)[:, :, None] * np.eye(system.N)[:, None]
    covariance = Covariance(one_antenna[None, None, None, None], errors)
    return Knowledge(estimate, estimate, covariance, 1 - length / coherence if coherence else 1)


def _lags(statistics: Statistics, model: Method) -> np.ndarray:
    """[trial, transmitter, array, user, lag]: the first column of each user antenna's R."""
    user_side, lags = statistics.spatial(model)
    power = np.moveaxis(statistics.scattered_power, 1, 3)[..., None]
    return power * (user_side[..., 0, :1].real * lags).sum(4).astype(complex)


class _Slots:
    """The users' antennas as [trial, pilot, place], in the order in which they get their pilots."""

    def __init__(self, drops: Draw, energies: np.ndarray, length: int, is_random: bool) -> None:
        system, trials = drops.system, len(drops.trials)
        user, antenna = np.nonzero(system.receiver_mask[..., 0])
        order = np.tile(np.arange(len(user)), (trials, 1))
        if is_random:
            keys = system.transmitter + drops.drawing_for("pilot order").uniform(system.K)
            order = np.argsort(keys[:, user], axis=1, kind="stable")
        self.pilots = min(length, len(user))
        places = np.arange(-(-len(user) // self.pilots) * self.pilots).reshape(-1, self.pilots).T
        self.is_used = places < len(user)
        order = order[:, places % len(user)]
        self.user, self.antenna = user[order], antenna[order]
        self.trial = np.broadcast_to(np.arange(trials)[:, None, None], order.shape)
        self.energy = energies[self.user] * self.is_used

    def estimate(
        self,
        draw: Draw,
        scattered: np.ndarray,
        noise: np.ndarray,
        R: np.ndarray,
        errors: np.ndarray,
    ) -> np.ndarray:
        """At one transmitter, whose R is [trial, group, user, size, size]. It fills `errors`."""
        (trials, groups, _, size, _), places = R.shape, self.user.shape[-1]
        rows = self.trial, slice(None), self.user, self.antenna
        amplitude = np.sqrt(self.energy)[..., None, None]

        # These have the axes [trial, pilot, group, …], and a sample's blocks as rows.
        heard = (amplitude * draw.by_trial(scattered)[rows]).sum(2)
        heard += draw.by_trial(noise[:, :, 0]).swapaxes(1, 2)
        heard = heard.reshape(trials, self.pilots, draw.samples, groups, -1, size).swapaxes(2, 3)
        R = R[self.trial, :, self.user].swapaxes(2, 3)
        energy = self.energy[:, :, None, :, None, None]
        Psi = np.eye(size) + (energy * R).sum(3)
        side_by_side = R.reshape(*R.shape[:3], places * size, size).conj().mT
        solved = np.linalg.solve(Psi, side_by_side).reshape(*Psi.shape[:-1], places, size)
        weights = solved.swapaxes(3, 4)  # Ψ⁻¹ R, by place

        used = np.broadcast_to(self.is_used, self.user.shape)
        owners = self.trial[used], slice(None), self.user[used], self.antenna[used]
        errors[owners] = (R - energy * (R @ weights)).swapaxes(2, 3)[used]
        found = heard.reshape(*heard.shape[:3], 1, -1, size) @ weights * np.sqrt(energy)
        found = found.reshape(*found.shape[:4], draw.samples, -1).transpose(0, 1, 3, 4, 2, 5)
        estimate = np.zeros_like(scattered)
        draw.by_trial(estimate)[owners] = found[used].reshape(-1, draw.samples, scattered.shape[-1])
        return estimate
