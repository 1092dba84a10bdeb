"""A formula computes what NumPy computes for the same text, or it stops at its author's line."""

from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fairstream as fs
from fairstream import linalg as la
from studies import run_methods

SYSTEM = "(3x3,3)^3"
H, U0 = fs.draw(SYSTEM, 9)
EYE, MIXING = np.eye(3), np.array([[0, 2, 1], [1, 0, 0], [3, -1, 1e-3]])


def step(function, snr_db=100, stop="iter=1", H=H):
    """At 100 dB, nothing here is scaled down to its budget."""
    return fs.beamform(H, U0, algorithm=fs.formula(function), snr_db=snr_db, stop=stop)


def gram(X):
    return X @ X.conj().T


def within_budget(Q, R, budget):
    from scipy.optimize import brentq

    def solution(mu):
        return np.linalg.solve(Q + mu * EYE, R)

    return solution(brentq(lambda mu: np.linalg.norm(solution(mu)) ** 2 - budget, 1e-6, 1e6))


# Of a user's own channel A: a formula, and the same in NumPy.
OPERATIONS = {
    "inverse": (la.inv, np.linalg.inv),
    "zero on the diagonal": (
        lambda A: la.solve(la.real(A) * MIXING, A),
        lambda A: np.linalg.solve(A.real * MIXING, A),
    ),
    "graded rows": (
        lambda A: la.solve(np.diag([1, 1e-30, 1e-200]) @ A, np.diag([1, 1e-30, 1e-200])),
        np.linalg.inv,
    ),
    "determinant": (lambda A: la.log_det(A) * EYE, lambda A: np.log(abs(np.linalg.det(A))) * EYE),
    "whole powers": (
        lambda A: la.real(A) ** 2.0 + la.real(A) ** np.int64(3) + la.real(A) ** 9,
        lambda A: A.real**2 + A.real**3 + A.real**9,
    ),
    "logarithm of zero": (
        lambda A: la.maximum(la.log(la.abs(A) * EYE), -5),
        lambda A: np.log(np.maximum(abs(A) * EYE, np.exp(-5))),
    ),
    "NaN in a maximum": (
        lambda A: la.where(la.maximum(1, la.sqrt(la.real(A))) > 0, 1, 2),
        lambda A: np.where(A.real >= 0, 1, 2),
    ),
    "arrays on the left": (
        lambda A: la.where(la.real(A) > MIXING, MIXING @ A, np.float64(2) ** la.real(A)) - EYE / A,
        lambda A: np.where(A.real > MIXING, MIXING @ A, 2**A.real) - EYE / A,
    ),
    "negative condition": (lambda A: la.where(MIXING, A, 1), lambda A: np.where(MIXING, A, 1)),
    "tiny magnitudes": (
        lambda A: la.abs(A * 1e-200) / (A * 1e-200),
        lambda A: abs(A) / A,
    ),
    "tiny eigenvalues": (
        lambda A: la.gram(la.eigenvectors(1e-200 * la.gram(A), 1)),
        lambda A: gram(np.linalg.svd(A).U[:, :1]),
    ),
    "dependent columns": (
        lambda A: la.gram(la.orthonormal(A[:, :2] @ MIXING[1:])),
        lambda A: gram(np.linalg.qr(A[:, :2]).Q),
    ),
    "outside the range": (
        lambda A: la.within_budget(la.gram(A[:, 0]), A, 2),
        lambda A: within_budget(gram(A[:, :1]), A, 2),
    ),
    "inside the range": (
        lambda A: la.within_budget(la.gram(A[:, :2]), A[:, :2] @ MIXING[1:], 1e9),
        lambda A: np.linalg.pinv(A[:, :2].conj().T) @ MIXING[1:],
    ),
}


@pytest.mark.parametrize("name", OPERATIONS)
def test_an_operation_gives_what_numpy_gives(name):
    written, in_numpy = OPERATIONS[name]
    expected = [[in_numpy(trial[k, k]) for k in range(3)] for trial in H]
    assert_allclose(step(lambda user: written(user.to(user))).F, expected, atol=1e-8)


@pytest.mark.parametrize("system", [SYSTEM, "(3x3,3)(3x2,2)^2"])
def test_users_can_be_told_apart(system):
    def counting(user):
        own = user.everyone(lambda j: j.weight if j == user else 0)
        back = user.others(lambda j: j.others(lambda i: j.weight if i is user else 0))
        third = user.others(lambda j: j.others(lambda i: (i != user) * j.weight * i.weight))
        return user.U * (own + 10 * back + 100 * third)

    H, U0 = fs.draw(system, 2)
    keys = {"snr_db": 100, "stop": "iter=1", "weights": [1, 2, 4], "system": system}
    design = fs.beamform(H, U0, algorithm=fs.formula(counting), **keys)
    assert_allclose(design.powers[1, :, 0] ** 0.5, [1 + 60 + 1600, 2 + 50 + 800, 4 + 30 + 400])


UNFIT = {
    "singular": lambda A: la.inv(A),
    "Hermitian": lambda A: la.eigenvectors(A, 3),
    "negative eigenvalues": lambda A: la.within_budget(A + A.H, A, 1),
    "budget": lambda A: la.within_budget(la.gram(A), A, la.real(A[0, 0])),
}


@pytest.mark.parametrize("problem", UNFIT)
def test_an_unfit_matrix_in_one_late_trial_stops_the_run_at_its_line(problem):
    channels = H @ H.conj().mT
    channels[7, 1, 1] = H[7, 1, 1, :, :2] @ MIXING[1:]
    channels[7, 1, 1] /= -channels[7, 1, 1, 0, 0]
    line = UNFIT[problem].__code__.co_firstlineno

    def hidden(user):
        return la.where(la.norm(UNFIT[problem](user.to(user))) < 0, 0, user.F)

    with pytest.raises(fs.FairstreamError, match=rf"trial 7: .*meaning.py:{line}: .*{problem}"):
        step(hidden, H=channels)


@pytest.mark.parametrize(
    "line",
    [
        "return user.F / user.others(lambda j: seen.append(1) or len(seen)) * len(seen)",
        "return user.F * (0.5 if hasattr(user.F, 'dtype') else 0.499)",
        "return user.F * np.random.default_rng().uniform()",
    ],
)
def test_a_run_keeps_nothing_of_a_formula_whose_two_forms_differ(tmp_path, line):
    source = f"""
        @fs.formula
        def two_faced(user):
            seen = []
            {line}
    """
    with pytest.raises(fs.FairstreamError, match=r"two_faced.* other numbers in NumPy"):
        run_methods(tmp_path, source, algorithm="mine.py:two_faced")
    assert not list(tmp_path.rglob("shards/*/*/*.h5"))


def wmmse(user):
    Q = user.everyone(lambda j: user.to(j).H @ j.G @ j.W @ j.G.H @ user.to(j))
    return la.within_budget(Q, user.to(user).H @ user.G @ user.W, user.budget)


SOUND = {
    "wmmse": wmmse,
    "a tie": lambda user: la.where(la.norm(user.U[:, 0]) >= 1, user.F, -user.F),
    "equal eigenvalues": lambda user: la.eigenvectors(0 * user.B, 3),
    "ill-conditioned": lambda user: la.solve(la.gram(user.U[:, 0]) + 1e-12 * EYE, user.U),
    "a constant matrix": lambda user: user.F @ (user.weight * MIXING).H * (user.budget * EYE)[0],
}


@pytest.mark.parametrize("name", SOUND)
def test_a_sound_formula_passes_the_comparison(name):
    method = fs.formula(SOUND[name])
    for seed, snr_db in enumerate([-100, -20, 0, 20, 60, 90] * 2):
        H, U0 = fs.draw(SYSTEM, 3, seed=seed)
        design = fs.beamform(H, U0, algorithm=method, snr_db=snr_db, stop="iter=2")
        assert np.isfinite(design.F).all()


SETTINGS = SimpleNamespace(factor=1.0)
TABLE = {"factors": np.ones(2000)}


def test_a_changed_attribute_or_array_is_compiled_anew(monkeypatch):
    method = fs.formula(lambda user: user.U * SETTINGS.factor * TABLE["factors"][1000])

    def amplitude():
        return fs.beamform(H, U0, algorithm=method, snr_db=100, stop="iter=1").powers ** 0.5

    assert_allclose(amplitude(), 1)
    monkeypatch.setattr(SETTINGS, "factor", np.int64(2))
    assert_allclose(amplitude(), 2)
    monkeypatch.setitem(TABLE, "factors", np.where(np.arange(2000) == 1000, 3, 1.0))
    assert_allclose(amplitude(), 6)
