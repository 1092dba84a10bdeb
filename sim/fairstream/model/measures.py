"""Rates, SINRs and leakage of a design."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fairstream.lanes.array import Array, total
from fairstream.lanes.functions import maximum
from fairstream.lanes.index import each
from fairstream.lanes.matrix import identity
from fairstream.lanes.numbers import where
from fairstream.lanes.orthogonal import range_basis
from fairstream.model.design import Design, as_judged, problem_of
from fairstream.model.network import KINDS, Network, Reception, launch
from fairstream.model.problem import Problem
from fairstream.values import choice


@dataclass(frozen=True)
class Metrics:
    sum_rate: np.ndarray  # [trial]
    weighted_sum_rate: np.ndarray
    sum_rate_filtered: np.ndarray
    leakage: np.ndarray
    signal_power: np.ndarray
    user_rates: np.ndarray  # [trial, user]
    filtered_rates: np.ndarray  # the same, behind the design's filters
    alive: np.ndarray  # [trial, user, stream]
    sinr: dict[str, np.ndarray]  # the same, by kind
    sinr_mmse: np.ndarray  # the same, behind linear MMSE receivers whatever the design's are
    valid: np.ndarray  # [trial]: false where the arithmetic failed, in any of a trial's samples

    @cached_property
    def stream_rates(self) -> np.ndarray:
        return np.log1p(self.sinr["sf_prime"]) / np.log(2)


def _measure(network: Network, sums: Array, rates: Array, by_stream: Array) -> None:
    for link in network.links():
        reception = Reception(link)
        rates[0, link.k] = rate = link.rate()
        sums[0] += rate
        sums[1] += rate * link.weight
        rates[1, link.k] = network.link(link.k, behind=range_basis(link.V)).rate()
        sums[2] += rates[1, link.k]
        sums[3] += reception.sum_leakage()
        sums[4] += total(link.d, reception.signal)
        errors = link.W.inverse_form(identity(link.d))
        for l in each(link.d):
            by_stream[1 + len(KINDS), link.k, l] = maximum(1 / errors.lower(l, l).re - 1, 0)
            by_stream[0, link.k, l] = where(reception.is_alive(l), 1, 0)
            for row, kind in enumerate(KINDS, start=1):
                by_stream[row, link.k, l] = reception.sinr(l, kind)


def measure(problem: Problem, design: Design) -> Metrics:
    trials, K, d = design.powers.shape
    sums, rates = np.zeros((trials, 5)), np.zeros((trials, 2, K))
    by_stream = np.zeros((trials, 2 + len(KINDS), K, d))
    judged = as_judged(problem, design)
    results: dict[str, Any] = {"sums": sums, "rates": rates, "by_stream": by_stream}
    launch(_measure, *judged, updates=tuple(results), **results)
    rate, weighted, filtered, leaked, signal = np.ascontiguousarray(sums.T)
    alive, *sinrs, mmse = np.ascontiguousarray(by_stream.swapaxes(0, 1))
    by_kind = dict(zip(KINDS, sinrs, strict=True))
    rates, filtered_rates = np.ascontiguousarray(rates.swapaxes(0, 1))
    if problem.system.is_uplink:  # they differ only by rounding
        filtered, filtered_rates = rate, rates
    is_finite = np.isfinite(rate + filtered + leaked + by_kind["gf"].sum((1, 2)))
    valid = problem.over_samples(np.all, is_finite)
    return Metrics(
        rate,
        weighted,
        filtered,
        leaked,
        signal,
        rates,
        filtered_rates,
        alive > 0,
        by_kind,
        mmse,
        valid,
    )


def sum_rate(H: np.ndarray, design: Design, *, kind: str = "shannon") -> np.ndarray:
    """Σ_k log2 det(I + B_k⁻¹ R_k) of each trial, in bits per channel use.

    `kind="filtered"` is the same after the receive filters, and `kind="streams"` the sum of
    log2(1 + SINR).

    >>> ones = np.ones((1, 1, 1, 1))
    >>> sum_rate(ones[None], Design(ones, ones, 7 * ones[0], snr_db=10))
    array([3.])
    """
    kind = choice("kind of sum-rate", kind, ("shannon", "filtered", "streams"))
    metrics = measure(problem_of(H, design), design)
    if kind == "streams":
        return metrics.stream_rates.sum((1, 2))
    return metrics.sum_rate if kind == "shannon" else metrics.sum_rate_filtered


def user_rates(H: np.ndarray, design: Design) -> np.ndarray:
    """log2 det(I + B_k⁻¹ R_k) of each user, [trial, user].

    >>> ones = np.ones((1, 1, 1, 1))
    >>> user_rates(ones[None], Design(ones, ones, 7 * ones[0], snr_db=10))
    array([[3.]])
    """
    return measure(problem_of(H, design), design).user_rates


def sinr(H: np.ndarray, design: Design, *, kind: str = "sf_prime") -> np.ndarray:
    """Each stream's SINR, [trial, user, stream]; 0 for dead streams and padding.

    A user's other streams are ignored (`sf_prime`), interference (`sf`) or signal (`gf`).

    >>> ones = np.ones((1, 1, 1, 1))
    >>> sinr(ones[None], Design(ones, ones, snr_db=10))
    array([[[10.]]])
    """
    kind = choice("kind of SINR", kind, KINDS)
    return measure(problem_of(H, design), design).sinr[kind]


def leakage(H: np.ndarray, design: Design) -> np.ndarray:
    """The interference power behind all receive filters, Σ p_jm |v_klᴴ H_kj u_jm|², [trial].

    >>> H, filters = np.ones((1, 3, 3, 2, 2)), np.tile([[1.0], [0.0]], (1, 3, 1, 1))
    >>> leakage(H, Design(filters, filters, snr_db=10))  # three users each hear two others
    array([60.])
    """
    return measure(problem_of(H, design), design).leakage
