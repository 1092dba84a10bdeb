"""The kernels, and the NumPy reference, against two programs that share no code with either."""

from itertools import product
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fairstream as fs
import reference

PEERS = dict(np.load(Path(__file__).parents[2] / "data" / "peers.npz"))


def covariances(U, shares):
    return (U * shares) @ U.conj().swapaxes(-1, -2)


@pytest.mark.parametrize("program", [fs, reference], ids=["kernels", "reference"])
@pytest.mark.parametrize("algorithm", ["dia", "max_sinr", "max_sinr_noqr", "min_sum_mse"])
@pytest.mark.parametrize("system", ["(4x4,2)^3", "(2x2,1)^3", "(5x3,2)^3"])
def test_covariances_and_rates_agree_with_the_peers(system, algorithm, program):
    H, U0 = PEERS[f"{system} H"], PEERS[f"{system} U0"]
    for (i, snr_db), (j, n) in product(enumerate(PEERS["snr_db"]), enumerate(PEERS["iterations"])):
        design = program.beamform(H, U0, algorithm=algorithm, snr_db=snr_db, stop=f"iter={n}")
        tolerance = 1e-4 if (algorithm, snr_db) == ("min_sum_mse", 40) else 1e-8
        close = {"rtol": 0, "atol": tolerance, "err_msg": f"{snr_db} dB, iter={n}"}
        assert_allclose(
            covariances(design.precoders, design.powers[..., None, :] / 10 ** (snr_db / 10)),
            covariances(PEERS[f"{system} {algorithm} U"][i, j], 1 / U0.shape[-1]),
            **close,
        )
        rates = PEERS[f"{system} {algorithm} sum_rate"][i, j]
        assert_allclose(program.sum_rate(H, design), rates, **close)
