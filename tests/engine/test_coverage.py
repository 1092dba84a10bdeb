import pytest
from scipy.stats import binom

from engine.coverage import coverage

pytestmark = pytest.mark.slow

SEEDS = 200


@pytest.mark.parametrize(("snr_db", "symbols", "min_errors"), [(12, 1, 150), (15, 100, 200)])
def test_intervals_cover_the_true_ber(tmp_path, snr_db, symbols, min_errors):
    low, high = binom.interval(0.999, SEEDS, 0.95)
    assert low <= SEEDS * coverage(tmp_path, snr_db, symbols, min_errors, SEEDS)[0] <= high
