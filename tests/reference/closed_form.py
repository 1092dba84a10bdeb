"""Exact alignment of three users with 2d antennas and d streams."""

from itertools import combinations

import numpy as np
from numpy.linalg import inv

from reference.algebra import gram_schmidt
from reference.beamforming import beamform


def closed_form(H, snr_db):
    (_, H12, H13), (H21, _, H23), (H31, H32, _) = np.moveaxis(H, 0, 2)
    vectors = np.linalg.eig(inv(H31) @ H32 @ inv(H12) @ H13 @ inv(H23) @ H21).eigenvectors
    M = H.shape[-1]
    firsts = (vectors[..., list(chosen)] for chosen in combinations(range(M), M // 2))
    solutions = [np.stack([U, inv(H32) @ H31 @ U, inv(H23) @ H21 @ U], axis=1) for U in firsts]
    starts = gram_schmidt(np.array(solutions))
    return beamform(H, starts, algorithm="dia", snr_db=snr_db, stop="iter=0")
