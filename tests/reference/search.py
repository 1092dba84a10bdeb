"""An algorithm with all its options at once: sites, a ramp, momentum, errors, and any stop.

It takes one trial at a time, where `beamforming` is fast. The state F is as the algorithm makes it,
before any cut for the sites.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from reference import leap, mse
from reference.algebra import adjoint, column_powers, gram_schmidt, normalised, weighted
from reference.beamforming import STEPS, aim
from reference.filters import FILTERS, filter_of, mmse, seeks_signal, whitened
from reference.knowledge import whitener
from reference.metrics import leakage, loads, sinr, sum_rate, user_rates
from reference.momentum import change
from reference.rules import balance, equalize, total, trials_of


def within_sites(scene, F):
    cut = np.maximum(loads(scene.design(F, mmse), F), 1)
    return F / np.sqrt(cut)[:, scene.transmitter, None, None]


def as_known(scene, F):
    """With what F sends over the errors taken into the noise, whose power stays 1."""
    if scene.covariance is None:
        return scene
    T = whitener(scene.covariance, scene.design(F, mmse))
    covariance = np.einsum("tkan,tkcnmpq,tkbp->tkcambq", T, scene.covariance, T.conj())
    return replace(scene, H=T[:, :, None] @ scene.H, covariance=covariance)


def scale(scene):
    """[trial]: the direct links' mean gain as a power of ten, or 1 within 15 dB of that."""
    direct = [scene.channel(k, k).reshape(len(scene.H), -1) for k in range(len(scene.users))]
    decades = np.log10((abs(np.hstack(direct)) ** 2).mean(1))
    return 10 ** np.where(abs(decades) > 1.5, decades.round(), 0)


@dataclass
class Search:
    algorithm: str
    stop: str
    max_iterations: int
    ramp: int = 0
    momentum: bool = False
    power: str = "none"
    leap: bool = True
    is_uplink: bool = False  # then rates are taken behind the filters

    def __post_init__(self):
        self.keeps_best = self.stop.startswith("best(")
        self.kind, value = self.stop.removeprefix("best(").removesuffix(")").split("=")
        self.value, self.filter = float(value), None
        if self.algorithm in FILTERS:
            self.filter = filter_of(self.algorithm, self.power)

    def choose(self, scene, designs):
        """Among those of several starts."""
        return self._best(self.kind if self.keeps_best else "objective", scene, designs)

    def _best(self, kind, scene, designs):
        """Among designs that only rounding tells apart, the first."""
        merits = [self._merit(kind, scene, each) for each in designs]
        return designs[np.isclose(merits, max(merits), rtol=1e-12, atol=0).argmax()]

    def run(self, scene, U, p):
        """One trial, from one start."""
        if self.filter:
            p = self._split(scene)
        F, state = weighted(U, p * self._level(scene, 1)), mse.first_state(U)
        if not self.filter:
            F = within_sites(self._at(scene, 1), F)
        prices = None if scene.sites is None else np.ones(scene.sites.shape)
        designs, before, pace = [self._design(scene, 1, F)], F, 0
        for n in range(1, self.max_iterations + 1):
            ahead = self._ahead(self._at(scene, n), before, F, pace)
            before, (F, state) = F, self._step(self._at(scene, n), ahead, state, prices)
            rise = np.sqrt(self._level(scene, n + 1) / self._level(scene, n))
            F, before, ahead = rise * F, rise * before, rise * ahead
            designs.append(self._design(scene, n + 1, F))
            has_settled = n >= self.ramp and self._has_settled(scene, designs)
            if converged := has_settled and (self.kind == "iter" or pace == 0):
                break
            if self.momentum:
                goes_on = not has_settled and self._helps(scene, designs, before, ahead, F)
                pace = pace + 1 if goes_on else 0
        design = equalize(scene.H, designs[-1], self.power)
        if self.keeps_best:
            best = self._best(self.kind, scene, designs[self.ramp :])
            design = self._best(self.kind, scene, [equalize(scene.H, best, self.power), design])
        return replace(design, iterations=np.array([n]), converged=np.array([converged]))

    def _split(self, scene):
        """The powers that an algorithm of one filter begins with."""
        return scene.split * (scene.carried | (not seeks_signal(self.algorithm)))

    def _level(self, scene, n):
        """The share of the budgets that iteration n has."""
        if n >= self.ramp:
            return 1
        return min(1 / (scale(scene)[0] * 10 ** (scene.snr_db / 10)), 1) ** (1 - n / self.ramp)

    def _at(self, scene, n):
        if n >= self.ramp:
            return scene
        return replace(scene, snr_db=scene.snr_db + 10 * np.log10(self._level(scene, n)))

    def _design(self, scene, n, F):
        scene = self._at(scene, n)
        F = within_sites(scene, F)
        design = as_known(scene, F).design(F, self.filter or mmse)
        if scene.covariance is None:
            return design
        V = whitener(scene.covariance, design) @ design.receivers
        return replace(design, receivers=normalised(V))

    def _step(self, scene, F, state, prices):
        if not self.filter:
            may_leap = self.leap and scene.sites is not None and self.algorithm in mse.WEIGHTINGS
            if self.algorithm in ("min_sum_mse", "min_max_mse") and scene.H.shape[-2] > 1:
                may_leap = False
            options = {"leap": partial(self._leapt, scene, F, prices)} if may_leap else {}
            F, state = STEPS[self.algorithm](as_known(scene, F), F, state, **options)
            return F if scene.covariance is None else mse.onto_modes(as_known(scene, F), F), state
        design, p = scene.design(within_sites(scene, F), self.filter), column_powers(F)
        if self.power == "balance":
            [trial] = trials_of(scene.H, replace(design, powers=p))
            trial.P = np.where(total(trial.same) > 1, total(self._split(scene)[0]), trial.budget)
            p = balance(trial, trial.start)[None]
        return weighted(
            normalised(scene.reverse.map(self.filter, weighted(design.receivers, p))), p
        ), state

    def _leapt(self, scene, F, prices, Z, root, usual):
        def aim_at(F):
            return self._merit("objective", scene, as_known(scene, F).design(F, mmse))

        heard = as_known(scene, F).forward.hear(F)
        if np.linalg.trace(adjoint(heard.own) @ whitened(heard)).real.max() <= 100:
            return usual
        goal = leap.goals(as_known(scene, F), Z, root, F, prices)
        best = max((within_sites(scene, F + x * (goal - F)) for x in (1 / 2, 1 / 8)), key=aim_at)
        return best if aim_at(best) - aim_at(F) > 4 * max(aim_at(usual) - aim_at(F), 0) else usual

    def _ahead(self, scene, before, F, pace):
        if pace == 0:
            return F
        ahead = F + pace / (pace + 3) * change(self.algorithm, before, F)
        if self.filter:
            return weighted(gram_schmidt(ahead), column_powers(F))
        ahead = within_sites(scene, ahead)
        return mse.onto_modes(as_known(scene, ahead), ahead)

    def _helps(self, scene, designs, before, ahead, F):
        step, correction = (change(self.algorithm, start, F) for start in (before, ahead))
        if np.vdot(step, correction).real < -1e-11 * np.linalg.norm(F) * np.linalg.norm(step):
            return False
        if self.algorithm == "max_sinr":
            return True
        last, now = (self._watched_by_momentum(scene, design) for design in designs[-2:])
        return now >= last - 1e-12 * abs(last)

    def _watched_by_momentum(self, scene, design):
        if self.algorithm == "wmmse":
            return self._merit("weighted_rate", scene, design)
        rounding = 1e-20 * (scene.forward.gains[0] @ design.powers[0].sum(1)).sum()
        return min(self._merit("leakage", scene, design), -rounding)

    def _has_settled(self, scene, designs):
        if self.kind == "iter":
            return len(designs) > self.value
        last, now = (self._merit(self.kind, scene, each) for each in designs[-2:])
        if self.kind == "leakage":
            return -now <= self.value * 10 ** (scene.snr_db / 10) * scale(scene)[0]
        return abs(now - last) <= self.value

    def _merit(self, kind, scene, design):
        """What the stop watches, with the sign by which more is better."""
        if kind in ("iter", "objective", "rate", "weighted_rate"):  # SINRs omit the errors
            scene = as_known(scene, weighted(design.precoders, design.powers))
        if (
            self.is_uplink
            and self.filter
            and kind in ("iter", "objective", "rate", "weighted_rate")
        ):
            rates = user_rates(scene.H, design, is_filtered=True)[0]
            return rates @ scene.weights if kind == "weighted_rate" else rates.sum()
        if kind in ("iter", "objective"):
            return aim(self.algorithm, scene, design)[0]
        return _MERITS[kind](scene, design)[0]


_MERITS = {
    "rate": lambda scene, design: sum_rate(scene.H, design),
    "weighted_rate": lambda scene, design: user_rates(scene.H, design) @ scene.weights,
    "stream_rate": lambda scene, design: sum_rate(scene.H, design, "streams"),
    "sinr": lambda scene, design: sinr(scene.H, design).sum((1, 2)),
    "sinr_gf": lambda scene, design: sinr(scene.H, design, "gf").sum((1, 2)),
    "leakage": lambda scene, design: -leakage(scene.H, design),
}
