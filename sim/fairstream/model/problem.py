"""What a method is given: the channels of a batch of trials, and all else that it may know."""

from __future__ import annotations

import math
from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from typing import Any, Protocol, Self

import numpy as np

from fairstream import limits
from fairstream.errors import FairstreamError
from fairstream.model import random_numbers
from fairstream.model.covariance import Covariance
from fairstream.model.setting import Setting, as_channels, require_finite, require_shape
from fairstream.model.system import System
from fairstream.values import count

_ORDINARY_DECADES = 1.5  # of the direct links' mean power, on either side of 1


class MissingArray(FairstreamError, KeyError):
    def __str__(self) -> str:
        return str(self.args[0])


class NamedArrays(dict[str, np.ndarray]):
    """Arrays whose first axis is the trial. Asking for one that is missing says which there are."""

    def __init__(self, title: str, arrays: Any = ()) -> None:
        super().__init__(arrays)
        self.title = title

    def __missing__(self, name: str) -> np.ndarray:
        raise MissingArray(f"{self.title} has no {name!r}. It has: {', '.join(self) or 'nothing'}")

    def map(self, change: Callable[[np.ndarray], np.ndarray]) -> NamedArrays:
        return NamedArrays(self.title, {name: change(array) for name, array in self.items()})


class DesignVariables(Protocol):
    arrays: NamedArrays
    has_arrays: np.ndarray  # [trial]


class Draw:
    """Random numbers that depend on the trial's index, and not on the batch that it is in.

    Each trial has `samples` entries along the first axis of all arrays. They stand side by side,
    and `trials` numbers them as trial · samples + sample.
    """

    def __init__(
        self, system: System, seed: int, first_trial: int, trials: int, samples: int = 1
    ) -> None:
        self.system, self.seed, self.samples = system, seed, samples
        self.trials = np.arange(first_trial * samples, (first_trial + trials) * samples)
        self.purpose, self._calls = "", 0
        self.sites = 1  # of a transmitter, for a layout that places each
        self.side = NamedArrays("draw.side")

    def normal(self, *shape: int, by_trial: bool = False) -> np.ndarray:
        """CN(0, 1), [trial, *shape]. Each call gives new numbers.

        With `by_trial`, the samples of a trial get the same ones.

        >>> import fairstream as fs
        >>> fs.problem("(2x2,1)^3", 4, snr_db=10).normal(3, 2).shape
        (4, 3, 2)
        """
        return self._next(random_numbers.gaussian, shape, by_trial)

    def uniform(self, *shape: int, by_trial: bool = False) -> np.ndarray:
        """Uniform on [0, 1), [trial, *shape]. A trial gets the same numbers in any batch.

        >>> import fairstream as fs
        >>> batch, alone = (fs.problem("(2x2,1)^3", x, snr_db=10) for x in (4, range(3, 4)))
        >>> np.array_equal(batch.uniform(2)[3], alone.uniform(2)[0])
        True
        """
        return self._next(random_numbers.uniform, shape, by_trial)

    def _next(self, distribution: Any, shape: tuple[Any, ...], by_trial: bool) -> np.ndarray:
        sizes = tuple(count("a size", size, 0, 2**40) for size in np.ravel(shape))
        purpose = f"{self.purpose} call {self._calls} {sizes}"
        self._calls += 1
        draw = self._with(trials=self.trials // self.samples) if by_trial else self
        numbers = distribution(self.seed, purpose, self.system, draw.span, sizes)
        return numbers[draw.trials - draw.span.start]

    def by_trial(self, values: Any) -> Any:
        """The array with its first axis split into [trial, sample].

        >>> import fairstream as fs
        >>> problem = fs.problem("(2x2,1)^3", 4, snr_db=10, samples=5)
        >>> problem.H.shape, problem.by_trial(problem.H).shape
        ((20, 3, 3, 2, 2), (4, 5, 3, 3, 2, 2))
        """
        if tuple(values.shape[:1]) != self.trials.shape:
            raise FairstreamError(
                f"by_trial needs an array whose first axis has the length {len(self.trials)}, "
                f"unlike the shape {tuple(values.shape)}"
            )
        return values.reshape(len(self.trials) // self.samples, self.samples, *values.shape[1:])

    def over_samples(self, reduce: Callable, values: np.ndarray) -> np.ndarray:
        """Each sample's value replaced by what `reduce`, such as `np.max`, gives for its trial."""
        if self.samples == 1:
            return values
        return reduce(self.by_trial(values), axis=1).repeat(self.samples, axis=0)

    def entries(self, trials: Any) -> np.ndarray:
        """The positions of all samples of the trials at these positions, for `part`."""
        return self.by_trial(np.arange(len(self.trials)))[trials].ravel()

    def trial_at(self, position: int) -> int:
        """The trial that this entry belongs to, for a message."""
        return int(self.trials[position]) // self.samples

    def drops(self) -> Self:
        """The draw with one entry for each trial, for what a trial's samples share."""
        if self.samples == 1:
            return self
        firsts = self.part(slice(None, None, self.samples))
        return firsts._with(trials=firsts.trials // self.samples, samples=1)

    @property
    def span(self) -> range:
        """The range from the first trial to the last."""
        return range(self.trials.min(), self.trials.max() + 1) if len(self.trials) else range(0)

    def _with(self, **fields: Any) -> Self:
        result = copy(self)
        vars(result).update(fields, _calls=0)
        return result

    def drawing_for(self, purpose: str) -> Self:
        """A copy that draws from the beginning of the random stream for this purpose."""
        return self._with(purpose=purpose)

    def part(self, trials: Any) -> Self:
        """A copy with some of the trials, whose random numbers begin again."""
        fields: dict[str, Any] = {}
        for name, value in vars(self).items():
            if isinstance(value, np.ndarray):
                fields[name] = value[trials]
            elif isinstance(value, NamedArrays):
                fields[name] = value.map(lambda array: array[trials])
        return self._with(**fields)


@dataclass(frozen=True)
class Knowledge:
    """What is known of the true channels, where methods see only an estimate."""

    estimate: np.ndarray
    mean: np.ndarray  # of the true channels, given the estimate
    # Of the error about that mean, with a row for each trial or each sample. Or why it is unknown.
    errors: Covariance | str
    data_share: float = 1  # of the time, which pilots leave


class Problem(Draw):
    """The channels of a batch of trials, and all else that a design may depend on."""

    def __init__(
        self,
        H: np.ndarray,
        setting: Setting,
        *,
        seed: int = 1,
        first_trial: int = 0,
        csi_error: float = 0.0,
        side: dict[str, np.ndarray] | None = None,
        effective: Callable[[Problem, NamedArrays], np.ndarray] | None = None,
        knowledge: Knowledge | None = None,
        samples: int = 1,
    ) -> None:
        """`effective` gives the channels that a design's further variables make of H."""
        super().__init__(setting.system, seed, first_trial, len(H) // samples, samples)
        self.H, self.energy, self.setting, self.csi_error = H, _energy(H), setting, csi_error
        self.side, self._effective = NamedArrays("problem.side", side or {}), effective
        self.sites = setting.sites
        self._mean = knowledge.mean if knowledge else None
        self._errors = knowledge.errors if knowledge else None
        self.data_share = knowledge.data_share if knowledge else 1
        self._error_rows = np.arange(len(H))  # where each entry finds its errors
        if isinstance(self._errors, Covariance) and self._errors.rows < len(H):
            self._error_rows //= samples
        self.errors_are_noise = False  # for kernels: see `as_known`
        self.direct_energies: np.ndarray | None = None  # [trial, user], where H is condensed
        self.kept_receivers: np.ndarray | None = None  # for precoders that come without any
        self.start_number = 0
        self._plain: np.ndarray | None = None  # H without any design variables, where it differs
        self._plain_mean: np.ndarray | None = None
        self._U0: np.ndarray | None = None
        self._powers: np.ndarray | None = None

    @classmethod
    def checked(cls, H: Any, setting: Setting, seed: Any = 1, first_trial: Any = 0) -> Problem:
        H = as_channels(H)
        require_shape("H", H, (len(H), *setting.system.channel_shape), setting.system)
        first_trial = count("first_trial", first_trial, 0, limits.TRIALS)
        problem = cls(H, setting, seed=count("seed", seed, 0, limits.SEED), first_trial=first_trial)
        require_finite("H", H, problem.energy.sum())
        return problem

    def under(self, design: DesignVariables) -> Self:
        """The problem with the channels that this design's variables give."""
        if not self._effective or not design.has_arrays.any():
            return self
        effective, plain, has = self._effective, self.plain(), design.has_arrays
        arrays = design.arrays.map(lambda array: array[has])

        def changed(H: np.ndarray) -> np.ndarray:
            H = H.copy()
            H[has] = effective(plain._with(H=H).part(has), arrays)
            return H

        H, mean = changed(plain.H), None if plain._mean is None else changed(plain._mean)
        return self._with(
            H=H, energy=_energy(H), _mean=mean, _plain=plain.H, _plain_mean=plain._mean
        )

    def plain(self) -> Self:
        """The problem before any design's variables changed its channels."""
        if self._plain is None:
            return self
        H, mean = self._plain, self._plain_mean
        return self._with(H=H, energy=_energy(H), _mean=mean, _plain=None, _plain_mean=None)

    def with_channels(self, H: np.ndarray) -> Self:
        return self._with(H=H, energy=_energy(H))

    def turned(self, setting: Setting) -> Problem:
        """The same network in the other direction, whose system the setting has."""
        effective, before = self._effective, self.setting

        def effective_turned(problem: Problem, arrays: NamedArrays) -> np.ndarray:
            assert effective
            return turned(effective(problem.turned(before), arrays))

        fields: dict[str, Any] = {"H": turned(self.H), "_plain": None, "_plain_mean": None}
        if self._mean is not None:
            fields["_mean"] = fields["H"] if self._mean is self.H else turned(self._mean)
        fields |= {"system": setting.system, "setting": setting, "sites": setting.sites}
        fields |= {"_effective": effective and effective_turned, "_U0": None, "_powers": None}
        return self._with(**fields)

    def as_known(self, errors_are_noise: bool = True) -> Self:
        """The channel is its mean given the estimate, and what is sent over its error is noise."""
        if self._mean is None:
            return self
        H, known = self.plain().H_mean, {"_mean": None, "_plain": None}
        return self._with(H=H, energy=_energy(H), errors_are_noise=errors_are_noise, **known)

    @property
    def H_mean(self) -> np.ndarray:
        return self.H if self._mean is None else self._mean

    @property
    def has_estimate(self) -> bool:
        return self._errors is not None

    def errors(self) -> tuple[Covariance, int]:
        """Their covariance in the downlink, and how many entries share each of its rows."""
        if not isinstance(self._errors, Covariance):
            raise FairstreamError(
                f"this needs the covariance of the estimate's error, but {self._errors}"
            )
        rows = self._error_rows
        shared = int(np.gcd.reduce([len(rows), *(np.flatnonzero(np.diff(rows)) + 1)])) or 1
        return self._errors.of_rows(rows[::shared]), shared

    @property
    def error_variance(self) -> np.ndarray:
        if not self.has_estimate:
            return np.zeros(self.H.shape[:3])
        (errors, shared), downlink = self.errors(), self.system.downlink
        means = errors.variances(downlink).sum((3, 4)) / downlink.channel_mask.sum((2, 3))
        if self.system.is_uplink:
            means = means.mT
        return np.broadcast_to(means, (len(self.H) // shared, *means.shape[1:])).repeat(shared, 0)

    def noise_at_receivers(self, F: np.ndarray) -> np.ndarray:
        """[trial, receiver, N, N]: the covariance that all precoders bring over the errors."""
        system = self.system
        if not self.has_estimate or not len(F):
            return np.zeros((len(F), system.R, system.N, system.N), complex)
        errors, shared = self.errors()
        at_receivers = errors.noise_at_arrays if system.is_uplink else errors.noise_at_users
        noise = at_receivers(system.downlink, F.reshape(-1, shared, *F.shape[1:]))
        if not system.has_equal_users:
            has_antenna = system.channel_mask[:, 0, :, 0]
            noise *= has_antenna[:, :, None] & has_antenna[:, None, :]
        return noise.reshape(len(F), *noise.shape[2:])

    @property
    def site(self) -> np.ndarray:
        """[antenna]."""
        return np.arange(self.system.M) // (self.system.M // self.sites)

    @property
    def site_budgets(self) -> np.ndarray:
        return self.setting.site_budgets

    def starting_from(self, U0: np.ndarray, number: int, powers: Any = None) -> Self:
        return self._with(_U0=U0, start_number=number, _powers=powers)

    def drawing_for(self, purpose: str) -> Self:
        return super().drawing_for(f"{purpose} start {self.start_number}")

    @property
    def U0(self) -> np.ndarray:
        """The start's directions. Where none were given, those of a study with this seed."""
        if self._U0 is None:
            self._U0 = self.usual_start()
        return self._U0

    def usual_start(self) -> np.ndarray:
        starts = random_numbers.random_starts(self.system, self.seed, self.span, 1)
        return starts[0, self.trials - self.span.start]

    @property
    def start_powers(self) -> np.ndarray:
        return self.setting.equal_split(len(self.H)) if self._powers is None else self._powers

    @property
    def start(self) -> np.ndarray:
        return self.U0 * np.sqrt(self.start_powers)[:, :, None, :]

    @property
    def snr_db(self) -> float:
        return self.setting.snr_db

    @property
    def budgets(self) -> np.ndarray:
        return self.setting.budgets

    @property
    def weights(self) -> np.ndarray:
        return self.setting.weights

    @property
    def transmitter(self) -> np.ndarray:
        return self.system.transmitter

    @property
    def receiver(self) -> np.ndarray:
        return self.system.receiver

    def scale(self) -> np.ndarray:
        """[trial]: the direct links' mean power gain as a power of ten, and 1 if it is ordinary.

        Tolerances on transmitted power follow it, so that it does not matter whether a path
        loss stands in H or in the SNR.
        """
        entries = sum(user.M * user.N for user in self.system.users)
        with np.errstate(all="ignore"):
            decades = np.log10(_energy(self.system.own(self.H)) / entries)
        is_far = np.isfinite(decades) & (abs(decades) > _ORDINARY_DECADES)
        return 10 ** np.where(is_far, np.rint(decades), 0)


def turned(H: np.ndarray) -> np.ndarray:
    """The channels of the other direction."""
    return np.conjugate(H.transpose(0, 2, 1, 4, 3), order="C")


def _energy(H: np.ndarray) -> np.ndarray:
    """[trial]."""
    entries = H.reshape(len(H), math.prod(H.shape[1:])).view(float)
    with np.errstate(all="ignore"):
        return np.vecdot(entries, entries)
