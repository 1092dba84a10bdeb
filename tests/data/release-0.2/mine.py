from typing import Literal

import numpy as np

import fairstream as fs


@fs.algorithm
def jitter(problem, *, step: float = 0.5):
    """Moves by random steps that get smaller, and keeps each stream's power."""
    F = problem.start
    lengths = np.linalg.norm(F, axis=2, keepdims=True)
    while True:
        moved = F + step * problem.normal(*F.shape[1:]) * (F != 0)
        moved = moved * (1 + step * problem.uniform(*F.shape[1:]))
        F = lengths * moved / np.maximum(np.linalg.norm(moved, axis=2, keepdims=True), 1e-300)
        step /= 2
        yield F


@fs.algorithm
def matched(problem, *, power: Literal["full", "half"] = "full"):
    """One step of the power method on each user's own channel."""
    direct = problem.H[:, range(problem.system.K), problem.transmitter]
    F = direct.conj().mT @ direct @ problem.start
    F *= np.linalg.norm(problem.start, axis=2, keepdims=True)
    F /= np.linalg.norm(direct.conj().mT @ direct @ problem.start, axis=2, keepdims=True)
    return F if power == "full" else F / np.sqrt(2)


@fs.rule
def back_off(problem, design, *, least: float = 0.5):
    """Each user keeps a random share of its power."""
    share = least + (1 - least) * problem.uniform(problem.system.K)
    return design.F * np.sqrt(share)[:, :, None, None]


@fs.metric
def lottery(problem, design):
    """The weighted rate of a user who is drawn at random (bit/s/Hz)."""
    user = (problem.system.K * problem.uniform()).astype(int)
    return (problem.weights * fs.user_rates(problem.H, design))[range(len(user)), user]


@fs.channel
def keyhole(draw, *, rank: int = 1):
    K, C, N, M = draw.system.K, draw.system.C, draw.system.N, draw.system.M
    return draw.normal(K, C, N, rank) @ draw.normal(K, C, rank, M) / rank**0.5


@fs.layout
def scattered(draw, *, side_m: float = 100.0):
    return side_m * draw.uniform(draw.system.C, 2), side_m * draw.uniform(draw.system.K, 2)


@fs.path_loss
def free_space(distance_m, *, carrier_ghz: float = 2.4):
    return 32.45 + 20 * np.log10(carrier_ghz * distance_m)
