"""The same network, with its direction reversed."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import gammaln

import fairstream as fs
from combinations.own_methods import wmmse_formula
from numerics import error_covariance
from reference import uplink
from reference.algebra import adjoint, gram

CELLS = "(4x(2,2)(1,1))(2x2,1)^2"
TWO_CELLS, GAINS_DB = "(16x(1,1)^2)^2", [[10, -8], [0, -3], [-5, 5], [-10, 0]]


def run(**keys):
    keys = {"system": CELLS, "snr_db": 10, "trials": 4, "link": "up", "algorithm": "mmse"} | keys
    return fs.run({"experiments": {"e": keys}})


def error_noise(problem, F):
    """[trial, array, M, M], from the downlink's covariance."""
    return np.einsum("tkcnmpq,tknp->tcmq", error_covariance(problem).conj(), gram(F))


def test_a_seed_gives_the_same_channels_and_only_the_problem_turns():
    channel = {"layout": "cells", "csi_error": 0.1, "sites": "antennas"}
    down = fs.problem(CELLS, 3, snr_db=10, channel=channel)
    up = fs.problem(CELLS, 3, snr_db=10, channel=channel, link="up", budget_db=[0, 10, 0, -10])
    assert_array_equal(up.H, uplink.turned(down.H))
    assert_array_equal(up.H_mean, uplink.turned(down.H_mean))
    assert_array_equal(up.error_variance, down.error_variance.mT)
    assert_array_equal(up.side["gains"], down.side["gains"])
    assert up.receiver.tolist() == [0, 0, 1, 2] and up.transmitter.tolist() == [0, 1, 2, 3]
    assert_allclose((abs(up.start) ** 2).sum((2, 3)), [[10, 100, 10, 1]] * 3)

    results = run(link=["down", "up"], save_designs=True)
    assert results.summary.link.tolist() == ["down", "up"]
    assert results.summary.tx_antennas.tolist() == [4, 4]
    assert_array_equal(results.inputs("e")[0], fs.draw(CELLS, 4)[0])
    H, U0 = fs.draw(CELLS, 4, link="up")
    design = fs.beamform(H, U0, algorithm="mmse", snr_db=10, system=CELLS, link="up")
    assert_array_equal(results.designs("e", link="up").receivers, design.receivers)
    assert_array_equal(results.table("trials", link="up").sum_rate, fs.sum_rate(H, design))
    again = results.replay("e", link="up", trial=2)
    assert_array_equal(again.H, H[[2]])
    assert_array_equal(again.U0, U0[[2]])
    same = fs.Design.of(H, design.F, snr_db=10, system=CELLS, link="up")
    assert_allclose(same.receivers, design.receivers, atol=1e-12)
    with pytest.raises(fs.FairstreamError, match="link='up'"):
        fs.sum_rate(fs.draw(CELLS, 4)[0], design)


@pytest.mark.parametrize("snr_db", [10, 130])
@pytest.mark.parametrize("system", [CELLS, "(2x(1,1)^2)^3"])
def test_the_arrays_filters_agree_with_the_reference(system, snr_db):
    H, U0 = fs.draw(system, 3, link="up")
    for name in "eigen", "zf", "rzf", "rci", "mmse":
        design = fs.beamform(H, U0, algorithm=name, snr_db=snr_db, system=system, link="up")
        arrays = design.system.receiver
        assert_allclose(design.powers.sum(-1), 10 ** (snr_db / 10))
        own = H[:, arrays, range(len(arrays))]
        strongest = np.linalg.svd(own, compute_uv=False)[..., 0]
        assert_allclose(np.linalg.norm(own @ design.precoders, axis=2)[..., 0], strongest)
        # At a high SNR the reference's own inverse fails, but the limit is zero-forcing.
        like = "zf" if snr_db > 100 and name in ("rzf", "rci") else name
        if snr_db < 100 or name != "mmse":
            V = uplink.filters(like, H, arrays, design.precoders, design.powers)
            assert_allclose(design.receivers, V, atol=1e-9, err_msg=name)
        rates = uplink.rates_behind(H, arrays, design.F, design.receivers)
        assert_allclose(fs.user_rates(H, design), rates, atol=1e-6 if snr_db < 100 else 1e-2)


def test_mmse_keeps_its_digits_at_a_high_snr():
    """With more antennas than streams, it then nulls all the others."""
    H, U0 = fs.draw(system := "(8x(1,1)^2)^3", 3, link="up", channel={"cross_gain_db": -40})
    keys = {"snr_db": 160, "system": system, "link": "up"}
    mmse, zf = (fs.beamform(H, U0, algorithm=x, **keys) for x in ("mmse", "zf(scope=all)"))
    assert_allclose(fs.user_rates(H, mmse), fs.user_rates(H, zf), atol=1e-6)
    H[:, :, 1] = H[:, :, 0]  # two users are parallel, so nothing can part them
    rates = fs.user_rates(H, fs.beamform(H, U0, algorithm="mmse", **keys))
    assert_allclose(rates[:, :2], 1, atol=1e-6)
    assert (rates[:, 2:] > 45).all()
    assert not fs.user_rates(H, fs.beamform(H, U0, algorithm="zf", **keys))[:, :2].any()


def test_the_errors_count_in_the_filter_and_in_the_rate():
    channel = {"csi_error": 0.3, "tx_correlation": 0.7, "rx_correlation": 0.5, "rician_k": 1}

    @fs.algorithm
    def only_precoders(problem):
        return problem.start

    algorithms = ["mmse", only_precoders, wmmse_formula, "random"]
    keys = {"metrics": ["rate_instant", "sum_rate_bound"], "stop": "iter=1", "save_designs": True}
    results = run(channel=channel, algorithm=algorithms, **keys)
    problem = fs.problem(CELLS, 4, snr_db=10, channel=channel, link="up")
    for name in results.summary.algorithm:
        design, trials = (
            results.designs("e", algorithm=name),
            results.table("trials", algorithm=name),
        )
        noise, known = error_noise(problem, design.F), (problem.H_mean, problem.receiver)
        assert_allclose(problem.error_noise(design.F), noise[:, problem.receiver], atol=1e-12)
        V = uplink.filters("mmse", *known, design.precoders, design.powers, noise)
        assert_allclose(design.receivers, V, atol=1e-9, err_msg=name)
        rates = uplink.rates_behind(*known, design.F, V, noise)
        assert_allclose(trials.sum_rate_instant, rates.sum(1))
        assert_allclose(trials.sum_rate_bound, rates.sum(1))
        assert_array_equal(trials.sum_rate, trials.sum_rate_filtered)


def test_a_rule_keeps_the_filters_unless_it_gives_its_own():
    @fs.rule
    def halved(problem, design):
        return design.F / 2

    H, U0 = fs.draw(CELLS, 3, link="up")
    design = fs.beamform(H, U0, algorithm="eigen", snr_db=10, system=CELLS, link="up")
    for rule in halved, "stream":
        assert_allclose(fs.equalize(H, design, rule=rule).receivers, design.receivers, atol=1e-15)
    rotated = fs.equalize(H, design, rule="rotate")
    assert_allclose(fs.user_rates(H, rotated), fs.user_rates(H, design))
    assert_allclose(*fs.sinr(H, rotated, kind="sf")[:, 0].T)


def test_a_surface_acts_on_the_downlinks_channels():
    def reflected(H, side, arrays):
        return H + side["via"] * arrays["theta"][:, None, None, None, None]

    @fs.channel(effective=reflected)
    def surface(draw):
        return {name: draw.normal(*draw.system.channel_shape) for name in ("H", "via")}

    @fs.algorithm
    def quarter_turn(problem):
        return problem.design(problem.start, theta=np.full(len(problem.H), 1j))

    down = fs.problem(system := "(2x(1,1)^2)^3", 4, snr_db=10, channel={"model": surface})
    results = run(system=system, channel={"model": surface}, algorithm=quarter_turn)
    H = uplink.turned(down.H + 1j * down.side["via"])
    design = fs.Design.of(H, results.designs("e").F, snr_db=10, system=system, link="up")
    assert_allclose(results.trials.sum_rate, fs.sum_rate(H, design))


def test_a_downlinks_mmse_precodes_along_its_uplinks_filters():
    channel = {"estimator": "pilots(length=2,snr_db=0)", "model": "local_scattering"}
    design = run(link="down", channel=channel, budget_db=[0, 3, -3], save_designs=True).designs("e")
    up = fs.problem(CELLS, 4, snr_db=0, channel=channel, link="up")
    modes = adjoint(np.linalg.svd(up.H[:, up.receiver, range(4)]).Vh) * up.system.precoder_mask
    noise = error_noise(up, modes * np.sqrt(design.powers)[:, :, None])
    V = uplink.filters("mmse", up.H, up.receiver, modes, design.powers, noise)
    assert_allclose(abs(np.vecdot(V, design.precoders, axis=2)), design.powers > 0)
    assert_allclose(design.powers.sum(-1), [[20 / 3, 10 / 3, 10**1.3, 10**0.7]] * 4)


@fs.layout
def angled(draw):
    angles = np.array([[-20, 10], [30, -40], [0, 35], [45, -15]]) + 0 * draw.uniform(4, 2)
    places = {"transmitters": draw.uniform(2, 2), "users": draw.uniform(4, 2)}
    return places | {"angle_deg": angles, "path_gain_db": 0 * angles}


@pytest.mark.parametrize(
    ("fading", "expected"),
    [
        ({}, [[11.38, 11.15, 9.70], [13.07, 12.96, 11.90], [13.09, 12.97, 11.93]]),
        (
            {"model": "local_scattering", "layout": angled},
            [[15.43, 14.77, 11.89], [15.65, 15.01, 11.97], [16.03, 15.41, 12.14]],
        ),
    ],
)
def test_two_cells_have_the_rates_of_a_separate_model(fading, expected):
    """Those were measured to ±0.02. The columns are up instant, up hardening, and down."""
    channel = fading | {"gain_db": GAINS_DB, "estimator": "pilots(length=2,coherence=200,snr_db=0)"}
    keys = {"system": TWO_CELLS, "channel": channel, "trials": 60, "samples": 100}
    keys |= {"algorithm": ["eigen", "rzf", "mmse"], "metrics": ["rate_instant", "rate_hardening"]}
    experiments = {"up": keys | {"link": "up", "snr_db": 0}, "down": keys | {"snr_db": 3.0103}}
    summary = fs.run({"experiments": experiments}).summary
    places = ("up", "instant"), ("up", "hardening"), ("down", "hardening")
    for (link, name), values in zip(places, np.transpose(expected), strict=True):
        rows = summary[summary.link == link]
        errors = np.hypot(rows[f"sum_rate_{name}_se"], 0.01)
        assert (abs(rows[f"sum_rate_{name}"] - values) < 4 * errors).all(), (link, name)


def test_the_hardening_bound_of_maximum_ratio_has_its_closed_form():
    """With 100 samples, the plain means would be 0.05 too high."""
    beta = (10 ** (np.array(GAINS_DB) / 10))[:, [0, 0, 1, 1]].T
    shares = np.arange(4)[:, None] % 2 == np.arange(4) % 2
    gamma = 2 * beta**2 / (1 + 2 * beta @ shares)
    signal = gamma.diagonal() * np.exp(2 * (gammaln(16.5) - gammaln(16)))
    exact = 0.99 * np.log2(1 + signal / (1 + beta.sum(0) + 15 * (gamma * shares).sum(0) - signal))
    assert exact.sum() == pytest.approx(9.70186, abs=1e-5)
    channel = {"gain_db": GAINS_DB, "estimator": "pilots(length=2,coherence=200,snr_db=0)"}
    keys = {"system": TWO_CELLS, "channel": channel, "trials": 600, "samples": 100, "link": "down"}
    results = run(
        algorithm="eigen", snr_db=3.0103, metrics="rate_hardening", save_inputs=False, **keys
    )
    row = results.summary.iloc[0]
    assert abs(row.sum_rate_hardening - exact.sum()) < 3.5 * row.sum_rate_hardening_se < 0.04


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"budget_db": [0, 0, 0]}, "4 values, one for each user"),
        ({"algorithm": "min_power(target_db=0)"}, "min_power is for downlinks"),
        ({"algorithm": "closed_form"}, "needs an array for each user"),
        ({"algorithm": "zf(scope=all)"}, "too few antennas"),
        ({"metrics": "rate_hardening", "samples": 100}, "needs users with one stream"),
        ({"metrics": "rate_hardening", "system": TWO_CELLS}, "needs samples: 100 or more"),
        ({"link": "sideways"}, "link"),
    ],
)
def test_what_an_uplink_cannot_serve(keys, message):
    with pytest.raises(fs.FairstreamError, match=message):
        run(**keys)


def test_weights_are_swept_as_a_key():
    keys = {"system": "(2x2,1)^3", "algorithm": "wmmse", "stop": "iter=3", "link": "down"}
    results = run(weights=[[1, 0, 0], [1, 1, 1], [0.5, 2, 1]], **keys)
    assert results.summary.weights.tolist() == ["[1,0,0]", "equal", "[0.5,2,1]"]
    alone = run(weights=[0.5, 2, 1], **keys).trials
    assert_array_equal(results.table("trials", weights="[0.5,2,1]").sum_rate, alone.sum_rate)
    gap = results.compare("sum_rate", {"weights": "[1, 0, 0]"}, {"weights": "equal"})
    assert gap.a[0] == results.summary.sum_rate[0]


def test_a_target_rate_is_met_behind_the_filter():
    keys = {"algorithm": ["eigen", "mmse"], "fairness": "target_rate(bits=0.2)", "snr_db": 30}
    assert_allclose(run(**keys).user_trials.rate, 0.2)


def test_wmmse_gets_the_filter_of_a_users_copy_also_in_its_trace():
    keys = {"channel": {"csi_error": 0.3}, "stop": "iter=3", "trace": 1, "trials": 1}
    results = run(algorithm=["wmmse", wmmse_formula], metrics="rate_instant", **keys)
    built_in, copy = results.summary.rate_instant
    assert built_in == pytest.approx(copy)
    assert_allclose(results.table("traces", step=3).rate_instant, built_in)


def test_more_starts_and_the_best_iterate_never_lower_the_rate_behind_the_filter():
    keys = {"algorithm": "dia", "stop": ["iter=4", "best(iter=4)"], "starts": [1, 4], "trials": 50}
    rates = run(**keys).trials.pivot(index="trial", columns=["stop", "starts"], values="sum_rate")
    assert (rates.min(axis=1) >= rates["iter=4", 1] - 1e-9).all()


def test_a_sum_over_users_can_be_made_precise_and_is_a_column_if_all_trials_fail():
    [row] = run(
        metrics="rate_instant", precision={"sum_rate_instant": 0.1}, trials=5000
    ).summary.trials
    assert row == 1000
    keys = {"system": "(4x(1,1)^3)^1", "link": "down", "algorithm": "min_power(target_db=60)"}
    assert run(**keys, metrics="rate_instant").summary.sum_rate_instant.isna().all()
