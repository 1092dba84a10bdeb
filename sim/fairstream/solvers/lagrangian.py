"""The best powers under constraints on the SINRs, by an augmented Lagrangian and BFGS.

Powers, SINRs and constraints are all taken as logarithms, so that tolerances are relative.
"""

from collections.abc import Callable
from dataclasses import replace

from fairstream.lanes.array import Array, largest, repeat, total, variable, vector
from fairstream.lanes.code import only_if
from fairstream.lanes.functions import exp2, is_finite, log2, maximum, minimum, ratio
from fairstream.lanes.index import Size, each
from fairstream.lanes.numbers import ALL, Mask, Real, where
from fairstream.model.indices import transmitter
from fairstream.solvers.power_control import Control

_ROUNDS = 60
_HOLDS = 3e-7  # so that 1e-6 still holds after the last step back into the budgets
_FIRST_PENALTY, _LAST_PENALTY = 100, 1e12
Slope = tuple[Size, Real | float]  # a stream, and the derivative by the logarithm of its SINR
_BFGS_STEPS = 2000
_LONGEST_MOVE, _SHORTEST_SHARE, _ARMIJO = 2, 1e-9, 1e-4


class Candidate:
    """A problem at some powers. Streams are numbered through, d for each user."""

    def __init__(self, control: Control, x: Array, multipliers: Array, penalty: Real) -> None:
        self.size, self.d = x.shape[0], control.system.d
        self._noise, self._multipliers, self._penalty = control.noise.flat, multipliers, penalty
        self.control = control = replace(control, p=control.table())
        self._p, self._delta = control.p.flat, vector(self.size, lambda _: 0)
        self._p.assign(lambda s: where(self.is_live(s), exp2(x[s]), 0))
        delta = control.deltas().flat
        self._delta.assign(lambda s: where(self.is_live(s), delta[s], 1))
        self.sinr = vector(self.size, lambda s: self._p[s] / self._delta[s])
        self.aim, self._cost, self.excess = variable(0), variable(0), variable(0)
        self._slopes = vector(self.size, lambda _: 0)
        self.pushes = vector(multipliers.shape[0], lambda _: 0)  # the next multipliers

    def is_live(self, s: Size) -> Mask:
        return self._noise[s] > 0

    def gain(self, value: Real, slope: Callable[[Size], Real]) -> None:
        """What to maximise, and its derivative by the logarithm of each SINR."""
        self.aim.set(value)
        self._slopes.assign(lambda s: self._slopes[s] - slope(s))

    def require(self, number: Size, quotient: Real, only: Mask, *slopes: Slope) -> Real:
        """quotient ≤ 1, with the slopes of its logarithm. A stream may have d of these."""
        excess, penalty = where(only, log2(quotient), 0), self._penalty
        self.pushes[number] = push = maximum(self._multipliers[number] + penalty * excess, 0)
        self.excess.set(maximum(self.excess.value, excess))
        self._cost.set(self._cost.value + push * push / (2 * penalty))
        for s, slope in slopes:
            self._slopes[s] += where(only, push * slope, 0)
        return push

    def finished(self) -> tuple[Real, Array]:
        """Adds the budgets. Gives what to minimise, and its gradient."""
        control, n, p = self.control, self.size, self._p
        coupling, C = control.coupling.reshaped(n, n), control.system.C
        by_power = Array.empty(control.sites, C)
        for g in each(control.sites):
            load = control.site_loads(g, lambda k, l: control.p[k, l])
            for c in each(C):
                push = self.require(n * self.d + g * C + c, load[c], load[c] > 0)
                by_power[g, c] = ratio(push, load[c] * control.budgets[c])
        by_delta = vector(n, lambda s: self._slopes[s] / self._delta[s])

        def gradient(j: Size) -> Real:
            harm = total(n, lambda s: by_delta[s] * coupling[s, j])
            k, l = j // self.d, j % self.d
            c = transmitter(control.system, k)
            price = total(control.sites, lambda g: control.at_site(g, k, l, by_power[g, c]))
            return self._slopes[j] + p[j] * (price - harm)

        return self._cost.value - self.aim.value, vector(n, gradient)


def optimise(control: Control, problem: Callable[[Candidate], None]) -> tuple[Mask, Mask]:
    """From the control's powers, which stay unless the search ends at better ones."""
    system, p, penalty = control.system, control.p.flat, variable(_FIRST_PENALTY)
    n, constraints = system.K * system.d, system.K * system.d**2 + system.C * control.sites
    x = vector(n, lambda s: log2(maximum(p[s], 1e-280)))
    multipliers = vector(constraints, lambda _: 0)

    def at(x: Array) -> tuple[Candidate, tuple[Real, Array]]:
        candidate = Candidate(control, x, multipliers, penalty.value)
        problem(candidate)
        return candidate, candidate.finished()

    start, minimiser, error = at(x)[0], Minimiser(n), variable(1)
    with repeat(_ROUNDS) as while_any:
        active = while_any(error.value > _HOLDS)
        minimiser.descend(lambda x: at(x)[1], x, maximum(error.value / 1e3, 1e-6), active)
        pushes = at(x)[0].pushes
        moved = largest(constraints, lambda i: abs(pushes[i] - multipliers[i])) / penalty.value
        multipliers.assign(lambda i: pushes[i], active)
        is_slow, is_first = active & (moved > error.value / 10), control.rounds.value.equals(0)
        penalty.set(where(is_slow, minimum(4 * penalty.value, _LAST_PENALTY), penalty.value))
        # The first round is rough, so it cannot be the last.
        error.set(where(active, where(is_first, maximum(moved, 1e-3), moved), error.value))
        control.rounds.set(control.rounds.value + where(active, 1, 0))

    found = at(x)[0].control.p
    overload = log2(maximum(control.highest_load(lambda k, l: found[k, l]), 1))
    end = at(vector(n, lambda s: x[s] - overload))[0]
    converged = (error.value <= _HOLDS) & is_finite(end.aim.value)
    is_better = (end.aim.value > start.aim.value) | (start.excess.value > 3 * _HOLDS)
    p.assign(lambda s: end.control.p.flat[s], converged & is_better)
    return ALL, converged


class Minimiser:
    """BFGS with backtracking. Its inverse Hessian serves the next, similar function too."""

    def __init__(self, size: int) -> None:
        self.size, self.inverse = size, Array.empty(size, size)
        self._forget(ALL)

    def descend(
        self, function: Callable[[Array], tuple[Real, Array]], x: Array, flat: Real, only: Mask
    ) -> None:
        """Move x until no slope is above `flat`. The function gives its value and gradient."""
        n, (first, slope), share = self.size, function(x), variable(1)
        value, restarts = variable(first), variable(0)
        with repeat(_BFGS_STEPS) as while_any:
            is_steep = largest(n, lambda i: abs(slope[i])) > flat
            active = while_any(only & is_steep & (share.value > _SHORTEST_SHARE))
            uphill = self._times(slope)
            longest = largest(n, lambda i: abs(uphill[i]))
            length = share.value * minimum(ratio(_LONGEST_MOVE, longest), 1)
            move = vector(n, lambda i: -length * uphill[i])
            there, slope_there = function(vector(n, lambda i: x[i] + move[i]))
            promised = total(n, lambda i: move[i] * slope[i])
            taken = active & (there < value.value + _ARMIJO * promised)
            self._learn(move, vector(n, lambda i: slope_there[i] - slope[i]), taken)
            x.assign(lambda i: x[i] + move[i], taken)
            slope.assign(lambda i: slope_there[i], taken)
            value.set(where(taken, there, value.value))
            share.set(where(taken, 1, where(active, share.value / 4, share.value)))
            # Rounding can spoil the inverse so that it finds no step. Then begin afresh, once.
            has_stalled = active & (share.value <= _SHORTEST_SHARE) & (restarts.value < 1)
            with only_if(has_stalled.any()):
                self._forget(has_stalled)
            share.set(where(has_stalled, 1, share.value))
            restarts.set(where(has_stalled, 1, restarts.value))

    def _forget(self, only: Mask) -> None:
        for i in each(self.size):
            self.inverse[i].assign(lambda j: where(i == j, 1, 0), only)

    def _times(self, x: Array) -> Array:
        return vector(self.size, lambda i: total(self.size, lambda j: self.inverse[i, j] * x[j]))

    def _learn(self, move: Array, change: Array, only: Mask) -> None:
        n, mapped = self.size, self._times(change)
        curvature = total(n, lambda i: move[i] * change[i])
        half = (1 + total(n, lambda i: change[i] * mapped[i]) / curvature) / 2
        other = vector(n, lambda i: (half * move[i] - mapped[i]) / curvature)
        for i in each(n):
            row = self.inverse[i]
            row.assign(
                lambda j: row[j] + (move[i] * other[j] + other[i] * move[j]), only & (curvature > 0)
            )
