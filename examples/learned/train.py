"""Train the network to maximise the sum-rate: python train.py [STEPS]"""

import sys
from pathlib import Path

import torch
from learned import PowerNetwork, received_snrs

import fairstream as fs

LINKS, SNR_DB, BATCH = 4, 10, 256
SEED = 2  # the study has the seed 1, so it tests on channels that the network has never seen


def sum_rate(snrs, shares):
    heard = snrs * shares[:, None]
    own = heard.diagonal(dim1=1, dim2=2)
    return torch.log2(1 + own / (1 + heard.sum(2) - own)).sum(1)


def train(steps):
    torch.manual_seed(SEED)
    torch.set_num_threads(1)
    model = PowerNetwork(LINKS)
    optimiser = torch.optim.Adam(model.parameters(), lr=3e-3)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, steps)
    H, _ = fs.draw(f"(1x1,1)^{LINKS}", trials=steps * BATCH, seed=SEED)
    for snrs in received_snrs(H, SNR_DB).split(BATCH):
        loss = -sum_rate(snrs, model(snrs)).mean()
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
        schedule.step()
    return model


if __name__ == "__main__":
    trained = train(int(sys.argv[1]) if sys.argv[1:] else 4000)
    torch.save(trained.state_dict(), Path(__file__).with_name("weights.pt"))
