"""The problem as a user's method gets it."""

from __future__ import annotations

from dataclasses import replace
from difflib import get_close_matches
from typing import Any

import numpy as np

from fairstream.lanes.array import Array, total, variable
from fairstream.lanes.hermitian import IdentityPlus
from fairstream.lanes.matrix import Stored, identity
from fairstream.lanes.numbers import ALL, Mask, Real
from fairstream.model import indices
from fairstream.model.design import Design, assembled, changed, design_of, split
from fairstream.model.network import Network, launch
from fairstream.model.problem import NamedArrays, Problem
from fairstream.model.setting import require_shape
from fairstream.plugins.guard import Guard, Reported
from fairstream.solvers.mse import Feedback, send_within_budgets

_MOST_SWEEPS, _SETTLED = 20_000, 1e-18  # the squared change of a sweep, over the budget
_OTHER_NAMES = {
    "receivers": ("v", "g", "w", "u", "rx", "filters", "combiners", "decoders", "receive_filters"),
    "failed": ("fails", "failure", "failures"),
    "converged": ("convergence",),
    "iterations": ("iters", "nit", "niter", "n_iter", "n_iters", "num_iters"),
    "objective": (),
}


class UserProblem(Problem):
    """The channels of a batch of trials, and all else that a method may know.

    Attributes:
        H: [trial, receiver, transmitter, N, M]. The noise power is 1.
        start: the F to begin from, [trial, user, M, stream].
        budgets: each transmitter's power limit.
        transmitter, receiver: each user's. In an uplink the users transmit.
        weights: each user's weight.
        system: as in the study. So are `snr_db` and `csi_error`.
        side: the channel model's further arrays, by name.
        H_mean: the mean of the true channel given the estimate.
        error_variance: the variance of a link's entries about that, [trial, user, transmitter].
        site: each antenna's site.
        site_budgets: the sites' power limits, [transmitter, site].
        samples: how many entries of the first axis each trial has.
        trials: the entries' indices, trial · samples + sample.
    """

    # See `inheriting`.
    _arrays = NamedArrays("design.arrays")
    _has_arrays: np.ndarray | None = None
    _effective_H: np.ndarray
    _effective_mean: np.ndarray | None
    _effective_energy: np.ndarray

    def __init__(self, problem: Problem, caller: str, role: str) -> None:
        """`caller` is the method to name in a refusal, and `role` is its role."""
        vars(self).update(vars(problem))
        self._caller, self._role = caller, role

    def inheriting(self, design: Design) -> UserProblem:
        """Its designs keep this one's further arrays, and its building blocks work under them."""
        if not design.has_arrays.any():
            return self
        under = self.under(design)
        return self._with(
            _arrays=design.arrays,
            _has_arrays=design.has_arrays,
            _effective_H=under.H,
            _effective_mean=under._mean,
            _effective_energy=under.energy,
        )

    def _under_start(self) -> Problem:
        if self._has_arrays is None:
            return self
        return self._with(
            H=self._effective_H, _mean=self._effective_mean, energy=self._effective_energy
        )

    def __getstate__(self) -> dict[str, Any]:
        """A pool's worker gets the arrays, and not the way to load the channel model."""
        return vars(self) | {"_effective": None}

    def __copy__(self) -> UserProblem:
        """A copy keeps what `__getstate__` leaves out."""
        return UserProblem(self, self._caller, self._role)

    def mmse(self, F: Any) -> tuple[np.ndarray, np.ndarray]:
        """The MMSE receivers G [trial, user, N, stream], and W [trial, user, stream, stream].

        W is the inverse of their error covariance, and the identity where a user has no stream.

        >>> import fairstream as fs
        >>> problem = fs.problem("(2x2,1)^3", 4, snr_db=10)
        >>> G, W = problem.mmse(problem.start)
        >>> np.allclose(np.log2(np.linalg.det(W).real), problem.rates(problem.start))
        True
        """
        design, d = self._sending(F), self.system.d
        W = np.tile(np.eye(d, dtype=complex), (len(self.trials), self.system.K, 1, 1))
        launch(_mmse, self._under_start(), design, updates=("V", "W"), W=W)
        return design.receivers, W

    def transmit(self, G: Any, W: Any, F: Any = None) -> np.ndarray:
        """The F that minimises Σ_k tr(W_k E_k) within every budget, for the receivers G.

        E_k is user k's error covariance. W is Hermitian and not negative, and carries any weights.
        With sites the solution is iterative. Given F, it makes one sweep over the sites from
        there, which is enough for an iteration of an algorithm.

        >>> import fairstream as fs
        >>> problem = fs.problem("(2x2,1)^3", 4, snr_db=10)
        >>> F = problem.transmit(*problem.mmse(problem.start))  # one iteration of WMMSE
        >>> (problem.rates(F).sum(1) > problem.rates(problem.start).sum(1)).tolist()
        [True, True, True, True]
        """
        system, trials = self.system, len(self.trials)
        sweeps = _MOST_SWEEPS if F is None and self.setting.site_size else 1
        shape = trials, *system.precoder_mask.shape
        design = self._sending(np.zeros(shape, complex) if F is None else np.array(F, complex))
        design.receivers = self._argument("G", G, (system.K, system.N, system.d))
        W = self._argument("W", W, (system.K, system.d, system.d))
        done = np.zeros(trials)
        problem = self._under_start()
        launch(_transmit, problem, design, updates=("U", "done"), W=W, done=done, sweeps=sweeps)
        return design.precoders

    def rates(self, F: Any) -> np.ndarray:
        """Each user's Shannon rate, [trial, user].

        >>> import fairstream as fs
        >>> problem = fs.problem("(2x2,1)^3", 4, snr_db=10)
        >>> F = problem.start * [[[1]], [[0]], [[0]]]  # only the first user sends
        >>> (problem.rates(F)[0] > 0).tolist()
        [True, False, False]
        """
        rates = np.zeros((len(self.trials), self.system.K))
        launch(_rates, self._under_start(), self._sending(F), updates=("rates",), rates=rates)
        return rates

    def error_noise(self, F: Any) -> np.ndarray:
        """The covariance that all precoders bring to each user's receiver, [trial, user, N, N].

        It comes over the errors of the channels about `H_mean`.

        >>> import fairstream as fs
        >>> problem = fs.problem("(2x1,1)^3", 4, snr_db=10, channel={"csi_error": 0.1})
        >>> problem.error_noise(problem.start)[0].real.round(9).tolist()
        [[[3.0]], [[3.0]], [[3.0]]]
        """
        F = self._argument("F", F, self.system.precoder_mask.shape)
        noise = self.noise_at_receivers(F)
        if self.system.R == 1 < self.system.K:  # copies for all users of an array can fill memory
            return np.broadcast_to(noise, (len(F), self.system.K, *noise.shape[2:]))
        return noise[:, self.receiver]

    def _argument(self, name: str, value: Any, shape: tuple[int, ...]) -> np.ndarray:
        array = np.ascontiguousarray(value, complex)
        require_shape(name, array, (len(self.trials), *shape), self.system)
        return array

    def _sending(self, F: Any) -> Design:
        """The powers stay in the precoders: nothing here needs columns of unit length."""
        F = self._argument("F", F, self.system.precoder_mask.shape)
        return assembled(self.setting, F, p=np.ones((len(F), *self.system.stream_mask.shape)))

    def design(
        self,
        F: Any,
        *,
        receivers: Any = None,
        failed: Any = None,
        converged: Any = None,
        iterations: Any = None,
        objective: Any = None,
        **arrays: Any,
    ) -> Design:
        """The design that sends F. Return or yield it in place of F.

        Each keyword has one entry for each trial.

        Args:
            receivers: V [trial, user, N, stream], scaled to unit columns. By default MMSE.
            failed: these trials count as failed, and their F is ignored.
            converged: stored as it is. In a generator, these trials end here under any stop.
            iterations: how many a method ran before it returned.
            objective: what the method maximises.
            arrays: further design variables, such as a surface's phases. Those of the start, or of
                the design that a rule is given, stay unless they are given anew.

        >>> import fairstream as fs
        >>> problem = fs.problem("(2x2,1)^3", 4, snr_db=10)
        >>> problem.design(problem.start, iterations=7).iterations
        array([7, 7, 7, 7])
        """
        guard, trials = Guard(self._caller, self), len(self.trials)
        has_failed = guard.by_trial("failed", failed, bool, default=False)
        F = guard.shaped("F", F, (trials, *self.system.precoder_mask.shape), complex)
        F[has_failed] = np.nan
        guard.scale_to_budgets(F, self)

        carrier = assembled(self.setting, F)
        if self._has_arrays is not None:
            carrier.arrays, carrier.has_arrays = self._arrays, self._has_arrays & ~has_failed
        if arrays:
            given = {name: self._variable(guard, name, value) for name, value in arrays.items()}
            carrier.arrays = NamedArrays("design.arrays", carrier.arrays | given)
            carrier.has_arrays = ~has_failed
        sent = F * self.system.precoder_mask
        if receivers is None:
            design = design_of(self.under(carrier) if arrays else self._under_start(), sent)
        else:
            design = split(self, sent)
            design.receivers = self._receivers(guard, receivers, design, has_failed)
        design.arrays, design.has_arrays = carrier.arrays, carrier.has_arrays
        design.objective = guard.by_trial("objective", objective, float, default=np.nan)
        if objective is not None:
            design.objective[has_failed] = np.nan

        names = "iterations", "converged"
        if self._role == "rule":
            names = "fairness_rounds", "fairness_converged"
        counts = guard.by_trial("iterations", iterations, int, default=0)
        status = counts, guard.by_trial("converged", converged, bool, default=True)
        design = changed(design, **dict(zip(names, status, strict=True)))
        ends = guard.by_trial("converged", converged, bool, default=False)
        return Reported(design, F, has_failed, ends, has_objective=objective is not None)

    def _receivers(
        self, guard: Guard, given: Any, design: Design, failed: np.ndarray
    ) -> np.ndarray:
        V = guard.shaped("receivers", given, design.receivers.shape, complex)
        V[failed] = 0
        V = guard.filters("receivers", V * self.system.receiver_mask, design.receivers)
        is_unheard = (design.powers > 0) & ~V.any(2)
        guard.refuse(is_unheard, "receivers has a column of zeros for a stream that is sent")
        V[failed] = np.nan
        return V

    def _variable(self, guard: Guard, name: str, value: Any) -> np.ndarray:
        """Any name may be a design variable's, so a keyword that is spelt wrong would be one."""
        array, system = guard.as_array(name, value), self.system
        keywords = []
        if array.ndim <= 1:
            keywords = ["failed", "converged", "iterations", "objective"]
        elif array.shape[1:] == (system.K, system.N, system.d):
            keywords = ["receivers"]
        if meant := _meant_by(name, keywords):
            raise guard.fault(
                f"problem.design has no keyword {name}. Did you mean {meant}? If it is a design "
                "variable, give it another name."
            )
        if array.ndim <= 1 and array.dtype == bool:
            raise guard.fault(
                f"problem.design has no keyword {name}, and would ignore this mask of trials. Use "
                "failed or converged, or keep it as numbers with .astype(int)."
            )
        return guard.further_array(name, array)


def _meant_by(name: str, keywords: list[str]) -> str | None:
    """
    >>> [_meant_by(name, ["failed", "objective"]) for name in ("fail", "obj", "theta")]
    ['failed', 'objective', None]
    """
    if name == "V":
        return "receivers"
    name = name.lower()
    for keyword in keywords:
        is_short_for_it = len(name) >= 3 and keyword.startswith(name)
        if is_short_for_it or name in _OTHER_NAMES[keyword]:
            return keyword
    return next(iter(get_close_matches(name, keywords, cutoff=0.75)), None)


def _mmse(network: Network, W: Array) -> None:
    for link in network.links():
        link.V.assign(link.mmse_filter)
        Stored(W[link.k], link.d, link.d).assign(identity(link.d) + link.gain)


def _transmit(network: Network, W: Array, done: Array, sweeps: Real) -> Mask:
    K, N, d = network.system.K, network.system.N, network.system.d
    network = replace(network, p=Array.empty(K, d))
    filters, roots = Array.empty(K, N, d, is_complex=True), Array.empty(K, d, d, is_complex=True)
    feedback = Feedback(network, filters, roots)
    before = Array.empty(K, network.system.M, d, is_complex=True)
    for link in network.links():
        root = IdentityPlus(Stored(W[link.k], link.d, link.d), identity=False).root()
        feedback.root(link.k).assign(root)
        feedback.filter(link.k).assign(link.V @ root.H)
        link.p.assign(lambda _: 1)
        indices.precoders(network.system, before, link.k).assign(link.U)
    send_within_budgets(feedback, ALL)
    change = variable(0)
    for link in network.links():
        link.U.assign(network.sent(link.k))
        step = link.U - indices.precoders(network.system, before, link.k)
        change.set(change.value + total(link.d, step.norm2) / network.budget(link.k))
    done.set(done.value + 1)
    return ~(change.value > _SETTLED) | (done.value >= sweeps)


def _rates(network: Network, rates: Array) -> None:
    for link in network.links():
        rates[link.k] = link.rate()
