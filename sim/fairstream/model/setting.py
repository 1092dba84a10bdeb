"""What a network may spend and how much each user counts, and checks on users' arrays."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from fairstream import limits
from fairstream.errors import FairstreamError
from fairstream.model.system import LINKS, System, User
from fairstream.values import choice, count, number


def as_array(name: str, value: Any, axes: str, dtype: type = complex) -> np.ndarray:
    if np.ma.is_masked(value):
        raise FairstreamError(f"{name} has masked entries. Fill them, or leave those trials out.")
    kinds = "iufc" if dtype is complex else "iuf"
    if (array := np.asarray(value)).dtype.kind not in kinds:
        raise FairstreamError(f"{name} must hold {dtype.__name__} numbers, not {array.dtype}")
    if array.ndim != axes.count(",") + 1:
        raise FairstreamError(f"{name} must have the axes [{axes}], not the shape {array.shape}")
    return np.ascontiguousarray(array, dtype)


def as_channels(H: Any) -> np.ndarray:
    return as_array("H", H, "trial, rx, tx, N, M")


def as_precoders(name: str, value: Any) -> np.ndarray:
    return as_array(name, value, "trial, user, M, stream")


def require_shape(name: str, array: np.ndarray, shape: tuple[int, ...], system: System) -> None:
    if array.shape != shape:
        raise FairstreamError(
            f"{name} has the shape {array.shape}, but {shape[0]} trials of {system} need {shape}"
            + (". In an uplink, give it as fs.draw(…, link='up') does." if system.is_uplink else "")
        )


def require_finite(name: str, array: np.ndarray, energy: Any = None) -> None:
    """`energy` is the sum of squares, which clears all but a bad or a huge array."""
    energy = np.vdot(array, array) if energy is None else energy
    if not np.isfinite(energy) and not np.isfinite(array).all():
        place = np.argwhere(~np.isfinite(array))[0].tolist()
        raise FairstreamError(f"{name}{place} is not finite (trial {place[0]})")


def system_of(H: np.ndarray, streams: int, given: System | str | None, link: Any = None) -> System:
    """As given, or else read from the shapes as equal users with a transmitter each."""
    if given:
        return System.parse(given).on(link) if link else System.parse(given)
    if link and choice("link", link, LINKS) == "up":
        return system_of(H.transpose(0, 2, 1, 4, 3), streams, None).uplink
    _, K, C, N, M = H.shape
    if K != C:
        raise FairstreamError(f"H has {K} users and {C} transmitters: give system=")
    # Users that lack their last antenna in every trial, while others have it, are unequal.
    if not H[:1].all():
        for has_last in H[..., -1, :].any((0, 2, 3)), H[..., -1].any((0, 1, 3)):
            if has_last.any() and not has_last.all():
                raise FairstreamError("H looks padded with zeros for unequal users: give system=")
    return System((User(M, N, streams),) * K)


SLACK = 1e-6  # of a budget: the rounding of precoders that were made in single precision


@dataclass(frozen=True)
class Setting:
    """The part of a problem that all its trials share. An empty vector stands for the default."""

    system: System
    snr_db: float
    budget_db: tuple[float, ...] = ()
    user_weights: tuple[float, ...] = ()
    site_size: int = 0  # antennas that share a budget; 0 for all of a transmitter's
    noise_dbm: float | None = None  # only where a method takes a power in watts

    @classmethod
    def checked(
        cls,
        system: System | str,
        snr_db: Any,
        budget_db: Any = None,
        weights: Any = None,
        sites: Any = None,
    ) -> Setting:
        system = System.parse(system)
        sender, size = "user" if system.is_uplink else "transmitter", site_size(system, sites)
        offsets = _vector("budget_db", budget_db, system.C, sender, limits.BUDGET_DB)
        weights = _vector("weights", weights, system.K, "user", (0, limits.WEIGHT))
        if weights and not any(weights):
            raise FairstreamError("weights cannot all be 0")
        return cls(
            system,
            number("snr_db", snr_db, limits.LOWEST_SNR_DB, limits.HIGHEST_SNR_DB),
            offsets if any(offsets) else (),
            weights if set(weights) != {1} else (),
            size,
        )

    def required_noise_dbm(self, who: str) -> float:
        if self.noise_dbm is None:
            raise FairstreamError(f"{who} needs a study with power_dbm and noise_dbm")
        return self.noise_dbm

    @property
    def budget(self) -> float:
        """P, over the noise."""
        return 10 ** (self.snr_db / 10)

    @property
    def budgets(self) -> np.ndarray:
        """[transmitter]."""
        return self.budget * 10 ** (np.array(self.budget_db or (0.0,) * self.system.C) / 10)

    @property
    def weights(self) -> np.ndarray:
        """[user]."""
        return np.array(self.user_weights or (1.0,) * self.system.K)

    def equal_split(self, trials: int) -> np.ndarray:
        """[trial, user, stream]: each transmitter's budget, spread over its streams."""
        system = self.system
        each = self.budgets / system.by_transmitter(system.stream_mask.sum(1))
        return np.tile(each[system.transmitter, None] * system.stream_mask, (trials, 1, 1))

    @property
    def sites(self) -> int:
        """The most that a transmitter has."""
        return self.system.M // self.site_size if self.site_size else 1

    @property
    def site_budgets(self) -> np.ndarray:
        """[transmitter, site], with 0 where a transmitter has fewer sites."""
        M = np.array([[self.system.users[k].M] for k in self.system.first_users[:-1]])
        counts = M // self.site_size if self.site_size else np.ones_like(M)
        return self.budgets[:, None] / counts * (np.arange(self.sites) < counts)

    def loads(self, F: np.ndarray) -> np.ndarray:
        """[trial, transmitter]: the share of its budget that the fullest site spends."""
        trials, K, M, d = F.shape
        entries = np.ascontiguousarray(F).reshape(trials, K, self.sites, M // self.sites * d)
        with np.errstate(all="ignore"):
            if entries.shape[-1] == 1:  # NumPy is slow at many very short sums
                spent = (entries.real**2 + entries.imag**2)[..., 0].mT
            else:
                spent = np.einsum("tkgi,tkgi->tgk", entries.view(float), entries.view(float))
        if self.system.shares_transmitters:
            spent = self.system.by_transmitter(spent)
        if not self.site_size:
            return spent[:, 0] / self.budgets
        return (spent / np.where(self.site_budgets > 0, self.site_budgets, np.inf).T).max(1)

    def pooled_loads(self, powers: np.ndarray) -> np.ndarray:
        """The same for whole transmitters, from powers [trial, user, stream]."""
        return self.system.by_transmitter(powers.sum(-1)) / self.budgets


def read_sites(sites: Any) -> int | str:
    if str(sites).lower() == "antennas":
        return "antennas"
    try:
        return count("sites", sites, 1, limits.ANTENNAS)
    except FairstreamError as error:
        raise FairstreamError(f"{error}. For a site at each antenna, write antennas.") from None


def site_size(system: System, sites: Any) -> int:
    """For `Setting`, from a number of sites or the word `antennas`.

    In an uplink the sites only receive, and so have no budgets.
    """
    if system.is_uplink:
        site_size(system.downlink, sites)  # refuses sites that do not fit
        return 0
    sites = 1 if sites is None else read_sites(sites)
    if sites == 1 or (system.M == 1 and sites == "antennas"):
        return 0
    if isinstance(sites, str):
        return 1
    if len({user.M for user in system.users}) > 1:
        raise FairstreamError(
            f"a number of sites needs transmitters with equally many antennas, unlike {system}"
        )
    if system.M % sites:
        raise FairstreamError(
            f"{sites} sites cannot share the {system.M} antennas of {system} equally"
        )
    return system.M // sites


def _vector(
    name: str, values: Any, length: int, owner: str, bounds: tuple[float, float]
) -> tuple[float, ...]:
    if values is None:
        return ()
    if (shape := np.shape(np.asarray(values, object))) != (length,):
        found = f"{shape[0]}" if len(shape) == 1 else f"the shape {shape}"
        raise FairstreamError(f"{name} needs {length} values, one for each {owner}, not {found}")
    return tuple(number(f"each of {name}", value, *bounds) for value in values)
