"""The use-and-then-forget bound, for a receiver that knows only means over the fading."""

from collections.abc import Callable

import numpy as np

from fairstream.errors import FairstreamError
from fairstream.model.condensed import arrivals
from fairstream.model.design import Design
from fairstream.model.estimated_rates import measured_as_known
from fairstream.model.problem import Problem
from fairstream.model.system import System
from fairstream.plugins.record import Method
from fairstream.solvers.user_forms import metric_with


def _one_stream(method: Method, system: System, trials: int) -> None:
    if system.d > 1 or (system.N > 1 and not system.is_uplink):
        raise FairstreamError(
            f"rate_hardening needs users with one stream, and in a downlink with one antenna, "
            f"unlike {system}. Use rate_instant."
        )


@metric_with(
    requires=(_one_stream,),
    fewest_samples=100,
    is_by_user=True,
    needs_errors=lambda method, system: system.is_uplink,
)
def rate_hardening(problem: Problem, design: Design) -> np.ndarray:
    """A user's rate by the use-and-then-forget bound, over the trial's samples (bit/s/Hz)."""
    if problem.system.is_uplink:
        errors = 2 ** -measured_as_known(problem, design).filtered_rates  # 1 / (1 + SINR)
        rates = _jackknife(lambda error: -np.log2(error), problem.by_trial(errors))
    else:
        rates = _jackknife(_downlink_rate, *map(problem.by_trial, _received(problem, design)))
    return problem.data_share * np.maximum(rates, 0)


def _received(problem: Problem, design: Design) -> tuple[np.ndarray, np.ndarray]:
    """Each user's gain, turned so that its estimate is positive, and all power that it hears."""
    system, F = problem.system, design.F
    heard = arrivals(system, problem.H, F)[..., 0, 0]
    estimate = (system.own(problem.H_mean) @ F)[..., 0, 0]
    gain = heard.diagonal(axis1=1, axis2=2) * np.exp(-1j * np.angle(estimate))
    return gain, (heard.real**2 + heard.imag**2).sum(2)


def _downlink_rate(gain: np.ndarray, power: np.ndarray) -> np.ndarray:
    return np.log2((1 + power) / (1 + np.maximum(power - abs(gain) ** 2, 0)))


def _jackknife(function: Callable, *values: np.ndarray) -> np.ndarray:
    """The function of the means over [trial, sample, user], without the bias of few samples."""
    samples = values[0].shape[1]
    means = [each.mean(1, keepdims=True) for each in values]
    without_one = (
        mean + (mean - each) / (samples - 1) for mean, each in zip(means, values, strict=True)
    )
    return samples * function(*means)[:, 0] - (samples - 1) * function(*without_one).mean(1)
