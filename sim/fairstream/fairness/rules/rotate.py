"""Equal SINRs at no cost in rate: spread each stream evenly over the link's eigenmodes.

The idea is from point-to-point design (Palomar, Cioffi and Lagunas, 2003).
"""

from typing import Any

import numpy as np

from fairstream.lanes.array import Array
from fairstream.lanes.kernel import kernel
from fairstream.lanes.matrix import Stored, normalised
from fairstream.model.design import Design, changed, kernel_arguments
from fairstream.model.metrics import measure
from fairstream.model.network import Network
from fairstream.model.system import System


@kernel("U", "V", "p")
def _rotate(system: System, mixers: Array, **design: Any) -> None:
    network = Network(system, **design)
    # No transmit covariance changes, so users can take turns.
    for link in network.links():
        F = link.U * network.amplitudes(link.k)
        network.set_transmit(link.k, F @ link.modes() @ Stored(mixers[link.k], link.d, link.d))
    for link in network.links():
        link.V.assign(normalised(link.mmse_filter()))


def apply(H: np.ndarray, design: Design) -> Design:
    """F_k ← F_k Q_k W D, then MMSE receivers."""
    system = design.system
    by_live_streams = np.stack([_mixer(live, system.d) for live in range(system.d + 1)])
    arguments = kernel_arguments(H, design)
    U, V, p = (arguments[name].copy() for name in "UVp")
    _rotate(system, mixers=by_live_streams[measure(H, design).alive.sum(-1)], H=H, U=U, V=V, p=p)
    return changed(design, precoders=U, receivers=V, powers=p)


def _mixer(live: int, d: int) -> np.ndarray:
    """W D on the strongest `live` modes: the unitary DFT, and D = diag(exp(iπl / 2·live))."""
    mixer, l = np.eye(d, dtype=complex), np.arange(live)
    if live:
        mixer[:live, :live] = np.fft.fft(np.eye(live), norm="ortho") * np.exp(
            0.5j * np.pi * l / live
        )
    return mixer
