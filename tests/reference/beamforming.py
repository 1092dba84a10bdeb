"""The iterations and their stops. The state of every algorithm is F = U √P."""

from dataclasses import dataclass, fields, replace

import numpy as np

from reference.algebra import (
    adjoint,
    column_powers,
    eigenvectors_largest_first,
    gram,
    normalised,
    plus_identity,
    weighted,
    with_fixed_phase,
)
from reference.filters import FILTERS, least_mu, mmse, whitened
from reference.metrics import Design, leakage, sinr, sum_rate
from reference.network import Network

ALGORITHMS = (*FILTERS, "min_sum_mse", "wmmse")
WATCHED = {
    "rate": sum_rate,
    "sinr": lambda H, design: sinr(H, design).sum(axis=(1, 2)),
    "leakage": lambda H, design: leakage(H, design) / design.budget,
}


@dataclass
class Solver:
    algorithm: str
    snr_db: float
    split: np.ndarray  # [user, stream]
    forward: Network
    reverse: Network

    def step(self, F):
        if f := FILTERS.get(self.algorithm):
            V = self.forward.map(f, F)
            return weighted(self.reverse.map(f, weighted(V, self.split)), self.split)
        G, budget = self.forward.map(mmse, F), 10 ** (self.snr_db / 10)

        def transmit(heard, root=None):
            T = gram(np.concatenate(heard, axis=-1))
            return least_mu(T, heard.own if root is None else heard.own @ adjoint(root), budget)

        if self.algorithm == "min_sum_mse":
            return self.reverse.map(transmit, G)
        # W = (I - Gᴴ H F)⁻¹ = I + Fᴴ Hᴴ B⁻¹ H F, and the second form does not cancel.
        heard = self.forward.hear(F)
        root = np.linalg.cholesky(plus_identity(adjoint(heard.own) @ whitened(heard)))
        F = self.reverse.map(transmit, G @ root, root)
        return F @ self.forward.map(_eigen_directions, F)[:, :, : F.shape[-1]]

    def design(self, F):
        V = normalised(self.forward.map(FILTERS.get(self.algorithm, mmse), F))
        return Design(normalised(F), V, column_powers(F), self.snr_db)


def _eigen_directions(heard):
    """Q, with zero rows below it so that it has the shape of a filter."""
    Q = with_fixed_phase(eigenvectors_largest_first(adjoint(heard.own) @ whitened(heard)))
    return np.eye(*heard.own.shape[-2:]) @ Q


def beamform(H, U0, *, algorithm, snr_db, stop, users=None, max_iterations=50_000):
    """`users` lists each user's (M, N, d) where they differ."""
    if U0.ndim == 5:
        options = {"algorithm": algorithm, "snr_db": snr_db, "stop": stop, "users": users}
        return best(H, [beamform(H, U, **options, max_iterations=max_iterations) for U in U0])
    trials, K, _, N, M = H.shape
    users = users or [(M, N, U0.shape[-1])] * K
    streams = np.array([[d] for *_, d in users])
    split = 10 ** (snr_db / 10) / streams * (np.arange(U0.shape[-1]) < streams)
    forward = Network(H, [(N, d) for _, N, d in users])
    reverse = Network(adjoint(H).swapaxes(1, 2), [(M, d) for M, _, d in users])
    solver = Solver(algorithm, snr_db, split, forward, reverse)
    F, (kind, value) = weighted(U0, split), stop.split("=")
    if kind == "iter":
        for _ in range(int(value)):
            F = solver.step(F)
        iterations, converged = np.full(trials, int(value)), np.full(trials, True)
    else:
        F, iterations, converged = _until(solver, F, kind, float(value), max_iterations)
    return replace(solver.design(F), iterations=iterations, converged=converged)


def _until(solver, F, kind, epsilon, max_iterations):
    """Iterate on the trials that have not stopped yet."""
    result, iterations, active = F.copy(), np.zeros(len(F), int), np.arange(len(F))
    before = WATCHED[kind](solver.forward.H, solver.design(F))
    for n in range(1, max_iterations + 1):
        result[active] = F = solver.step(F)
        iterations[active] = n
        now = WATCHED[kind](solver.forward.H, solver.design(F))
        going = ~((now if kind == "leakage" else abs(now - before)) <= epsilon)
        active, F, before = active[going], F[going], now[going]
        if not going.any():
            break
        if not going.all():
            solver = replace(solver, forward=solver.forward[going], reverse=solver.reverse[going])
    return result, iterations, ~np.isin(np.arange(len(result)), active)


def best(H, designs):
    """In each trial, the design with the highest sum-rate."""
    winner = np.argmax([sum_rate(H, design) for design in designs], axis=0), np.arange(len(H))
    arrays = [f.name for f in fields(Design) if np.ndim(getattr(designs[0], f.name))]
    stacks = {name: np.stack([getattr(design, name) for design in designs]) for name in arrays}
    return replace(designs[0], **{name: stack[winner] for name, stack in stacks.items()})
