"""The outage of an ideal code, against closed forms and separate models."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import brentq

import fairstream as fs
from fairstream.transmission.information import mutual_information
from fairstream.transmission.modulation import MODULATIONS, Modulation
from reference import coding


def run(**keys):
    keys = {"system": "(4x4,2)^3", "algorithm": "max_sinr", "stop": "iter=16"} | keys
    return fs.run({"experiments": {"e": keys}})


@pytest.mark.parametrize("name", [*MODULATIONS[:3], pytest.param("64qam", marks=pytest.mark.slow)])
def test_the_information_is_that_of_the_whole_constellation(name):
    sinrs = [0, 0.003, 1.3, 12, 1e5]
    expected = [coding.information(name, sinr) for sinr in sinrs]
    assert_allclose(mutual_information(Modulation(name), sinrs), expected, atol=2e-5)


def test_two_known_values():
    assert mutual_information(Modulation("qpsk"), 1) == pytest.approx(0.971888, abs=1e-5)
    assert mutual_information(Modulation("16qam"), 10) == pytest.approx(3.163579, abs=1e-5)


def test_one_antenna_fails_where_its_fade_is_below_a_threshold():
    keys = {"system": "(1x1,1)^1", "algorithm": "eigen", "snr_db": 10}
    results = run(**keys, trials=2000, metrics="outage")
    threshold = brentq(lambda sinr: coding.information("qpsk", sinr) - 1, 0.1, 10)
    assert_array_equal(results.trials.outage, results.trials.sinr_1_1 < threshold)
    [row] = results.summary.itertuples()
    assert abs(row.outage - (1 - np.exp(-threshold / 10))) < 3 * row.outage_se


def test_equal_streams_help_a_codeword_for_each_stream_and_harm_one_over_all():
    metrics = {"name": "outage", "modulation": "16qam", "codewords": ["per_stream", "one"]}
    results = run(snr_db=10, trials=6000, fairness=["none", "dpca", "rotate"], metrics=metrics)
    columns = "outage(codewords=per_stream,modulation=16qam)", "outage(modulation=16qam)"
    for column, percent in zip(columns, ([18.7, 3.6, 2.4], [0.66, 3.2, 2.4]), strict=True):
        found, error = (100 * results.summary[column + end] for end in ("", "_se"))
        assert (abs(found - percent) < 3 * np.hypot(error, 0.05)).all()
    assert results.rank(columns[1], by="fairness").set_index("rank").fairness[1] == "none"


def test_a_stream_that_is_switched_off_carries_nothing():
    @fs.algorithm
    def one_stream(problem):
        return problem.start * [1, 0]

    metrics = ["outage(code_rate=0.4)", "outage", "outage(codewords=per_stream)"]
    keys = {"system": "(4x2,2)^1", "algorithm": one_stream, "snr_db": 60}
    assert run(**keys, trials=8, metrics=metrics).summary[metrics].values.tolist() == [[0, 1, 1]]


def test_wmmse_gains_nothing_by_sending_less():
    results = run(algorithm="wmmse", snr_db=30, stop="iter=200", trials=200, metrics="outage")
    has_dead_stream = results.table("stream_trials").groupby(["trial", "user"]).sinr.min() == 0
    assert has_dead_stream.any() and results.user_trials.outage[has_dead_stream.values].all()
