"""Power control for single-antenna links by a small neural network."""

from pathlib import Path

import numpy as np
import torch

import fairstream as fs


class PowerNetwork(torch.nn.Module):
    """From the received SNRs [trial, rx, tx] to each transmitter's share of its budget."""

    def __init__(self, links, width=128):
        super().__init__()
        self.layers = torch.nn.Sequential(
            torch.nn.Linear(links * links, width),
            torch.nn.ReLU(),
            torch.nn.Linear(width, width),
            torch.nn.ReLU(),
            torch.nn.Linear(width, links),
            torch.nn.BatchNorm1d(links),
            torch.nn.Sigmoid(),
        )

    def forward(self, snrs):
        return self.layers(torch.log1p(snrs).flatten(1))


def received_snrs(H, snr_db):
    return torch.as_tensor(10 ** (snr_db / 10) * abs(H[..., 0, 0]) ** 2, dtype=torch.float32)


@fs.algorithm
def network(problem, *, weights: Path):
    """The trained network. As `weights` is a Path, training again reruns the method."""
    model = PowerNetwork(problem.system.K)
    model.load_state_dict(torch.load(weights))
    model.eval()  # in training mode, batch normalisation would tie the trials together
    with torch.no_grad():
        shares = model(received_snrs(problem.H, problem.snr_db)).numpy()
    return problem.start * np.sqrt(shares)[:, :, None, None]
