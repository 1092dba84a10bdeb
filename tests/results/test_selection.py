"""Python picks rows as a figure's `where` does."""

import numpy as np
import pytest

import fairstream as fs
from studies import run_in_process

STUDY = """
experiments:
  e:
    system: (2x2,1)^2
    power_dbm: [-95, -80]
    noise_dbm: -90
    trials: 200
    algorithm: [eigen, {name: max_sinr, start: [eigen, slnr], label: Ours}]
    stop: iter=2
    ber: {symbols: 20}
"""
SWEEP = {"max_sinr(start=eigen)", "max_sinr(start=slnr)"}


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    return run_in_process(STUDY, tmp_path_factory.mktemp("selection"))


@pytest.mark.parametrize("typed", ["Ours", "Max-SINR", sorted(SWEEP), np.array(sorted(SWEEP))])
def test_a_sweep_by_its_label_its_name_or_a_list(results, typed):
    ranks = results.rank("sum_rate", algorithm=typed, power_dbm="-80 dBm")
    assert (set(ranks.algorithm), list(ranks.power_dbm)) == (SWEEP, [-80, -80])
    assert results.plot(x="snr_db", y="sum_rate", where={"algorithm": typed})


def test_a_typed_default_does_not_stand_for_the_other_values(results):
    with pytest.raises(fs.FairstreamError, match=r"no row has .*start=random.*Ours"):
        results.rank("sum_rate", algorithm="max_sinr(start=random)")


def test_sides_by_a_parameter_or_a_power(results):
    rates = results.summary.set_index(["algorithm", "power_dbm"]).sum_rate
    gaps = results.compare("sum_rate", {"algorithm_start": "slnr"}, {"algorithm_start": "eigen"})
    expected = rates["max_sinr(start=slnr)"] - rates["max_sinr(start=eigen)"]
    np.testing.assert_allclose(gaps.difference, expected[gaps.power_dbm])
    gaps = results.compare("sum_rate", {"power_dbm": -80}, {"power_dbm": -95}, algorithm="eigen")
    np.testing.assert_allclose(gaps.difference, [rates["eigen", -80] - rates["eigen", -95]])


def test_a_side_that_fits_several_rows_is_refused(results):
    with pytest.raises(fs.FairstreamError, match="several rows: choose algorithm="):
        results.compare("sum_rate", {"algorithm": "Ours"}, {"algorithm": "eigen"})


def test_a_crossing_has_its_power(results):
    ends = results.ber_summary.query("algorithm == 'eigen'").ber
    [row] = results.snr_at(np.sqrt(ends.prod()), algorithm="eigen").itertuples()
    assert (row.snr_db, row.power_dbm) == pytest.approx((2.5, -87.5))
