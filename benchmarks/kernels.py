"""The rows on `fs.beamform`, timed as a user calls it, with its checks and copies."""

from collections.abc import Callable, Iterator
from types import ModuleType

import numpy as np
from measure import Row, figure, one_core, race
from peak import fastest_fma_loop
from rival import pyphysim

import fairstream as fs
import reference
from fairstream.beamforming import lane_loop
from fairstream.lanes.processor import WIDTH
from fairstream.model.system import System
from fairstream.planning.cost import default_shard_trials

PAPER, SNR_DB, ITERATIONS = "(4x4,2)^3", 20, 50
STOP = f"iter={ITERATIONS}"
MULTIPLY_ADDS = 4900  # real ones, in the textbook's count of one max_sinr iteration on PAPER
# Algorithm, system, target, and the trials of one NumPy batch: as many as suit its caches best.
AGAINST_NUMPY = (
    ("max_sinr", "(6x6,3)^3", 35, 128),
    ("dia", PAPER, 20, 256),
    ("gevd", PAPER, 25, 256),
    ("min_sum_mse", PAPER, 25, 256),
    ("max_sinr", "(16x16,4)^6", 1, 16),
)


def runner(
    program: ModuleType,
    algorithm: str,
    system: str,
    trials: int,
    stop: str = STOP,
    snr_db: float = SNR_DB,
) -> Callable[[], float]:
    H, U0 = fs.draw(system, trials=trials, seed=1)
    options = {"algorithm": algorithm, "snr_db": snr_db, "stop": stop}
    return lambda: program.beamform(H, U0, **options).iterations.sum()


def both(algorithm: str, system: str, batch: int) -> dict[str, Callable[[], float]]:
    """Runners of the kernels and of NumPy, once they have been seen to do the same work."""
    H, U0 = fs.draw(system, trials=8, seed=1)
    designs = (
        p.beamform(H, U0, algorithm=algorithm, snr_db=SNR_DB, stop=STOP) for p in (fs, reference)
    )
    ours, theirs = (reference.sum_rate(H, design) for design in designs)
    np.testing.assert_allclose(ours, theirs, rtol=1e-6)
    # More trials for the kernels, so that the two runs are about as long and as often disturbed.
    return {
        "fairstream": runner(fs, algorithm, system, 16 * batch),
        "NumPy": runner(reference, algorithm, system, batch),
    }


def times_as_fast(work: str, seconds: dict[str, float], other: str, target: float) -> Row:
    basis = (
        f"{microseconds(seconds['fairstream'])} against {microseconds(seconds[other])} an iteration"
    )
    return Row(work, seconds[other] / seconds["fairstream"], target, f" × {other}", basis)


def microseconds(seconds: float) -> str:
    return f"{figure(seconds * 1e6)} µs"


def headline(repeats: int) -> Iterator[Row]:
    work, runners = f"`max_sinr`, `{PAPER}`, `{STOP}`", both("max_sinr", PAPER, 256)
    with pyphysim(*fs.draw(PAPER, trials=4, seed=1), SNR_DB, ITERATIONS) as rival:
        seconds = race(repeats, **runners, pyphysim=rival, peak=fastest_fma_loop())
    yield times_as_fast(work, seconds, "NumPy", 60)
    yield times_as_fast(work, seconds, "pyphysim", 2000)
    ours, peak = MULTIPLY_ADDS / seconds["fairstream"], 1 / seconds["peak"]
    basis = f"{figure(ours / 1e9)} of {figure(peak / 1e9)} billion multiply-adds a second"
    yield Row(work, 100 * ours / peak, 50, "% of peak", basis)


def uneven_stops(repeats: int) -> Iterator[Row]:
    """Lanes idle only while a batch's last trials finish, so the batch is that of a study."""
    trials = default_shard_trials(System.parse(PAPER), "max_sinr", "rate=1e-6", starts=1)
    work = "`max_sinr`, `rate=1e-6`, 30 dB"
    stopping = runner(fs, "max_sinr", PAPER, trials, "rate=1e-6", 30)
    iterations = stopping()
    # A trial's first pass computes the receivers of its start.
    busy = (iterations + trials) / (WIDTH * lane_loop.iterate.passes)
    mean = round(iterations / trials)
    basis = f"{trials:,} trials of {mean:,} iterations on average"
    yield Row(work, 100 * busy, 90, "% of lanes busy", basis)
    fixed = runner(fs, "max_sinr", PAPER, trials, f"iter={mean}", 30)
    seconds = race(repeats, stopping=stopping, fixed=fixed)
    basis = f"{' against '.join(map(microseconds, seconds.values()))} an iteration"
    ratio = seconds["stopping"] / seconds["fixed"]
    yield Row(work, ratio, 1.5, " × the time of `iter=N`", basis, at_most=True)


def rows(repeats: int) -> Iterator[Row]:
    with one_core():
        yield from headline(repeats)
        for algorithm, system, target, batch in AGAINST_NUMPY:
            seconds = race(repeats, **both(algorithm, system, batch))
            yield times_as_fast(f"`{algorithm}`, `{system}`, `{STOP}`", seconds, "NumPy", target)
        yield from uneven_stops(repeats)
