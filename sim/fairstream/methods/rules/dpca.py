"""The paper's Algorithm 1: distributed power control towards equal SINRs within each user.

A pass of the kernel is at most one round, so the outer loop is a state that each lane keeps.
"""

import math
from functools import partial
from typing import Literal

import numpy as np

from fairstream.lanes.array import Array, largest, repeat, total, total_before, variable
from fairstream.lanes.code import only_if
from fairstream.lanes.functions import is_finite, maximum, minimum, ratio
from fairstream.lanes.index import each
from fairstream.lanes.numbers import Mask, Real, where
from fairstream.methods.power_control import Control, PowerControl
from fairstream.methods.solver import solved_by

EPSILON = 1e-6
_ROUNDING = 1e-12
_INNER_STEPS, _ROUNDS, _PATIENCE = 10_000, 2_000, 10
TARGETS, _STEPS, _BEST, _STALLED = 0, (1, 0), (2, 0), (3, 0)


def _contraction(coupling: np.ndarray, memory: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """‖T‖∞ and ρ(T) of the inner loop p ← T p + c: its constants with unit and best weights."""
    T = memory[:, TARGETS, :, None, None, None] * coupling
    T = np.nan_to_num(T.reshape(len(T), T.shape[1] * T.shape[2], -1))
    return T.sum(-1).max(-1), abs(np.linalg.eigvals(T)).max(-1)


@solved_by(PowerControl(memory=4, contraction=_contraction), cost=10)
def dpca(
    control: Control, *, updates: Literal["together", "in_turn"] = "together"
) -> tuple[Mask, Mask]:
    """p_kl ← min(Γ_k δ_kl, what is left), with Γ_k ← user k's mean SINR in each round."""
    memory = control.memory
    starting = memory[_STEPS].equals(0)
    with only_if(starting.any()):
        _start_round(control, starting)

    # With the paper's ε here too, the spread below can stall just above ε for ever.
    settled = maximum(_ROUNDING * control.largest_budget(), EPSILON / 100 / control.scale)
    going = variable(1)
    with repeat(control.steps_at_once) as while_any:
        active = while_any(going.value > 0)
        allocate = partial(_allocate, control, memory[TARGETS], updates == "in_turn", active)
        change = control.within_sites(allocate, active)
        memory[_STEPS] += going.value
        going.set(where(active & (change > settled) & (memory[_STEPS] < _INNER_STEPS), 1, 0))
    ending = going.value.equals(0)

    verdict = variable(0)  # 1 converged, -1 given up
    with only_if(ending.any()):
        verdict.set(where(ending, _end_round(control, ending), 0))
    return abs(verdict.value) > 0, verdict.value > 0


def _start_round(control: Control, lanes: Mask) -> None:
    """Γ_k ← the mean of user k's SINRs, and p ← the equal split."""
    memory, sinr = control.memory, control.mean_sinr(control.deltas())
    live = control.sum_by_user(control.live)
    for k, d in control.users():
        memory[TARGETS, k] = where(lanes, sinr[k], memory[TARGETS, k])
        share = ratio(control.allowances[k], live[k])
        for l in each(d):
            control.p[k, l] = where(lanes, share * control.live(k, l), control.p[k, l])
    memory[_BEST] = where(control.rounds.value.equals(0), math.inf, memory[_BEST])
    control.rounds.set(control.rounds.value + where(lanes, 1, 0))


def _allocate(control: Control, targets: Array, in_turn: bool, lanes: Mask) -> Real:
    """In order of rising δ, p_kl ← min(Γ_k δ_kl, what is left of P). Gives ‖Δp‖₁."""
    delta, change = control.table() if in_turn else control.deltas(), variable(0)
    for k, d in control.users():
        if in_turn:
            control.update_delta(delta, k)
        for l in each(d):
            taken = targets[k] * total_before(d, delta[k], l, lambda m: delta[k, m])
            power = minimum(targets[k] * delta[k, l], maximum(control.allowances[k] - taken, 0))
            change.set(change.value + abs(power - control.p[k, l]))
            control.p[k, l] = where(lanes, power, control.p[k, l])
    return change.value


def _end_round(control: Control, lanes: Mask) -> Real:
    memory, spread = control.memory, _spread(control)
    better = spread < 0.99 * memory[_BEST]
    memory[_BEST] = where(lanes & better, spread, memory[_BEST])
    memory[_STALLED] = where(lanes, where(better, 0, memory[_STALLED] + 1), memory[_STALLED])
    memory[_STEPS] = where(lanes, 0, memory[_STEPS])

    highest = largest(control.system.K, lambda k: memory[TARGETS, k])
    converged = spread <= maximum(_ROUNDING * highest, EPSILON)
    hopeless = (memory[_STALLED] >= _PATIENCE) | (control.rounds.value >= _ROUNDS)
    return where(converged, 1, where(hopeless | ~is_finite(spread), -1, 0))


def _spread(control: Control) -> Real:
    """Σ |SINR_kl − SINR_km| over users and ordered pairs of live streams."""
    delta, sinr, spread = control.deltas(), control.table(), variable(0)
    for k, d in control.users():
        for l in each(d):
            sinr[k, l] = ratio(control.p[k, l], delta[k, l])
            gaps = total(l, lambda m: control.live(k, m) * abs(sinr[k, l] - sinr[k, m]))
            spread.set(spread.value + 2 * control.live(k, l) * gaps)
    return spread.value
