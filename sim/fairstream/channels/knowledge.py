"""The last step: what methods see of the channels, and what is known of its error."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from fairstream.channels.drop import by_link
from fairstream.channels.forms import checked_variance
from fairstream.channels.keys import Channel
from fairstream.channels.statistics import Statistics, of_entries
from fairstream.errors import FairstreamError
from fairstream.model.problem import Draw, Knowledge, NamedArrays
from fairstream.model.setting import Setting
from fairstream.model.system import System
from fairstream.plugins.guard import Guard, quietly
from fairstream.plugins.record import Method, declares

FEWEST_VALUES = 16  # from which `mean_power: by_trial` takes a mean
_ROUNDING = 1e-5
# An error counts as other than stated if it is off by this much, and by so many standard errors.
_VARIANCE_OFF, _FACTOR_OFF, _STANDARD_ERRORS = 0.05, 0.01, 6
_FEW_TRIALS = 8
_MOST_VALUES = 2**14  # that the check takes from one trial


def no_variance(source: object) -> str:
    """The end of a refusal."""
    return f"{source} has no error_variance. Give one, or use methods that need none."


def power_by_trial(draw: Draw, H: np.ndarray) -> np.ndarray:
    """[trial, user, transmitter, 1, site]: the mean over a site's entries and a trial's samples."""
    mask = draw.system.channel_mask
    energy = _by_site(draw.by_trial((H.real**2 + H.imag**2) * mask).sum(1), draw.sites)
    power = energy / np.maximum(draw.samples * _by_site(mask, draw.sites), 1)
    return power[:, :, :, None].repeat(draw.samples, axis=0)


def _by_site(entries: np.ndarray, sites: int) -> np.ndarray:
    """Sums over the last two axes of channels."""
    return entries.reshape(*entries.shape[:-1], sites, entries.shape[-1] // sites).sum((-3, -1))


def require_enough_values(system: System, sites: int, samples: int) -> None:
    values = samples * _by_site(system.channel_mask, sites)
    if (fewest := values[values > 0].min()) < FEWEST_VALUES:
        raise FairstreamError(
            f"mean_power: by_trial needs {FEWEST_VALUES} values for each site of a link, and a "
            f"trial of {system} has {fewest}. Their mean would follow the fading. Give samples, or "
            "use mean_power: overall."
        )


class Observation(Draw):
    """The `draw` of an estimator."""

    def __init__(self, statistics: Statistics, setting: Setting) -> None:
        vars(self).update(vars(statistics.draw))
        self.snr_db = setting.snr_db
        gains = by_link(statistics.gains).repeat(self.samples, axis=0)
        self.side = NamedArrays("draw.side", {"gains": gains} | self.side)


@dataclass(frozen=True)
class Estimating:
    """For a user's `f(draw, H)`."""

    def require(self, method: Method, channel: Channel, setting: Setting) -> None:
        """Refuse what it cannot serve. The keys of a study show that."""

    def run(
        self,
        method: Method,
        H: np.ndarray,
        statistics: Statistics,
        model: Method,
        setting: Setting,
    ) -> Knowledge:
        draw = Observation(statistics, setting).drawing_for("estimator")
        estimate, variance = _estimated(method, draw, H)
        if len(H) > draw.samples:
            last = draw.entries([-1])
            with quietly():
                again = _estimated(method, draw.part(last), H[last])
            for first, second in zip((estimate, variance), again, strict=True):
                if first is not None and not _are_close(first[last], second):
                    raise Guard(method, draw).fault(
                        "it gives another estimate in another batch. Take random numbers only "
                        "from draw.normal() and draw.uniform(), and sum and scale by trial",
                        last[0],
                    )
        if variance is None:
            return Knowledge(estimate, estimate, no_variance(method.name))
        return Knowledge(estimate, estimate, of_entries(variance, draw.system.M, draw.system.N))


def _are_close(first: np.ndarray, second: np.ndarray | None) -> bool:
    if second is None or first.shape != second.shape:
        return False
    return abs(first - second).max() <= _ROUNDING * abs(first).max()


def _estimated(method: Method, draw: Draw, H: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
    guard, system = Guard(method, draw), draw.system
    given = guard.call(lambda some: method(draw.part(some), H[some]))
    given = given if isinstance(given, Mapping) else {"estimate": given}
    guard.require_keys(given, ["estimate"], ["error_variance"])
    estimate = guard.array("estimate", given["estimate"], system.channel_shape, complex)
    estimate *= system.channel_mask
    if "error_variance" not in given:
        return estimate, None
    return estimate, checked_variance(guard, given["error_variance"])


def estimator(function: Callable) -> Method:
    """Declare `f(draw, H, *, parameters)` an estimator of the true channels H.

    It gives the estimate, or a mapping with `estimate` and `error_variance`. The variance is by
    link, by site or of the shape of H. It needs an estimate that is the mean of H given what was
    observed. `draw` has random numbers, `snr_db`, and `side` with the links' `gains`.

    >>> @estimator
    ... def one_pilot(draw, H):
    ...     snr = 10 ** (draw.snr_db / 10)
    ...     heard = H + draw.normal(*H.shape[1:]) / snr**0.5
    ...     variance = np.full(H.shape[:3], 1 / (1 + snr))
    ...     return {"estimate": heard * snr / (1 + snr), "error_variance": variance}
    """
    return declares("estimator", Estimating())(function)


def untrue_claim(source: object, found: Iterable[tuple[np.ndarray, ...]]) -> str:
    """Why the errors are clearly not as stated, as the end of a refusal. Empty if they may be.

    `found` has, for some trials at a time, the true channels, their stated means and the stated
    variances, each as [trial, value].
    """
    thinned = [[x[:, :: -(-x.shape[1] // _MOST_VALUES)] for x in arrays] for arrays in found]
    H, mean, variance = map(np.concatenate, zip(*thinned, strict=True))
    error, rounding = H - mean, _ROUNDING * abs(mean)
    counts = variance > rounding**2  # the other estimates are said to be exact
    if (abs(error) > 100 * rounding)[~counts].any():
        return f"the error of {source} is not zero where error_variance says so."
    variance = np.where(counts, variance, np.inf)
    error, mean = error / np.sqrt(variance), mean / np.sqrt(variance)

    # The second weighting counts weak links as much as strong ones. It also sees that a linear
    # estimate of fading that is not Gaussian is not quite the mean, and so it allows more.
    for weights, allowed in (1, _FACTOR_OFF), (1 / (1 + abs(mean) ** 2), 10 * _FACTOR_OFF):
        products, powers = weights * error * mean.conj(), weights * abs(mean) ** 2
        factor = 1 + products.sum() / (powers.sum() or 1)
        if abs(factor - 1) > allowed and _is_clear(products, weights * powers):
            shown = factor.real if abs(factor.imag) < allowed * abs(factor) else factor
            return (
                f"the error of {source} is correlated with the estimate, which is therefore not "
                f"the mean of H. Multiply the estimate by {shown:.3g}, and state the error of that."
            )
    excess = abs(error) ** 2 - counts
    if abs(excess.sum()) > _VARIANCE_OFF * counts.sum() and _is_clear(excess, counts):
        ratio = 1 + excess.sum() / counts.sum()
        return (
            f"the error of {source} has {ratio:.3g} times the variance that error_variance states."
        )
    return ""


def _is_clear(terms: np.ndarray, variances: np.ndarray) -> bool:
    """Whether chance cannot explain their sum. `variances` hold if the terms are independent.

    The independent unit is the trial, unless there are few.
    """
    units = terms.sum(1) if len(terms) >= _FEW_TRIALS else terms.ravel()
    deviation = math.sqrt(max(len(units) * units.var(), variances.sum()))
    return abs(units.sum()) > _STANDARD_ERRORS * (1 + _FEW_TRIALS / len(units)) * deviation
