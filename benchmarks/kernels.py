"""The rows on `fs.beamform`, timed as a user calls it, with its checks and copies."""

import os
import subprocess
import sys
from collections.abc import Iterator

from measure import Row, figure, one_core, race
from peak import fastest_fma_loop
from peers import running
from runners import ITERATIONS, PAPER, SNR_DB, Work

import fairstream as fs
from fairstream.lanes.compiler import AVX512, WIDTH
from fairstream.model.network import network_kernel
from fairstream.solvers import lane_loop

MULTIPLY_ADDS = 4900  # real ones, in the textbook's count of one max_sinr iteration on PAPER
HEADLINE, DIA = Work("max_sinr", PAPER, 256), Work("dia", PAPER, 256)
WORKS = (
    HEADLINE,
    Work("max_sinr", "(6x6,3)^3", 128),
    Work("max_sinr", "(16x16,4)^6", 16),
    DIA,
    Work("gevd", PAPER, 256),
    Work("min_sum_mse", PAPER, 256),
    Work("wmmse", "(1x1,1)^50", 64),
    Work("wmmse", "(32x4,2)^7", 8),
    Work("wmmse", "(128x2,2)^4", 4),
    Work("wmmse", "(8x(2,2)^4)^7", 16),
    Work("wmmse", "(64x(1,1)^16)^1", 16),
)
PEERS = "NumPy", "NumPy in the subspace", "JAX"


def line(work: Work, repeats: int, note: str = "", peers: tuple[str, ...] = PEERS) -> str:
    seconds = work.seconds(repeats, peers)
    ratios = (figure(seconds[x] / seconds["fairstream"]) if x in seconds else "" for x in PEERS)
    cells = f"`{work.algorithm}`{note}", f"`{work.system}`", figure(seconds["fairstream"] * 1e6)
    return f"| {' | '.join([*cells, *ratios])} |"


def table(repeats: int) -> Iterator[str]:
    yield f"| algorithm | system | µs an iteration | {' | '.join(f'× {x}' for x in PEERS)} |"
    yield "|---" * (3 + len(PEERS)) + "|"
    with one_core():
        yield from (line(work, repeats) for work in WORKS)
        if AVX512:
            settings = os.environ | {
                "FAIRSTREAM_CPU": "haswell",
                "PYTHONPATH": os.pathsep.join(sys.path),
            }
            command = sys.executable, __file__, str(repeats)
            yield from subprocess.check_output(command, env=settings, text=True).splitlines()


def headline(repeats: int) -> Iterator[Row]:
    (H, U0), work = fs.draw(PAPER, trials=4), f"`max_sinr`, `{PAPER}`"
    with running("pyphysim", H=H, U0=U0, snr_db=SNR_DB, iterations=ITERATIONS) as (peer, _):
        seconds = race(repeats, ours=HEADLINE.ours(), pyphysim=peer, peak=fastest_fma_loop())
    basis = f"{figure(seconds['ours'] * 1e6)} µs against {figure(seconds['pyphysim'] * 1e6)} µs"
    yield Row(work, seconds["pyphysim"] / seconds["ours"], " × pyphysim", basis)
    ours, peak = MULTIPLY_ADDS / seconds["ours"], 1 / seconds["peak"]
    basis = f"{figure(ours / 1e9)} of {figure(peak / 1e9)} billion multiply-adds a second"
    yield Row(work, 100 * ours / peak, "% of peak", basis)


def uneven_stops(repeats: int) -> Iterator[Row]:
    """Lanes idle only while a batch's last trials finish, so the batch is that of a study."""
    work, trials = "`max_sinr`, `rate=1e-6`, 30 dB", 16 * HEADLINE.batch
    stopping = HEADLINE.ours("rate=1e-6", 30)
    iterations = stopping()
    updates = "U", "V", "p", "carried", "before", "steps", "converged"
    passes = network_kernel(lane_loop.take_step, updates).passes
    mean = round(iterations / trials)
    basis = f"{trials:,} trials of {mean:,} iterations on average"
    # A trial's first pass computes the receivers of its start.
    yield Row(work, 100 * (iterations + trials) / (WIDTH * passes), "% of lanes busy", basis)
    seconds = race(repeats, stopping=stopping, fixed=HEADLINE.ours(f"iter={mean}", 30))
    basis = " against ".join(f"{figure(each * 1e6)} µs" for each in seconds.values())
    yield Row(work, seconds["stopping"] / seconds["fixed"], " × the time of `iter=N`", basis)


def rows(repeats: int) -> Iterator[Row]:
    with one_core():
        yield from headline(repeats)
        yield from uneven_stops(repeats)


if __name__ == "__main__":
    for work in HEADLINE, DIA:
        print(line(work, int(sys.argv[1]), f", {WIDTH} lanes", PEERS[:1]))
