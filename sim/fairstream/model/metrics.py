"""Rates, SINRs and leakage of a design."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fairstream.lanes.array import Array
from fairstream.lanes.index import each
from fairstream.lanes.kernel import kernel
from fairstream.lanes.numbers import Real, where
from fairstream.lanes.orthogonal import range_basis
from fairstream.model.design import Design, as_channels, kernel_arguments
from fairstream.model.network import Link, Network
from fairstream.model.reception import KINDS, Reception
from fairstream.model.system import System
from fairstream.values import choice


@dataclass(frozen=True)
class Metrics:
    sum_rate: np.ndarray  # [trial]
    sum_rate_filtered: np.ndarray
    leakage: np.ndarray
    sinr: dict[str, np.ndarray]  # by kind, [trial, user, stream]
    alive: np.ndarray

    @cached_property
    def sound(self) -> np.ndarray:
        """[trial]: false where the arithmetic failed."""
        sums = self.sum_rate + self.sum_rate_filtered + self.leakage
        return np.isfinite(sums + self.sinr["gf"].sum((1, 2)))

    @cached_property
    def stream_rates(self) -> np.ndarray:
        return np.log1p(self.sinr["sf_prime"]) / np.log(2)


@kernel("sums", "by_stream")
def _measure(system: System, sums: Array, by_stream: Array, budget: Real, **design: Any) -> None:
    network = Network(system, **design)
    for link in network.links():
        reception = Reception(link, budget)
        sums[0] += link.rate()
        sums[1] += Link(network, link.k, behind=range_basis(link.V)).rate()
        sums[2] += reception.sum_leakage()
        for l in each(link.d):
            by_stream[0, link.k, l] = where(reception.is_alive(l), 1, 0)
            for row, kind in enumerate(KINDS, start=1):
                by_stream[row, link.k, l] = reception.sinr(l, kind)


def measure(H: np.ndarray, design: Design) -> Metrics:
    system = design.system
    sums, by_stream = np.zeros((len(H), 3)), np.zeros((len(H), 1 + len(KINDS), system.K, system.d))
    _measure(
        system, sums=sums, by_stream=by_stream, budget=design.budget, **kernel_arguments(H, design)
    )
    rate, filtered, leaked = np.ascontiguousarray(sums.T)
    alive, *sinrs = np.ascontiguousarray(by_stream.swapaxes(0, 1))
    return Metrics(rate, filtered, leaked, dict(zip(KINDS, sinrs, strict=True)), alive > 0)


def sum_rate(H: np.ndarray, design: Design, *, kind: str = "shannon") -> np.ndarray:
    """Σ_k log2 det(I + B_k⁻¹ R_k) of each trial, in bits per channel use.

    `kind="filtered"` is the same after the receive filters, and `kind="streams"` the sum of
    log2(1 + SINR).

    >>> ones = np.ones((1, 1, 1, 1))
    >>> sum_rate(ones[None], Design(ones, ones, 7 * ones[0], snr_db=10))
    array([3.])
    """
    kind = choice("kind of sum-rate", kind, ("shannon", "filtered", "streams"))
    metrics = measure(as_channels(H, design), design)
    if kind == "streams":
        return metrics.stream_rates.sum((1, 2))
    return metrics.sum_rate if kind == "shannon" else metrics.sum_rate_filtered


def sinr(H: np.ndarray, design: Design, *, kind: str = "sf_prime") -> np.ndarray:
    """Each stream's SINR, [trial, user, stream]; 0 for dead streams and padding.

    A user's other streams are ignored (`sf_prime`), interference (`sf`) or signal (`gf`).

    >>> ones = np.ones((1, 1, 1, 1))
    >>> sinr(ones[None], Design(ones, ones, snr_db=10))
    array([[[10.]]])
    """
    kind = choice("kind of SINR", kind, KINDS)
    return measure(as_channels(H, design), design).sinr[kind]


def leakage(H: np.ndarray, design: Design) -> np.ndarray:
    """The interference power behind all receive filters, Σ p_jm |v_klᴴ H_kj u_jm|², [trial]."""
    return measure(as_channels(H, design), design).leakage
