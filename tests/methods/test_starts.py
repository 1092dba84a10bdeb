"""Several starts: each has its own random numbers, and the method's own aim chooses among them."""

import numpy as np
from numpy.testing import assert_array_equal

import fairstream as fs


def test_each_start_has_its_own_random_numbers():
    drawn = []

    @fs.algorithm
    def noting(problem):
        drawn.append(problem.uniform(1))
        return problem.start

    H, starts = fs.draw("(2x2,1)^3", 4, starts=3)
    fs.beamform(H, starts, algorithm=noting, snr_db=10)
    assert len(np.unique(drawn)) == 3 * 4


def test_wmmse_chooses_its_start_by_the_weighted_rate():
    H, starts = fs.draw("(2x2,1)^3", 40, starts=4)
    weights = [1, 1, 6]

    def rates(U0):
        design = fs.beamform(H, U0, algorithm="wmmse", snr_db=20, stop="iter=3", weights=weights)
        return fs.user_rates(H, design)

    each = np.array([rates(U0) for U0 in starts])
    best = (each @ weights).argmax(0)
    assert (best != each.sum(2).argmax(0)).any()
    assert_array_equal(rates(starts), each[best, np.arange(40)])
