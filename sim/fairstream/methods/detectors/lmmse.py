"""The linear MMSE receiver, whatever filters the design has."""

from fairstream.lanes.array import Array
from fairstream.lanes.hermitian import IdentityPlus, gram
from fairstream.lanes.matrix import Matrix, normalised
from fairstream.methods.detectors.hard import hard
from fairstream.model.network import Link
from fairstream.transmission.detection import Received, detector


def _mmse(link: Link, interference: bool) -> Matrix:
    if interference:
        return normalised(link.mmse_filter)
    return normalised(IdentityPlus(link.own_noise() + gram(link.signal)).solve(link.A))


@detector(front=_mmse)
def lmmse(received: Received, decided: Array) -> None:
    """`hard`, behind the MMSE filters of all receive antennas."""
    hard(received, decided)
