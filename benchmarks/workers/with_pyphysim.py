"""For each line of input, run pyphysim's max-SINR on all trials and print its iterations."""

import json
import sys

import numpy as np
from pyphysim.channels.multiuser import MultiUserChannelMatrix
from pyphysim.ia.algorithms import MaxSinrIASolver


def solve(H: np.ndarray, U0: np.ndarray, budget: float, iterations: int) -> int:
    (K, _, N, M), d = H.shape, U0.shape[-1]
    channel = MultiUserChannelMatrix()
    channel.init_from_channel_matrix(H.swapaxes(1, 2).reshape(K * N, K * M), N, M, K)
    channel.noise_var = 1.0
    solver, starts = MaxSinrIASolver(channel), np.empty(K, object)
    starts[:] = list(U0 / np.sqrt(d))
    solver.set_precoders(starts, P=np.full(K, budget))
    solver.initialize_with, solver.max_iterations, solver.relative_factor = "fix", iterations, 0
    return solver.solve(d, budget)


if __name__ == "__main__":
    inputs = dict(np.load(sys.argv[1]))
    settings = 10 ** (float(inputs["snr_db"]) / 10), int(inputs["iterations"])
    for _ in sys.stdin:
        trials = zip(inputs["H"], inputs["U0"], strict=True)
        iterations = sum(solve(H, U0, *settings) for H, U0 in trials)
        print(json.dumps({"iterations": int(iterations)}), flush=True)
