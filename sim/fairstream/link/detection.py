"""The received signal, in a kernel, and how a detector is run on it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from fairstream import limits
from fairstream.errors import FairstreamError
from fairstream.lanes.array import Array
from fairstream.lanes.functions import floor, maximum, minimum, ratio, sqrt
from fairstream.lanes.index import Size, each, size_at
from fairstream.lanes.matrix import Matrix, Stored, normalised
from fairstream.lanes.numbers import Complex, Real
from fairstream.link.modulation import Modulation
from fairstream.methods.lanes import Compiled
from fairstream.methods.record import Method, declares
from fairstream.model.indices import streams
from fairstream.model.link import Link
from fairstream.model.network import Network
from fairstream.model.system import System


class Received(NamedTuple):
    """One symbol time at one user: r = E s + interference and noise."""

    modulation: Modulation
    E: Matrix
    r: Matrix
    candidates: Size  # for all streams but the first


def as_designed(link: Link, interference: bool) -> Matrix:
    return normalised(link.V)


@dataclass(frozen=True)
class DetectorForm:
    front: Callable[[Link, bool], Matrix] = as_designed  # the filter that gives r
    is_joint: bool = False  # else each stream is equalised alone, and its errors have a model


def detector(**form: Any) -> Callable[[Callable], Method[DetectorForm]]:
    """For `f(received, decided)`, which writes the number of each stream's point."""
    return declares("detector", DetectorForm(**form))


def check_candidates(system: System, modulation: str, detector: Method[DetectorForm]) -> None:
    size = Modulation.parse(modulation).size
    if detector.form.is_joint and size**system.d > limits.ML_CANDIDATES:
        raise FairstreamError(
            f"ML detection of {modulation} in {system} has {size}^{system.d} candidates, and the "
            f"limit is {limits.ML_CANDIDATES:,}. Use the detector hard, fewer streams or a "
            "smaller constellation."
        )


def detect(
    network: Network,
    modulation: Modulation,
    form: DetectorForm,
    function: Compiled,
    interference: bool,
    sent: Array,
    noise: Array,
    decided: Array,
    offsets: Array,
    deviations: Array,
    **numbers: Any,
) -> None:
    """Decide the points' numbers. For the model, also give each stream's interference and noise."""
    system, decide = network.system, function.bound(numbers)
    candidates = [modulation.size ** (user.d - 1) if form.is_joint else 1 for user in system.users]
    for link in network.links():
        k, d, V = link.k, link.d, form.front(link, interference)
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
            decide(Received(modulation, E, r, size_at(candidates, k)), decided[symbol, k])
            for l in () if form.is_joint else each(d):
                inverse = equaliser(E, l)
                offsets[symbol, k, l] = clean[l, 0] * inverse - sent[symbol, k, l]
                deviations[k, l] = sqrt(inverse.abs2() * 0.5)


def equaliser(E: Matrix, l: Size) -> Complex:
    """1 / E_ll."""
    return E[l, l].conj() * ratio(1, E[l, l].abs2())


def nearest_point(modulation: Modulation, z: Complex) -> tuple[Real, Complex]:
    """The number of the point nearest to z, and the point."""
    step, levels, parts = 2 * modulation.half_spacing, [], []
    for x, count in zip((z.re, z.im), modulation.levels, strict=True):
        level = minimum(maximum(floor(x * (1 / step) + count / 2), 0), count - 1)
        levels.append(level)
        parts.append((level - (count - 1) / 2) * step)
    return levels[0] * modulation.levels[1] + levels[1], Complex(*parts)
