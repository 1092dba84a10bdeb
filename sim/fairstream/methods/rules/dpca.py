"""The paper's Algorithm 1: distributed power control towards equal SINRs within each user.

A pass of the kernel is at most one round, so the outer loop is a state that each lane keeps.
"""

import math
from functools import partial
from typing import Literal

import numpy as np

from fairstream.lanes.array import Array, largest, repeat, total, total_before, variable
from fairstream.lanes.code import only_if
from fairstream.lanes.functions import floor, is_finite, maximum, minimum, ratio
from fairstream.lanes.index import each
from fairstream.lanes.numbers import ALL, Mask, Real, real, where
from fairstream.solvers.power_control import Control, PowerControl
from fairstream.solvers.solver import solved_by

EPSILON = 1e-6
_ROUNDING = 1e-12
_INNER_STEPS, _ROUNDS, _PATIENCE = 10_000, 2_000, 10
# The paper has no limits, so these only keep a run from hanging.
_LITERAL_STEPS, _LITERAL_PATIENCE = 10_000_000, 100
_LONGEST_CYCLE = 1024
TARGETS, _STEPS, _BEST, _STALLED = 0, (1, 0), (2, 0), (3, 0)
# The targets of the last round before any ran out of steps; whether one has; whether it is redone.
_SOUND_TARGETS, _WAS_CUT_SHORT, _IS_LAST = 4, (5, 0), (6, 0)
_EARLIER_POWERS = 7, 0  # as a weighted sum


def _contraction(coupling: np.ndarray, memory: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """‖T‖∞ and ρ(T) of the inner loop p ← T p + c: its constants with unit and best weights."""
    T = memory[:, TARGETS, :, None, None, None] * coupling
    T = np.nan_to_num(T.reshape(len(T), T.shape[1] * T.shape[2], -1))
    return T.sum(-1).max(-1), abs(np.linalg.eigvals(T)).max(-1)


@solved_by(PowerControl(memory=8, contraction=_contraction), cost=2)
def dpca(
    control: Control, *, updates: Literal["together", "in_turn"] = "together", literal: bool = False
) -> tuple[Mask, Mask]:
    """p_kl ← min(Γ_k δ_kl, what is left), with Γ_k ← user k's mean SINR in each round."""
    memory = control.memory
    starting = memory[_STEPS].equals(0)
    with only_if(starting.any()):
        _start_round(control, starting)

    # With the paper's ε here too, the spread can stall just above ε for ever.
    epsilon, most_steps = (EPSILON, _LITERAL_STEPS) if literal else (EPSILON / 100, _INNER_STEPS)
    settled = maximum(_ROUNDING * control.largest_budget(), epsilon / control.scale)
    going = variable(1)
    with repeat(control.steps_at_once) as while_any:
        active = while_any(going.value > 0)
        allocate = partial(_allocate, control, memory[TARGETS], updates == "in_turn", active)
        change = control.within_sites(allocate, active)
        memory[_STEPS] += going.value
        if literal:
            is_endless = active & _has_cycled(control, active)
            memory[_STEPS] = where(is_endless, most_steps, memory[_STEPS])
        going.set(where(active & (change > settled) & (memory[_STEPS] < most_steps), 1, 0))
    ending = going.value.equals(0)

    verdict = variable(0)  # 1 converged, -1 given up
    with only_if(ending.any()):
        ran_out = memory[_STEPS] >= most_steps
        if literal:
            gives_up = ran_out | (memory[_STALLED] >= _LITERAL_PATIENCE)
            verdict.set(where(ending, _end_round(control, ending, gives_up), 0))
        else:
            verdict.set(where(ending, _end_safely(control, ending, ran_out), 0))
    return abs(verdict.value) > 0, verdict.value > 0


def _start_round(control: Control, lanes: Mask) -> None:
    """Γ_k ← the mean of user k's SINRs, and p ← the equal split."""
    memory, sinr = control.memory, control.mean_sinr(control.deltas())
    live = control.sum_by_user(control.live)
    for k, d in control.users():
        target = where(memory[_IS_LAST] > 0, memory[_SOUND_TARGETS, k], sinr[k])
        memory[TARGETS, k] = where(lanes, target, memory[TARGETS, k])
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


def _has_cycled(control: Control, lanes: Mask) -> Mask:
    """Whether the steps have come back to earlier powers, so that they would never end."""
    memory, d = control.memory, control.system.d
    sums = control.sum_by_user(lambda k, l: control.p[k, l] * real(1 + k * d + l))
    now, periods = total(control.system.K, lambda k: sums[k]), memory[_STEPS] / _LONGEST_CYCLE
    is_back = (periods > 1) & now.equals(memory[_EARLIER_POWERS])
    is_noted = lanes & floor(periods).equals(periods)
    memory[_EARLIER_POWERS] = where(is_noted, now, memory[_EARLIER_POWERS])
    return is_back


def _end_round(control: Control, lanes: Mask, gives_up: Mask) -> Real:
    """1 where the SINRs are equal, -1 where the rounds are given up, and else 0."""
    memory, spread = control.memory, _spread(control)
    better = spread < 0.99 * memory[_BEST]
    memory[_BEST] = where(lanes & better, spread, memory[_BEST])
    memory[_STALLED] = where(lanes, where(better, 0, memory[_STALLED] + 1), memory[_STALLED])
    memory[_STEPS] = where(lanes, 0, memory[_STEPS])

    hopeless = gives_up | (control.rounds.value >= _ROUNDS) | ~is_finite(spread)
    return where(spread <= _allowed_spread(control), 1, where(hopeless, -1, 0))


def _end_safely(control: Control, lanes: Mask, ran_out: Mask) -> Real:
    """As `_end_round`, but a trial that stalls does its last sound round again, and is evened out.

    Under strong interference the targets approach the edge of what any powers can reach. There
    each round needs twice the steps of the one before, and one that is cut short leads astray.
    """
    memory, is_last = control.memory, lanes & (control.memory[_IS_LAST] > 0)
    memory[_WAS_CUT_SHORT] = where(lanes & ran_out, 1, memory[_WAS_CUT_SHORT])
    is_sound = memory[_WAS_CUT_SHORT].equals(0) | control.rounds.value.equals(1)
    memory[_SOUND_TARGETS].assign(lambda k: memory[TARGETS, k], lanes & is_sound)

    verdict = variable(_end_round(control, lanes, gives_up=~ALL))
    has_stalled = (verdict.value < 0) | (memory[_STALLED] >= _PATIENCE)
    memory[_IS_LAST] = where(lanes & has_stalled, 1, memory[_IS_LAST])
    verdict.set(maximum(verdict.value, 0))
    with only_if(is_last.any()):
        verdict.set(where(is_last, where(_even_out(control, is_last), 1, -1), verdict.value))
    return verdict.value


def _even_out(control: Control, lanes: Mask) -> Mask:
    """Divide each user's total among its streams as δ. Gives where their SINRs become equal."""

    def half_step(active: Mask) -> Real:
        delta, spent = control.deltas(), control.sum_by_user(lambda k, l: control.p[k, l])
        needed = control.sum_by_user(lambda k, l: delta[k, l])
        for k, d in control.users():
            for l in each(d):
                power = (control.p[k, l] + spent[k] * ratio(delta[k, l], needed[k])) * 0.5
                control.p[k, l] = where(active, power, control.p[k, l])
        return real(0)

    allowed = _allowed_spread(control)
    with repeat(_INNER_STEPS) as while_any:
        active = while_any(lanes & (_spread(control) > allowed))
        control.within_sites(partial(half_step, active), active)
    return _spread(control) <= allowed


def _allowed_spread(control: Control) -> Real:
    highest = largest(control.system.K, lambda k: control.memory[TARGETS, k])
    return maximum(_ROUNDING * highest, EPSILON)


def _spread(control: Control) -> Real:
    """Σ |SINR_kl − SINR_km| over users and ordered pairs of live streams."""
    delta, sinr, spread = control.deltas(), control.table(), variable(0)
    for k, d in control.users():
        for l in each(d):
            sinr[k, l] = ratio(control.p[k, l], delta[k, l])
            gaps = total(l, lambda m: control.live(k, m) * abs(sinr[k, l] - sinr[k, m]))
            spread.set(spread.value + 2 * control.live(k, l) * gaps)
    return spread.value
