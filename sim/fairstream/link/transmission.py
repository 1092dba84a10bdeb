"""Send random symbols through a design and count the wrong bits."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from fairstream import limits
from fairstream.errors import FairstreamError
from fairstream.link.detection import DetectorForm, check_candidates, detect
from fairstream.link.error_model import expected_errors
from fairstream.link.modulation import Modulation
from fairstream.methods.catalogue import resolve
from fairstream.methods.lanes import for_kernel
from fairstream.methods.record import Method
from fairstream.model.design import Design, changed, taken
from fairstream.model.metrics import Metrics, measure
from fairstream.model.network import launch
from fairstream.model.problem import Problem
from fairstream.model.random_numbers import gaussian, uniform
from fairstream.model.system import System
from fairstream.values import count

# Memory is bounded by sending a burst of symbols on a batch of trials at a time.
_BURST = 256
_BATCH_ENTRIES = 2**18


@dataclass(frozen=True)
class Counts:
    """Each is [trial, user, stream]. Dead streams and failed trials send no bits."""

    bits: np.ndarray
    errors: np.ndarray
    expected: np.ndarray | None  # errors, by the model of a detector that has one


@lru_cache(maxsize=1)  # every rule and detector asks for the same numbers
def draw_burst(
    system: System, seed: int, trials: range, burst: int, symbols: int
) -> tuple[np.ndarray, np.ndarray]:
    """Random bytes [trial, symbol, user, stream] and noise [trial, symbol, user, N]."""
    shares = uniform(seed, f"bits {burst}", system, trials, (symbols, system.K, system.d))
    noise = gaussian(seed, f"noise {burst}", system, trials, (symbols, system.K, system.N))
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
) -> Counts:
    system, constellation = design.system, Modulation.parse(modulation)
    metrics = metrics or measure(problem, design)
    has_model, (function, numbers) = not detector.form.is_joint, for_kernel(detector)
    sending = metrics.alive & metrics.sound[:, None, None]
    design = changed(design, powers=np.where(sending, design.powers, 0))
    errors, expected = np.zeros(sending.shape, np.int64), np.zeros(sending.shape)

    batch = max(8, _BATCH_ENTRIES // (min(symbols, _BURST) * system.K * system.N))
    for first in range(0, len(problem.H), batch):
        part = slice(first, first + batch)
        some = problem.part(part)
        for burst, done in enumerate(range(0, symbols, _BURST)):
            random, noise = draw_burst(
                system, some.seed, some.span, burst, min(_BURST, symbols - done)
            )
            sent = random & constellation.size - 1
            decided = np.zeros(sent.shape)
            offsets = np.zeros(sent.shape if has_model else len(sent), complex)
            deviations = np.zeros_like(design.powers[part])
            launch(
                detect,
                some,
                taken(design, part),
                constellation,
                detector.form,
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
    model = np.where(sending, expected, 0) if has_model else None
    return Counts(sending * (symbols * constellation.bits), sending * errors, model)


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
    problem, method = Problem.of(H, design, seed), resolve("detector", detector)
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
    ).errors
