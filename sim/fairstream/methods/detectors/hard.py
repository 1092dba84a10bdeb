"""Each stream by itself."""

from fairstream.lanes.array import Array
from fairstream.lanes.index import each
from fairstream.transmission.detection import Received, detector, equaliser, nearest_point


@detector()
def hard(received: Received, decided: Array) -> None:
    """The point nearest to r_l / E_ll."""
    modulation, E, r, _ = received
    for l in each(E.columns):
        decided[l] = nearest_point(modulation, r[l, 0] * equaliser(E, l))[0]
