"""Equal SINRs at no cost in rate: spread each stream evenly over the link's eigenmodes.

The idea is from point-to-point design (Palomar, Cioffi and Lagunas, 2003).
"""

import numpy as np

from fairstream.lanes.array import Array
from fairstream.lanes.matrix import Stored
from fairstream.model.design import Design, copied, receive_as_designed
from fairstream.model.measures import measure
from fairstream.model.network import Network, launch
from fairstream.model.problem import Problem
from fairstream.solvers.solver import DirectRule, solved_by


def _rotate(network: Network, mixers: Array) -> None:
    # No transmit covariance changes, so users can take turns.
    for link in network.links():
        mixer = Stored(mixers[link.k], link.d, link.d)
        link.send(network.sent(link.k) @ link.designed().distinct_modes() @ mixer)
    receive_as_designed(network)


@solved_by(DirectRule())
def rotate(problem: Problem, design: Design) -> Design:
    """F_k ← F_k Q_k W D, then MMSE receivers."""
    system = design.system
    by_live_streams = np.stack([_mixer(live, system.d) for live in range(system.d + 1)])
    mixers = by_live_streams[measure(problem, design).alive.sum(-1)]
    design = copied(design)
    launch(_rotate, problem, design, updates=("U", "V", "p"), mixers=mixers)
    return design


def _mixer(live: int, d: int) -> np.ndarray:
    """W D on the strongest `live` modes: the unitary DFT, and D = diag(exp(iπl / 2·live))."""
    mixer, l = np.eye(d, dtype=complex), np.arange(live)
    if live:
        mixer[:live, :live] = np.fft.fft(np.eye(live), norm="ortho") * np.exp(
            0.5j * np.pi * l / live
        )
    return mixer
