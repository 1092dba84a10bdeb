"""Uplink power control that follows the drop, and not the fading."""

import numpy as np

import fairstream as fs


@fs.algorithm
def max_min(problem):
    """Give all users the same mean rate, as high as the neediest user's budget allows."""
    H = problem.H_mean[:, 0, :, :, 0].mT  # [trial, antenna, user]
    identity = np.eye(H.shape[1])
    powers = np.tile(problem.budgets, (len(H), 1))
    while True:
        F = np.sqrt(powers)[..., None, None]
        yield F

        # Each user's error behind the MMSE filter of all sites together, which gives its rate.
        A = H * np.sqrt(powers)[:, None]
        noise = identity + problem.error_noise(F)[:, 0]
        errors = np.linalg.inv(np.eye(H.shape[2]) + A.conj().mT @ np.linalg.solve(noise, A))
        rates = -np.log2(errors.diagonal(axis1=1, axis2=2).real)

        mean_rates = problem.by_trial(rates).mean(axis=1).repeat(problem.samples, axis=0)
        powers = powers / (2**mean_rates - 1)
        powers /= (powers / problem.budgets).max(axis=1, keepdims=True)
