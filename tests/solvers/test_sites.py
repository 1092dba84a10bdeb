"""Budgets for groups of antennas."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import linprog, minimize

import fairstream as fs
import reference
from fairstream.plugins.catalogue import modules
from numerics import RULES, SEARCHES, reference_rule
from reference.sites import wmmse_with_sites
from studies import run_methods

CELLS = "(4x(2,2)(1,1))(4x2,1)"


def spent(design, sites):
    """[trial, transmitter, site], from F alone."""
    by_antenna = (abs(design.F) ** 2).sum(-1)
    by_site = by_antenna.reshape(*by_antenna.shape[:2], sites, -1).sum(-1)
    transmitter = design.system.transmitter
    return np.stack([by_site[:, transmitter == c].sum(1) for c in range(design.system.C)], 1)


@fs.formula
def greedy(user):
    return 10 * user.to(user).H @ user.G


@pytest.mark.parametrize(
    "algorithm",
    [
        *sorted(modules("algorithm").keys() - {"from_file", "min_power"}),
        *("wmmse(momentum=true,ramp=2,start=eigen)", "max_sinr(momentum=true)", greedy),
    ],
    ids=lambda each: getattr(each, "__name__", str(each)),
)
def test_no_site_overspends(algorithm):
    H, U0 = fs.draw("(2x2,1)^3", 4)
    design = fs.beamform(H, U0, algorithm=algorithm, snr_db=10, stop="iter=3", sites=2)
    assert spent(design, 2).max() <= 5 * (1 + 1e-12)
    assert spent(design, 2).max((1, 2)).min() > 0.5


def test_a_cut_for_the_sites_does_not_pile_up():
    H, U0 = fs.draw("(2x2,1)^3", 4)
    design = fs.beamform(H, U0, algorithm="max_sinr", snr_db=10, stop="iter=30", sites=2)
    assert_allclose(spent(design, 2).max(-1), 5)


def test_one_user_under_limits_for_each_antenna():
    H, U0 = fs.draw("(6x1,1)", 20)
    design = fs.beamform(H, U0, algorithm="wmmse", snr_db=3, stop="rate=1e-14", sites="antennas")
    best = np.log2(1 + 10**0.3 / 6 * abs(H).sum((1, 2, 3, 4)) ** 2)
    assert_allclose(fs.sum_rate(H, design), best, rtol=1e-7)


def test_transmitters_of_different_sizes_limit_their_own_antennas():
    H, U0 = fs.draw(system := "(4x1,1)(2x1,1)", 3, channel={"cross_gain_db": -200})
    options = {"snr_db": 0, "stop": "rate=1e-14", "sites": "antennas", "system": system}
    design = fs.beamform(H, U0, algorithm="wmmse", **options)
    assert_allclose(spent(design, 4)[0], [[1 / 4] * 4, [1 / 2, 1 / 2, 0, 0]], atol=1e-9)


def test_wmmse_against_numpy():
    H, U0 = fs.draw(system := "(6x(1,1)^4)", 5)
    options = {"snr_db": 10, "system": system, "sites": 3, "algorithm": "wmmse"}
    start, end = (fs.beamform(H, U0, stop=f"iter={n}", **options).F[..., 0].mT for n in (0, 7))
    assert_allclose(end, wmmse_with_sites(H[:, :, 0, 0], start, 10, 3, 7), atol=1e-8)


@pytest.mark.parametrize(
    "channel",
    [
        "{sites: 2}",
        "{csi_error: 0.2}",
        "{sites: 2, csi_error: 0.2, layout: scattered(side_m=3,height_m=1), direct_gain_db: 15}",
    ],
)
def test_weighted_wmmse_never_lowers_its_aim(tmp_path, channel):
    source = """
        @fs.metric
        def aim(problem, design):
            noise = 1 + problem.error_noise(design.F)[:, :, 0, 0].real
            H = problem.H_mean / np.sqrt(noise)[:, :, None, None, None]
            return fs.user_rates(H, design) @ problem.weights
    """
    keys = {"system": CELLS, "weights": [1, 3, 2], "stop": "iter=25", "trace": 12, "snr_db": 20}
    keys |= {"algorithm": "wmmse(robust=true)", "metrics": "mine.py:aim", "channel": channel}
    aim = run_methods(tmp_path, source, **keys).traces.aim.to_numpy().reshape(12, 26)
    assert np.diff(aim).min() > -1e-9 and (aim[:, -1] > aim[:, 0]).all()


def test_the_transmit_block_reaches_a_general_solvers_optimum():
    problem = fs.problem("(4x(1,1)^3)", 3, snr_db=10, channel={"sites": 2})
    assert_array_equal(problem.site, [0, 0, 1, 1])
    assert_allclose(problem.site_budgets, [[5, 5]])
    G, W = problem.mmse(problem.start)
    swept = problem.start
    for _ in range(300):
        swept = problem.transmit(G, W, swept)
    for t, solutions in enumerate(zip(problem.transmit(G, W), swept, strict=True)):
        H, g, w = problem.H[t, :, 0, 0], G[t].ravel(), W[t].ravel().real

        def cost(x):
            errors = np.eye(3) - g.conj()[:, None] * (H @ x.view(complex).reshape(4, 3))
            return w @ (abs(errors) ** 2).sum(1)

        left = {"type": "ineq", "fun": lambda x: 5 - (x.reshape(2, -1) ** 2).sum(1)}
        best = minimize(
            cost, np.zeros(24), constraints=left, options={"ftol": 1e-14, "maxiter": 999}
        )
        for F in solutions:
            x = F[..., 0].T.copy().ravel().view(float)
            assert cost(x) == pytest.approx(best.fun, abs=1e-6) and left["fun"](x).min() > -1e-9


def test_rotate_keeps_the_sites_powers_and_stream_fills_one():
    H, U0 = fs.draw(CELLS, 6)
    design = fs.beamform(H, U0, algorithm="slnr", snr_db=10, system=CELLS, sites=2)
    assert_allclose(spent(fs.equalize(H, design, rule="rotate"), 2), spent(design, 2))
    fair = fs.equalize(H, design, rule="stream")
    sinr = fs.sinr(H, fair)[:, design.system.stream_mask]
    assert_allclose(sinr, sinr[:, :1].repeat(4, 1), rtol=1e-8)
    assert_allclose(spent(fair, 2).max((1, 2)), 5)


@pytest.mark.parametrize("rule", [*RULES, "target_rate(bits=4)", "alpf", "max_sum_sinr"])
def test_a_rule_under_sites_agrees_with_the_reference(rule):
    H, U0 = fs.draw(CELLS, 4)
    design = fs.beamform(H, U0, algorithm="slnr", snr_db=10, system=CELLS, sites=2)
    fair = fs.equalize(H, design, rule=rule)
    arrays = design.precoders, design.receivers, design.powers
    given = reference.Design(*arrays, 10, design.system.transmitter, sites=np.full((2, 2), 0.5))
    assert fair.fairness_converged.all() and spent(fair, 2).max() <= 5 * (1 + 1e-12)
    found, expected = fs.sinr(H, fair), reference.sinr(H, reference_rule(H, given, rule))
    assert_allclose(found, expected, rtol=5e-3 if rule in SEARCHES else 1e-6, atol=1e-6)


def test_users_designs_are_held_to_the_sites():
    H, U0 = fs.draw("(2x2,1)^3", 4)
    one_antenna = np.tile([[10**0.5], [0]], (4, 3, 1, 1))
    with pytest.raises(fs.FairstreamError, match=r"a site of transmitter 1 sends 10, .* is 5"):
        fs.beamform(H, U0, algorithm=fs.algorithm(lambda _: one_antenna), snr_db=10, sites=2)
    with pytest.warns(UserWarning, match="a site of transmitter 1"):
        fs.Design.of(H, one_antenna, snr_db=10, sites=2)
    idle = fs.algorithm(lambda problem: problem.start)
    assert_allclose(spent(fs.beamform(H, U0, algorithm=idle, snr_db=10, sites=2), 2).max(-1), 5)


def test_a_sweep_shares_its_fading_and_one_site_is_the_plain_study(tmp_path):
    results = run_methods(tmp_path, "", algorithm="wmmse", channel="{sites: [1, antennas]}")
    assert list(results.summary.channel) == ["rayleigh", "sites=antennas"]
    assert list(results.summary.sites) == [1, 2]
    assert_array_equal(*(results.inputs("e", channel=x)[0] for x in results.summary.channel))
    assert len(results.plot(x="sites", y="sum_rate").axes[0].lines[0].get_xdata()) == 2


def test_scattered_sites_have_their_own_places_and_gains():
    layout = {"layout": "scattered(side_m=100)", "path_loss": "log_distance(at_1m_db=0,exponent=2)"}
    problem = fs.problem("(6x(1,1)^2)", 50, snr_db=0, channel=layout | {"sites": 3})
    sites, users = problem.side["transmitter_positions"][:, 0], problem.side["user_positions"]
    copies = 100 * np.mgrid[-1:2, -1:2].reshape(2, -1).T
    gaps = users[:, :, None, None] - sites[:, None, :, None] - copies
    gains = 1 / ((gaps**2).sum(-1).min(-1) + 10**2)
    assert_allclose(problem.side["gains"][:, :, 0], gains)
    fading = fs.draw("(6x(1,1)^2)", 50)[0][:, :, 0, 0]
    assert_allclose(problem.H[:, :, 0, 0], fading * np.sqrt(gains).repeat(2, -1))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"channel": "{sites: 3}"}, "7: .*sites: 3 sites cannot share the 2 antennas"),
        ({"channel": "{sites: many}"}, "7: .*write antennas"),
    ],
)
def test_what_cannot_serve_is_refused_with_its_line(tmp_path, keys, message):
    with pytest.raises(fs.FairstreamError, match=f"study.yaml:{message}"):
        run_methods(tmp_path, "", **keys | {"algorithm": keys.get("algorithm", "dia")})
    assert not (tmp_path / "results").exists()


def test_rounding_does_not_stall_the_search_for_two_powers():
    H, U0 = fs.draw("(4x2,2)", 3000, channel={"tx_correlation": 0.7})
    design = fs.beamform(H, U0, algorithm="rci", snr_db=30, sites=4)
    assert fs.equalize(H, design, rule="max_sum_sinr").fairness_converged.all()


def test_one_users_highest_sum_of_sinrs_is_that_of_a_linear_program():
    H, U0 = fs.draw("(4x2,2)", 60, channel={"tx_correlation": 0.7})
    design = fs.beamform(H, U0, algorithm="random_powers", snr_db=10, sites=4)
    gains = (fs.sinr(H, design) / design.powers)[:, 0]
    floors = fs.equalize(H, design, rule="dpca").powers[:, 0]
    best = [
        -linprog(-gain, abs(U) ** 2, [2.5 + 1e-9] * 4, bounds=[(p, None) for p in floor]).fun
        for gain, U, floor in zip(gains, design.precoders[:, 0], floors, strict=True)
    ]
    found = fs.sinr(H, fs.equalize(H, design, rule="max_sum_sinr")).sum((1, 2))
    assert_allclose(found, best, rtol=1e-4)
