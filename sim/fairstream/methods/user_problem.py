"""The problem as a user's method gets it."""

from __future__ import annotations

from copy import copy
from typing import Any

import numpy as np

from fairstream.methods.guard import Guard, Reported
from fairstream.model.design import Design, assembled, changed, design_of
from fairstream.model.problem import NamedArrays, Problem


class UserProblem(Problem):
    """The channels of a batch of trials, and all else that a method may know.

    Attributes:
        H: [trial, user, transmitter, N, M]. The noise power is 1.
        start: the F to begin from, [trial, user, M, stream].
        budgets, transmitter, weights: by transmitter, by user and by user.
        system, snr_db, csi_error: as in the study.
        side: the channel model's further arrays, by name.
        trials: their indices.
    """

    _caller = "problem.design"
    _role = "algorithm"

    @classmethod
    def of(cls, problem: Problem, caller: str, role: str) -> UserProblem:
        result: Any = copy(problem)
        result.__class__, result._caller, result._role = cls, caller, role
        return result

    def __getstate__(self) -> dict[str, Any]:
        """A pool's worker gets the arrays, and not the way to load the channel model."""
        return vars(self) | {"_effective": None}

    def __copy__(self) -> UserProblem:
        result = object.__new__(UserProblem)
        vars(result).update(vars(self))
        return result

    def design(
        self,
        F: Any,
        *,
        failed: Any = None,
        converged: Any = None,
        iterations: Any = None,
        objective: Any = None,
        **arrays: Any,
    ) -> Design:
        """The design that sends F, with MMSE receivers. Return or yield it in place of F.

        Each keyword has one entry for each trial.

        Args:
            failed: these trials count as failed, and their F is ignored.
            converged: stored as it is. In a generator, these trials end here under any stop.
            iterations: how many a method ran before it returned.
            objective: what the method maximises.
            arrays: further design variables, such as a surface's phases.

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
        if arrays:
            given = {name: guard.further_array(name, value) for name, value in arrays.items()}
            carrier.arrays, carrier.has_arrays = NamedArrays("design.arrays", given), ~has_failed
        design = design_of(self.under(carrier), F * self.system.precoder_mask)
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
        return Reported.of_design(design, F, has_failed, ends, has_objective=objective is not None)
