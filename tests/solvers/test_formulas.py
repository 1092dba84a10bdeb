"""Formulas on the lanes and in NumPy, and the building blocks."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fairstream as fs
from fairstream import linalg as la
from fairstream.solvers.formula import formulas_in_numpy
from numerics import CELLS, SQUARE, UNEQUAL
from studies import run_methods


@fs.formula
def damped(user, *, step: float = 0.5):
    Q = user.everyone(lambda j: user.to(j).H @ j.G @ j.W @ j.G.H @ user.to(j))
    best = la.within_budget(Q, user.to(user).H @ user.G @ user.W, user.budget)
    return (1 - step) * user.F + step * best


@fs.formula
def priced(user, *, price: float = 4.0):
    def heard(j):
        return la.gram(user.to(j).H @ j.V)

    gain = heard(user) - price * la.sqrt(user.budget) * user.others(heard)
    return la.sqrt(user.budget / user.d) * la.eigenvectors(gain, user.d)


@fs.algorithm
def from_blocks(problem):
    F = problem.start
    while True:
        G, W = problem.mmse(F)
        yield (F := problem.transmit(G, problem.weights[:, None, None] * W))


def designed(algorithm, system=SQUARE, trials=range(5), stop="iter=4", **more):
    H, U0 = fs.draw(system, trials)
    return H, fs.beamform(H, U0, algorithm=algorithm, snr_db=10, stop=stop, system=system, **more)


def covariances(design):
    return design.F @ design.F.conj().mT


@pytest.mark.parametrize("system", [SQUARE, "(4x3,2)(2x4,1)^2", "(4x(2,1)^2)^2", "(1x1,1)"])
def test_lanes_agree_with_numpy_and_with_any_batch(system):
    for method in damped, priced.using(price=0.5):
        _, design = designed(method, system, range(11))
        with formulas_in_numpy():
            assert_allclose(design.F, designed(method, system, range(11))[1].F, atol=1e-8)
        assert_array_equal(design.F[9:], designed(method, system, range(9, 11))[1].F)
        spent = design.system.by_transmitter(design.powers.sum(-1))
        assert (spent <= 10 * (1 + 1e-12)).all()


def test_a_whole_step_is_wmmse_under_an_epsilon_stop():
    ours, theirs = (designed(x, stop="rate=1e-3")[1] for x in (damped.using(step=1), "wmmse"))
    assert_array_equal(ours.iterations, theirs.iterations)
    assert_allclose(covariances(ours), covariances(theirs), atol=1e-7)


@pytest.mark.parametrize("system", [UNEQUAL, CELLS])
def test_the_blocks_make_weighted_wmmse(system):
    weights = np.arange(fs.problem(system, 1, snr_db=0).system.K)
    (H, ours), (_, theirs) = (designed(x, system, weights=weights) for x in (from_blocks, "wmmse"))
    assert_allclose(covariances(ours), covariances(theirs), atol=1e-8)
    assert_allclose(
        fs.problem(system, 5, snr_db=10).rates(ours.F), fs.user_rates(H, ours), atol=1e-9
    )


def test_the_mmse_block_against_its_definition():
    problem = fs.problem("(3x2,2)^2", 4, snr_db=10)
    G, W = problem.mmse(problem.start)
    heard = problem.H @ problem.start[:, None]
    own = heard[:, [0, 1], [0, 1]]
    assert_allclose(G, np.linalg.solve(np.eye(2) + (heard @ heard.conj().mT).sum(2), own))
    assert_allclose(W, np.linalg.inv(np.eye(2) - G.conj().mT @ own), atol=1e-12)


def random_formula(seed):
    """A chain of steps that each keep F's shape. Together they use all of the language."""

    def positive(X):
        return la.gram(X) + la.eye(X.shape[0])

    steps = [
        lambda u, F: la.solve(positive(u.to(u).H), F),
        lambda u, F: F @ la.inv(u.W) - 0.3j * u.U,
        lambda u, F: u.to(u).H @ la.solve(u.B, u.to(u) @ F),
        lambda u, F: la.orthonormal(F + u.F) * u.weight,
        lambda u, F: la.normalised(F) / la.norm(u.G) ** 0.3,
        lambda u, F: F * la.log_det(u.W) + u.F * la.trace(u.V.H @ u.to(u) @ F),
        lambda u, F: la.where((la.abs(F) > 0.5) & ~(la.real(F) >= 1), F, -u.U),
        lambda u, F: F * la.maximum(la.log(1 + la.abs(F[0, -1])), 0.5) ** 2,
        lambda u, F: F * la.sqrt(la.minimum(la.abs(u.F[:, 0]), 1)) + F / (2 + u.U[-1, 0]),
        lambda u, F: u.others(lambda j: la.gram(u.to(j).H @ j.G)) @ F + F[::-1],
        lambda u, F: F / u.everyone(lambda j: j.budget * la.norm(j.to(u) @ j.F)) + u.U,
        lambda u, F: la.eigenvectors(positive(F) + positive(u.to(u).H), u.d) * np.float64(2),
        lambda u, F: la.within_budget(positive(u.F) * 0.01, F, u.budget / 2),
        lambda u, F: sum(F[:, l] @ u.W[l] for l in range(u.d)),
        lambda u, F: F * u.others(lambda j: j.others(lambda i: la.norm(i.to(u)))),
    ]
    order = np.random.default_rng(seed // 3).permutation(len(steps))[seed % 3 :: 3]

    @fs.formula
    def chain(user):
        F = user.F
        for number in order:
            F = steps[number](user, F)
        return F

    return chain


@pytest.mark.parametrize("seed", range(6))
def test_random_formulas_agree_with_numpy(seed):
    system, method = ["(3x2,2)^3", "(3x(2,2)(1,1))(2x2,1)"][seed // 3], random_formula(seed)
    options = {"stop": "iter=1", "weights": [1, 2, 3]}
    _, design = designed(method, system, **options)
    with formulas_in_numpy():
        assert_allclose(design.F, designed(method, system, **options)[1].F, rtol=1e-7, atol=1e-9)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("F = F if la.norm(F) > 1 else -F", "cannot branch"),
        ("F = F * max(step, 1)", "cannot branch"),
        ("F = np.linalg.qr(F)[0]", "NumPy and math cannot"),
        ("F = F * np.sqrt(user.budget)", "NumPy and math cannot"),
        ("F = F @ user.to(user)", "cannot multiply a 2×1 matrix by a 2×2 matrix"),
        ("F = (user.B + step) @ F", "la.eye"),
        ("F = user.others(lambda j: F + j.B)", "cannot add or subtract a 2×1 matrix and a 2×2"),
        ("F[0, 0] = 0", "cannot assign"),
        ("F = F * F[2, 0]", "is outside a 2×1 matrix"),
        ("F = F * la.sqrt(la.trace(user.W))", "needs real numbers"),
        ("F = user.precoders", "no attribute 'precoders'"),
    ],
)
def test_a_mistake_is_refused_at_its_line_before_any_job(tmp_path, line, message):
    source = f"""
        from fairstream import linalg as la

        @fs.formula
        def wrong(user, *, step: float = 0.5):
            F = user.F
            {line}
            return F
    """
    with pytest.raises(fs.FairstreamError, match=rf"mine.py:10: in mine.py:wrong, .*{message}"):
        run_methods(tmp_path, source, algorithm="mine.py:wrong")
    assert not (tmp_path / "results").exists()


def test_a_wrong_result_is_refused():
    with pytest.raises(fs.FairstreamError, match=r"of the shape \(4, 2\), not the shape \(2, 2\)"):
        designed(fs.formula(lambda user: user.W))


def test_a_changed_outer_variable_is_compiled_anew():
    method = fs.formula(lambda user: user.F * scale)
    for scale in 0.5, 0.25:
        assert_allclose(designed(method, "(1x1,1)", stop="iter=1")[1].powers, 10 * scale**2)


def test_in_a_study_it_has_starts_traces_and_any_shards(tmp_path):
    source = """
        @fs.formula
        def fading(user, *, factor: float = 0.5):
            return user.F * factor
    """
    keys = {"algorithm": "{name: mine.py:fading, factor: [0.5, 2], start: eigen}", "trace": 2}
    results = run_methods(tmp_path, source, shard_trials=5, starts=2, **keys)
    assert_allclose(results.summary.total_power, [30 / 64, 30])
    assert_allclose(results.traces.power_1_1[:4], 10 / 4.0 ** np.arange(4))
