"""The least power that gives every single-antenna user an SINR, through the dual uplink.

The uplink's noise at an antenna is the price μ ≥ 1 of its site's power. Its powers q prove that
every design has Σ μ · spent ≥ Σ q. So the budgets cannot be kept if Σ q > Σ μ · budget.
"""

from typing import Annotated

import numpy as np

from fairstream import limits
from fairstream.errors import FairstreamError
from fairstream.model.design import Design, changed
from fairstream.model.problem import Problem
from fairstream.model.system import System
from fairstream.plugins.parameters import Between
from fairstream.plugins.record import Method
from fairstream.solvers.solver import Precoding, solved_by

_STEPS, _ROUNDS = 10_000, 2000  # of the uplink's powers, and of the prices
_SETTLED = 1e-9  # relative change of an uplink power
_MARGIN = 1e-7  # the prices aim this far below a budget, so that they end within it
_GAP = 1e-7  # relative, between the power and its lower bound


def _single_antennas(method: Method, system: System, trials: int) -> None:
    if system.is_uplink:
        raise FairstreamError("min_power is for downlinks. In an uplink, use the rule target_db.")
    if system.N > 1:
        raise FairstreamError(
            f"min_power needs users with one antenna, unlike {system}. The rule target_db gives "
            "the least power for another algorithm's filters."
        )


@solved_by(Precoding(), requires=(_single_antennas,), cost=20)
def min_power(
    problem: Problem,
    start: Design,
    *,
    target_db: Annotated[float, Between(limits.LOWEST_SNR_DB, limits.HIGHEST_SNR_DB)],
) -> Design:
    """The U and p of least total power that give every user this SINR within the budgets."""
    setting, target, trials = problem.setting, 10 ** (target_db / 10), len(problem.H)
    budgets = setting.site_budgets * (1 - _MARGIN)
    U, p = np.full_like(start.precoders, np.nan), np.full_like(start.powers, np.nan)
    q, prices = np.zeros(p.shape[:2]), np.ones((trials, *budgets.shape))
    pace, last_excess = np.full_like(prices, 0.5), np.zeros_like(prices)
    active = np.arange(trials)
    with np.errstate(all="ignore"):
        for _ in range(_ROUNDS):
            uplink = _Uplink(problem.part(active), prices[active], target)
            q[active], U[active], p[active] = uplink.solve(q[active])
            by_antenna = abs(U[active, ..., 0]) ** 2 * p[active]
            by_site = by_antenna @ np.eye(setting.sites)[problem.site]
            spent = problem.system.by_transmitter(by_site.mT).mT

            loads = spent / np.where(budgets > 0, budgets, np.inf)
            gap = ((prices[active] - 1) * abs(budgets - spent)).sum((1, 2))
            is_open = (loads.max((1, 2)) > 1 + _MARGIN) | (gap > _GAP * spent.sum((1, 2)))
            active, excess = active[is_open], np.log(np.maximum(loads[is_open], 1e-9))
            if not len(active):
                break

            # A site that overspends gets dearer, and faster until that turns.
            has_turned = excess * last_excess[active] < 0
            is_resting = (prices[active] == 1) & (excess < 0)
            change = np.select([has_turned, is_resting], [0.5, 1], 1.2)
            pace[active], last_excess[active] = np.clip(pace[active] * change, 0.02, 1e4), excess
            step = np.exp(np.clip(pace[active] * excess, -1, 1))
            prices[active] = np.maximum(prices[active] * step, 1)

        design = changed(start, precoders=U, powers=p)
        overload = np.maximum(setting.loads(design.F), 1)[:, problem.transmitter, None]
    return changed(design, powers=p / overload, converged=~np.isin(np.arange(trials), active))


class _Uplink:
    """At fixed prices [trial, transmitter, site]."""

    def __init__(self, problem: Problem, prices: np.ndarray, target: float) -> None:
        self.system, self.target = problem.system, target
        self.rows = problem.H[:, :, :, 0].swapaxes(1, 2)  # [trial, transmitter, user, antenna]
        self.noise = prices[:, :, problem.site]
        self.most = (prices * problem.site_budgets).sum((1, 2))

    def solve(self, q: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """From zeros or an earlier answer: q, and the downlink's U and p. NaN if there are none."""
        (trials, K), active = q.shape, np.arange(len(q))
        U = np.full((trials, K, self.system.M, 1), np.nan, complex)
        q, p, is_own = q.copy(), np.full((trials, K, 1), np.nan), np.eye(K, dtype=bool)
        for _ in range(_STEPS):
            directions, gains, noise = self._filters(active, q[active])
            costs = self.target / gains[:, is_own]
            cross = np.where(is_own, 0, gains)
            need = costs * (noise + np.einsum("tk,tkj->tj", q[active], cross))
            is_bound = (q[active] <= need * (1 + _SETTLED)).all(1)
            is_hopeless = is_bound & (q[active].sum(1) > self.most[active])
            is_hopeless |= ~np.isfinite(need).all(1)

            # Once these filters can meet the target at all, its equations give the powers at once.
            inverse = _inverse(is_own / costs[:, None] - cross)
            exact = np.einsum("tk,tkj->tj", noise, inverse)
            is_met = (exact > 0).all(1) & ~is_hopeless
            ends = is_met & (abs(q[active] - need) <= _SETTLED * need).all(1)
            U[active[ends], ..., 0] = directions[ends]
            p[active[ends], :, 0] = inverse[ends].sum(2)
            q[active] = np.where(is_met[:, None], exact, need)
            active = active[~ends & ~is_hopeless]
            if not len(active):
                break
        return q, U, p

    def _filters(self, trials: np.ndarray, q: np.ndarray) -> tuple[np.ndarray, ...]:
        """The unit MMSE filters, the gains [trial, user, filter], and each filter's noise."""
        system, directions, gains, noise = self.system, [], [], []
        for c, own in enumerate(map(slice, system.first_users, system.first_users[1:])):
            rows, prices = self.rows[trials, c], self.noise[trials, c, :, None]
            matched = rows.conj().mT / prices
            covariance = np.eye(system.K) + q[:, :, None] * (rows @ matched)
            filters = matched @ _inverse(covariance)[:, :, own]
            filters /= np.linalg.norm(filters, axis=1, keepdims=True)
            directions.append(filters.mT)
            gains.append(abs(rows @ filters) ** 2)
            noise.append((prices * abs(filters) ** 2).sum(1))
        return np.concatenate(directions, 1), np.concatenate(gains, 2), np.concatenate(noise, 1)


def _inverse(A: np.ndarray) -> np.ndarray:
    """NaN where a matrix is singular."""
    is_regular = np.isfinite(np.linalg.slogdet(A).logabsdet)
    inverse = np.full_like(A, np.nan)
    inverse[is_regular] = np.linalg.inv(A[is_regular])
    return inverse
