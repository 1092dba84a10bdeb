"""A user's streams together, by maximum likelihood in white noise."""

from fairstream.lanes.array import Array, variable
from fairstream.lanes.functions import lookup, ratio
from fairstream.lanes.index import capacity, each, size_at
from fairstream.lanes.matrix import Matrix, dot, zeros
from fairstream.lanes.numbers import Complex, where
from fairstream.transmission.detection import Received, detector, nearest_point


@detector(is_joint=True)
def ml(received: Received, decided: Array) -> None:
    """The s with the least ‖r − E s‖²."""
    # Given the other streams, the first one's best point is a rounding.
    modulation, E, r, candidates = received
    d, size, points = E.columns, modulation.size, modulation.points
    best, inverse = variable(float("inf")), ratio(1, E.norm2(0))
    numbers, s = Array.empty(d), zeros(d, 1)
    for candidate in each(candidates, unroll=False):
        s[0, 0] = 0
        for l in each(d, start=1):
            digit = (
                candidate // size_at([size**place for place in range(capacity(d))], l - 1) % size
            )
            numbers[l] = lookup(range(size), digit)
            s[l, 0] = Complex(lookup(points.real, digit), lookup(points.imag, digit))
        left = Matrix(d, 1, lambda i, _: dot(d, lambda l: (-E[i, l], s[l, 0]), r[i, 0])).stored()
        matched = dot(d, lambda i: (E[i, 0].conj(), left[i, 0])) * inverse
        numbers[0], first = nearest_point(modulation, matched)
        distance = Matrix(d, 1, lambda i, _: left[i, 0].plus_product(-E[i, 0], first)).norm2(0)
        closer = distance < best.value
        best.set(where(closer, distance, best.value))
        for l in each(d):
            decided[l] = where(closer, numbers[l], decided[l])
