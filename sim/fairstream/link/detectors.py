"""The received signal and the decisions on it, in a kernel."""

from typing import Any

from fairstream import limits
from fairstream.errors import FairstreamError
from fairstream.lanes.array import Array, variable, vector
from fairstream.lanes.functions import floor, lookup, maximum, minimum, ratio, sqrt
from fairstream.lanes.index import Size, capacity, each, size_at
from fairstream.lanes.kernel import kernel
from fairstream.lanes.matrix import Matrix, Stored, dot, normalised, zeros
from fairstream.lanes.numbers import Complex, Real, where
from fairstream.lanes.orthogonal import range_basis
from fairstream.link.modulation import Modulation
from fairstream.model.network import Link, Network, streams
from fairstream.model.system import System

DETECTORS = ("hard", "ml", "ml_whitened")


def check_candidates(system: System, modulation: str, detector: str) -> None:
    size = Modulation.parse(modulation).size
    if detector != "hard" and size**system.d > limits.ML_CANDIDATES:
        raise FairstreamError(
            f"ML detection of {modulation} in {system} has {size}^{system.d} candidates, and the "
            f"limit is {limits.ML_CANDIDATES:,}. Use the detector hard, fewer streams or a "
            "smaller constellation."
        )


@kernel("decided", "offsets", "deviations")
def detect(
    system: System,
    modulation: Modulation,
    detector: str,
    interference: bool,
    sent: Array,
    noise: Array,
    decided: Array,
    offsets: Array,
    deviations: Array,
    **design: Any,
) -> None:
    """Decide the points' numbers. `hard` also gives each stream's interference and noise."""
    network = Network(system, **design)
    for link in network.links():
        k, d = link.k, link.d
        V = _whitening(link, interference) if detector == "ml_whitened" else normalised(link.V)
        gains = Array.empty(system.K, system.d, system.d, is_complex=True)

        def gain(j: Size) -> Stored:
            return Stored(gains[j], d, streams(system, j))

        def point(j: Size, symbol: Size) -> Matrix:
            return Matrix(streams(system, j), 1, lambda l, _: sent[symbol, j, l])

        E = V.H @ link.signal
        for j in link.others() if interference else ():
            gain(j).assign(V.H @ (link.heard(j) * network.amplitudes(j)).stored())
        for symbol in each(sent.shape[0]):
            clean = E @ point(k, symbol)
            for j in link.others() if interference else ():
                clean.assign(clean + gain(j) @ point(j, symbol))
            r = (clean + V.H @ Matrix(V.rows, 1, lambda i, _: noise[symbol, k, i])).stored()
            if detector != "hard":
                candidates = [modulation.size ** (user.d - 1) for user in system.users]
                _decide_jointly(modulation, E, r, size_at(candidates, k), decided[symbol, k])
            else:
                for l in each(d):
                    inverse = E[l, l].conj() * ratio(1, E[l, l].abs2())
                    decided[symbol, k, l] = _nearest(modulation, r[l, 0] * inverse)[0]
                    offsets[symbol, k, l] = clean[l, 0] * inverse - sent[symbol, k, l]
                    deviations[k, l] = sqrt(inverse.abs2() * 0.5)


def _whitening(link: Link, interference: bool) -> Matrix:
    """A filter with the range of V, behind which noise and interference are white."""
    basis = range_basis(link.V)
    if not interference:
        return basis
    B = Link(link.network, link.k, behind=basis).B
    return (B.forward(basis.H).H * vector(link.d, lambda l: sqrt(B.D_inverse[l]))).stored()


def _nearest(modulation: Modulation, z: Complex) -> tuple[Real, Complex]:
    """The number of the point nearest to z, and the point."""
    step, levels, parts = 2 * modulation.half_spacing, [], []
    for x, count in zip((z.re, z.im), modulation.levels, strict=True):
        level = minimum(maximum(floor(x * (1 / step) + count / 2), 0), count - 1)
        levels.append(level)
        parts.append((level - (count - 1) / 2) * step)
    return levels[0] * modulation.levels[1] + levels[1], Complex(*parts)


def _decide_jointly(
    modulation: Modulation, E: Matrix, r: Matrix, candidates: Size, decided: Array
) -> None:
    """The least ‖r − E s‖². Given the other streams, the first one's best point is a rounding."""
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
        numbers[0], first = _nearest(modulation, matched)
        distance = Matrix(d, 1, lambda i, _: left[i, 0].plus_product(-E[i, 0], first)).norm2(0)
        closer = distance < best.value
        best.set(where(closer, distance, best.value))
        for l in each(d):
            decided[l] = where(closer, numbers[l], decided[l])
