"""The published means against NumPy, and the stored inputs against the stored trials."""

from itertools import product

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fairstream as fs
from lab import Lab

SYSTEM, TRIALS, SYMBOLS = "(4x4,2)^2(3x3,1)", 120, 5
STREAMS = np.array([[True, True], [True, True], [True, False]])
FAILING = [3, 70]
CASES = list(product(["max_sinr", "wmmse"], ["none", "balance"]))


@pytest.fixture(scope="module")
def results(project, tmp_path_factory):
    """Unequal users, dead streams under wmmse, and two channels that overflow."""
    lab = Lab(project, tmp_path_factory.mktemp("aggregates"))
    H = fs.draw(SYSTEM, trials=TRIALS, seed=9)[0]
    H[FAILING] *= 1e160
    np.save(lab.folder / "H.npy", H)
    lab.write(
        system=SYSTEM,
        trials=TRIALS,
        shard_trials=50,
        snr_db=5,
        algorithm=["max_sinr", "wmmse"],
        stop="iter=100",
        starts=2,
        fairness=["none", "balance"],
        channel={"file": "H.npy"},
        ber={"detector": "hard", "symbols": SYMBOLS},
    ).run()
    return lab.open()


def through_the_api(H, U0, algorithm, rule):
    design = fs.beamform(H, U0, algorithm=algorithm, snr_db=5, stop="iter=100", system=SYSTEM)
    return fs.equalize(H, design, rule=rule)


def assert_mean(row, name, samples):
    samples = np.asarray(samples, float)
    assert_allclose(row[name], samples.mean(0), rtol=1e-12, err_msg=name)
    error = samples.std(0, ddof=1) / np.sqrt(len(samples))
    assert_allclose(row[f"{name}_se"], error, rtol=1e-9, atol=1e-14, err_msg=name)


def delta_error(function, samples):
    """Of function(means), by central differences along each trial."""
    mean, step = samples.mean(0), 1e-6
    slopes = [
        (function(mean + step * (x - mean)) - function(mean - step * (x - mean))) / (2 * step)
        for x in samples
    ]
    return np.std(slopes, axis=0, ddof=1) / np.sqrt(len(samples))


@pytest.mark.parametrize(("algorithm", "rule"), CASES)
def test_means_and_their_errors(results, algorithm, rule):
    keys = {"algorithm": algorithm, "fairness": rule}
    row, trials = results.table("summary", **keys).iloc[0], results.table("trials", **keys)
    assert trials.trial[trials.failed].tolist() == FAILING and row.trials == len(trials) == TRIALS
    for name in "iterations", "fairness_rounds", "converged", "fairness_converged", "failed":
        assert_mean(row, name, trials[name])

    H, U0 = results.inputs("main")
    design, sound = through_the_api(H, U0, algorithm, rule), ~trials.failed.to_numpy()
    sinr = fs.sinr(H, design)[sound]
    live = np.ma.masked_equal(sinr, 0)
    dead = (sinr[:, STREAMS] == 0).mean(1)
    assert dead.any() == (algorithm == "wmmse")
    for name, samples in {
        "sum_rate": fs.sum_rate(H, design)[sound],
        "sum_rate_filtered": fs.sum_rate(H, design, kind="filtered")[sound],
        "sum_rate_streams": np.log2(1 + sinr).sum((1, 2)),
        "sum_sinr": sinr.sum((1, 2)),
        "leakage": fs.leakage(H, design)[sound],
        "dead_streams": dead,
        "min_sinr": live.min((1, 2)),
        "jain": live.mean((1, 2)) ** 2 / (live**2).mean((1, 2)),
        "sinr_spread_db": 10 * np.ma.log10(live.max(2) / live.min(2)).mean(1),
    }.items():
        assert_mean(row, name, samples)

    def ratio(means):
        """Of the two users that have two streams. The third counts as 1."""
        return (1 + (means.max(1) / means.min(1)).sum()) / 3

    samples = sinr[:, :2] * (sinr[:, :2] > 0).all(2, keepdims=True)
    assert_allclose(row.sinr_ratio, ratio(samples.mean(0)), rtol=1e-12)
    assert_allclose(row.sinr_ratio_se, delta_error(ratio, samples), rtol=1e-5, atol=1e-6)

    streams = results.table("streams", **keys)
    assert_array_equal(streams[["user", "stream"]], np.argwhere(STREAMS) + 1)
    for name, kind in ("sinr", "sf_prime"), ("sinr_sf", "sf"), ("sinr_gf", "gf"):
        assert_mean(streams, name, fs.sinr(H, design, kind=kind)[sound][:, STREAMS])
    assert_mean(streams, "rate", np.log2(1 + sinr[:, STREAMS]))
    assert_mean(streams, "power", design.powers[sound][:, STREAMS])


@pytest.mark.parametrize(("algorithm", "rule"), CASES)
def test_bit_errors(results, algorithm, rule):
    keys, (H, U0) = {"algorithm": algorithm, "fairness": rule}, results.inputs("main")
    design = through_the_api(H, U0, algorithm, rule)
    errors = fs.bit_errors(H, design, detector="hard", symbols=SYMBOLS)
    bits = 2 * SYMBOLS * (fs.sinr(H, design) > 0)
    bits[FAILING] = 0
    rows = results.table("errors", **keys)
    assert_array_equal(rows[["trial", "user", "stream"]], np.argwhere(errors) + np.array([0, 1, 1]))
    assert_array_equal(rows.errors, errors[errors > 0])

    by_stream = np.stack([errors[:, STREAMS], bits[:, STREAMS]], axis=1)
    for name, counts in ("ber", by_stream), ("ber_summary", by_stream.sum(2, keepdims=True)):
        table = results.table(name, **keys)
        assert table.errors.dtype == table.bits.dtype == np.int64
        assert_array_equal([table.errors, table.bits], counts.sum(0))
        assert_allclose(table.ber, np.divide(*counts.sum(0)), rtol=1e-12)
        assert_allclose(table.ber_se, delta_error(lambda x: x[0] / x[1], counts), rtol=1e-5)
        assert (table.ber_low <= table.ber).all() and (table.ber < table.ber_high).all()
    assert_allclose(table.errors_std, errors.sum(0)[STREAMS].std(ddof=1), rtol=1e-12)


@pytest.mark.parametrize(("algorithm", "rule"), CASES)
def test_stored_inputs_give_the_stored_trials(results, algorithm, rule):
    with h5py.File(next(results.path.glob("inputs/*/*.h5"))) as file:
        H, U0 = file["H"][()], file["U0"][()]
    for stored, read in zip((H, U0), results.inputs("main"), strict=True):
        assert_array_equal(stored, read)
    design = through_the_api(H, U0, algorithm, rule)
    trials = results.table("trials", algorithm=algorithm, fairness=rule).query("not failed")
    assert_array_equal(trials.sum_rate, fs.sum_rate(H, design)[trials.trial])
    assert_array_equal(trials.fairness_rounds, design.fairness_rounds[trials.trial])
    columns = [f"sinr_{k}_{l}" for k, l in np.argwhere(STREAMS) + 1]
    assert_array_equal(trials[columns], fs.sinr(H, design)[trials.trial][:, STREAMS])


def test_a_metric_for_each_user_also_gives_their_sum_and_their_least():
    @fs.metric
    def gain(problem, design):
        gains = abs(problem.H[:, :, 0, 0, 0])
        return np.ma.masked_where(gains > 1, gains)

    @fs.metric
    def min_gain(problem, design):
        return np.full(len(problem.H), 7.0)

    @fs.metric
    def phase(problem, design):
        return np.angle(problem.H[:, :, 0, 0, 0])

    keys = {"system": "(2x2,1)^3", "snr_db": 10, "trials": 60, "algorithm": "eigen"}
    results = fs.run({"experiments": {"e": keys | {"metrics": [min_gain, gain, phase]}}})
    entries = results.inputs("e")[0][:, :, 0, 0, 0]
    sums = np.ma.masked_where(abs(entries) > 1, abs(entries)).sum(1)
    assert sums.mask.any()
    np.testing.assert_allclose(results.trials.sum_gain, sums.filled(np.nan))
    [row] = results.summary.itertuples()
    assert row.sum_gain == pytest.approx(sums.mean())
    assert row.min_phase == pytest.approx(np.angle(entries).min(1).mean())
    assert row.min_gain == 7 and "sum_min_gain" not in results.summary
    assert results.rank("min_phase")["rank"].tolist() == [1]
