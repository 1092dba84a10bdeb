"""Send random symbols through a design, detect them, and count the wrong bits."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, Literal, NamedTuple

import numpy as np

from fairstream import limits
from fairstream.errors import FairstreamError
from fairstream.lanes.array import Array
from fairstream.lanes.functions import floor, maximum, minimum, ratio, sqrt
from fairstream.lanes.index import Size, each, size_at
from fairstream.lanes.matrix import Matrix, Stored, normalised
from fairstream.lanes.numbers import Complex, Real
from fairstream.model.design import Design, changed, problem_of, taken
from fairstream.model.indices import receiver, streams
from fairstream.model.measures import Metrics, measure
from fairstream.model.network import Link, Network, launch
from fairstream.model.problem import Problem
from fairstream.model.random_numbers import gaussian, uniform
from fairstream.model.system import System
from fairstream.plugins.catalogue import resolve
from fairstream.plugins.record import Compiled, Method, declares, for_kernel
from fairstream.transmission.modulation import Modulation, expected_errors
from fairstream.values import count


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

    def needs_errors(self, method: Method, system: System) -> bool:
        """A filter that the detector finds itself allows for the noise over the errors."""
        return method.values["csi"] == "estimate" and self.front is not as_designed


def detector(**form: Any) -> Callable[[Callable], Method[DetectorForm]]:
    """For `f(received, decided)`, which writes the number of each stream's point."""
    solver = DetectorForm(**form)
    return declares("detector", solver, shares=(_csi,), needs_errors=solver.needs_errors)


def _csi(*, csi: Literal["estimate", "truth"] = "estimate") -> None:
    """What the receiver knows of a channel that has an estimate."""


def check_candidates(system: System, modulation: str, detector: Method[DetectorForm]) -> None:
    size = Modulation.parse(modulation).size
    if detector.solver.is_joint and size**system.d > limits.ML_CANDIDATES:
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
    """Decide the points' numbers. For the model, also give each stream's interference and noise.

    The network is as the receivers know it. Where that is not the truth, `truth` has the channels.
    """
    known, network = network, replace(network, H=numbers.pop("truth", network.H), errors=None)
    system, decide = network.system, function.bound(numbers)
    candidates = [modulation.size ** (user.d - 1) if form.is_joint else 1 for user in system.users]
    for link in network.links():
        k, d = link.k, link.d
        believed = link if known.H is network.H else known.link(k)
        V = form.front(believed, interference)
        gains = Array.empty(system.K, system.d, system.d, is_complex=True)

        def gain(j: Size) -> Stored:
            return Stored(gains[j], d, streams(system, j))

        def point(j: Size, symbol: Size) -> Matrix:
            return Matrix(streams(system, j), 1, lambda l, _: sent[symbol, j, l])

        E = own = V.H @ link.signal
        if believed is not link:
            E = V.H @ believed.signal
        if interference:
            for j in link.others():
                gain(j).assign(V.H @ (link.heard(j) * network.amplitudes(j)).stored())
        for symbol in each(sent.shape[0]):
            clean = own @ point(k, symbol)
            if interference:
                for j in link.others():
                    clean.assign(clean + gain(j) @ point(j, symbol))
            r = (
                clean + V.H @ Matrix(V.rows, 1, lambda i, _: noise[symbol, receiver(system, k), i])
            ).stored()
            decide(Received(modulation, E, r, size_at(candidates, k)), decided[symbol, k])
            if form.is_joint:
                continue
            for l in each(d):
                inverse = equaliser(E, l)
                offsets[symbol, k, l] = clean[l, 0] * inverse - sent[symbol, k, l]
                deviations[k, l] = sqrt(inverse.abs2() * 0.5)


def equaliser(E: Matrix, l: Size) -> Complex:
    """1 / E_ll."""
    return E[l, l].conj() * ratio(1, E[l, l].abs2())


def nearest_point(modulation: Modulation, z: Complex) -> tuple[Real, Complex]:
    """The number of the point nearest to z, and the point."""
    step, levels, parts = 2 * modulation.half_spacing, [], []
    for x, size in zip((z.re, z.im), modulation.levels, strict=True):
        level = minimum(maximum(floor(x * (1 / step) + size / 2), 0), size - 1)
        levels.append(level)
        parts.append((level - (size - 1) / 2) * step)
    return levels[0] * modulation.levels[1] + levels[1], Complex(*parts)


# Memory is bounded by sending a burst of symbols on a batch of trials at a time.
_BURST = 256
_BATCH_ENTRIES = 2**18


@dataclass(frozen=True)
class Counts:
    """Each is [trial, user, stream], over all samples. Dead streams and failed trials send none."""

    bits: np.ndarray
    errors: np.ndarray
    expected: np.ndarray | None  # errors, by the model of a detector that has one


@lru_cache(maxsize=1)  # every rule and detector asks for the same numbers
def draw_burst(
    system: System, seed: int, trials: range, burst: int, symbols: int
) -> tuple[np.ndarray, np.ndarray]:
    """Random bytes [trial, symbol, user, stream] and noise [trial, symbol, receiver, N]."""
    shares = uniform(seed, f"bits {burst}", system, trials, (symbols, system.K, system.d))
    noise = gaussian(seed, f"noise {burst}", system, trials, (symbols, system.R, system.N))
    return (256 * shares).astype(np.uint8), noise


def count_errors(
    problem: Problem,
    design: Design,
    *,
    modulation: str,
    detector: Method[DetectorForm],
    symbols: int,
    interference: bool = True,
    metrics: Metrics | None = None,
    with_model: bool = True,
) -> Counts:
    system, constellation = design.system, Modulation.parse(modulation)
    metrics = metrics or measure(problem, design)
    function, numbers = for_kernel(detector)
    known = problem
    if detector.values["csi"] == "estimate":
        known = problem.as_known(detector.needs_errors(detector, system))
    # With a wrong channel, a stream's own symbol disturbs it, which the model leaves out.
    has_model = with_model and not detector.solver.is_joint and known is problem
    sending = metrics.alive & metrics.valid[:, None, None]
    design = changed(design, powers=np.where(sending, design.powers, 0))
    errors, expected = np.zeros(sending.shape, np.int64), np.zeros(sending.shape)

    batch = max(8, _BATCH_ENTRIES // (min(symbols, _BURST) * system.K * system.N))
    for first in range(0, len(problem.H), batch):
        part = slice(first, first + batch)
        some, sending_now = known.part(part), taken(design, part)
        if known is not problem:
            numbers["truth"] = problem.part(part).under(sending_now).H
        for burst, done in enumerate(range(0, symbols, _BURST)):
            random, noise = draw_burst(
                system, some.seed, some.span, burst, min(_BURST, symbols - done)
            )
            sent = random & constellation.size - 1
            decided = np.zeros(sent.shape)
            offsets = np.zeros(len(sent) if detector.solver.is_joint else sent.shape, complex)
            deviations = np.zeros_like(design.powers[part])
            launch(
                detect,
                some,
                sending_now,
                constellation,
                detector.solver,
                function,
                interference,
                updates=("decided", "offsets", "deviations"),
                sent=constellation.points[sent],
                noise=noise,
                decided=decided,
                offsets=offsets,
                deviations=deviations,
                **numbers,
            )
            with np.errstate(all="ignore"):  # in streams that do not send
                found = decided.astype(np.uint8) & constellation.size - 1
                wrong = constellation.labels[sent] ^ constellation.labels[found]
                errors[part] += np.bitwise_count(wrong).sum(1, np.int64)
                if has_model:
                    by_symbol = expected_errors(constellation, offsets, deviations[:, None])
                    expected[part] += by_symbol.cumsum(1)[:, -1]  # in one order for any shape

    def in_trials(counts: Any) -> np.ndarray:
        return problem.by_trial(np.where(sending, counts, 0)).cumsum(1)[:, -1]

    model = in_trials(expected) if has_model else None
    return Counts(in_trials(symbols * constellation.bits), in_trials(errors), model)


def bit_errors(
    H: np.ndarray,
    design: Design,
    *,
    modulation: str = "qpsk",
    detector: str = "ml",
    symbols: int = 1,
    seed: int = 1,
    interference: bool = True,
) -> np.ndarray:
    """The wrong bits among `symbols` symbols on each stream, [trial, user, stream].

    The bits and the noise are those of a study with this seed. Dead streams send nothing.

    >>> ones = np.ones((1, 1, 1, 1))
    >>> bit_errors(ones[None], Design(ones, ones, snr_db=30), symbols=1000)
    array([[[0]]])
    """
    problem, method = problem_of(H, design, seed), resolve("detector", detector)
    check_candidates(design.system, modulation, method)
    if interference not in (True, False):
        raise FairstreamError(f"interference must be True or False, not {interference!r}")
    return count_errors(
        problem,
        design,
        modulation=modulation,
        detector=method,
        symbols=count("symbols", symbols, 1, limits.SYMBOLS),
        interference=bool(interference),
        with_model=False,
    ).errors
