"""What the workflow adds to the arithmetic.

python benchmarks/overhead.py [grid] [wide] [keep] [edit]

Each figure is a ratio of processor times, with a warm kernel cache and two cores. Sides that are
repeated take turns, and the least of each counts.
"""

import itertools
import shutil
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path

import numpy as np
from checkouts import NOW, OLD, main, python, run, written
from measure import Row, ratio
from scaling import BER_POINT

ALGORITHMS, STOPS = ["dia", "max_sinr", "gevd", "min_sum_mse"], ["iter=16", "iter=50", "iter=100"]
GRID = """\
experiments:
  grid: {{system: "(4x4,2)^3", snr_db: {snrs}, trials: {trials}, algorithm: {algorithms},
          stop: {stops}, fairness: [none, dpca], ber: true, save_trials: {keep}}}
"""
IN_ONE_PROCESS = """\
import itertools, fairstream as fs
H, U0 = fs.draw("(4x4,2)^3", {trials})
for algorithm, stop, snr_db in itertools.product({algorithms}, {stops}, {snrs}):
    design = fs.beamform(H, U0, algorithm=algorithm, snr_db=snr_db, stop=stop)
    for rule in "none", "dpca":
        fs.bit_errors(H, fs.equalize(H, design, rule=rule))
"""
EDITED = """\
experiments:
  mine: {system: "(4x4,2)^3", snr_db: [0, 10, 20], trials: 100, stop: iter=20,
         algorithm: [wmmse, "mine.py:scaled"]}
"""
METHOD = """\
import fairstream as fs

@fs.algorithm
def scaled(problem):
    return problem.start / {divisor}
"""


def afresh(study: Path, *options: str, checkout: Path = NOW) -> Callable[[], float]:
    def seconds() -> float:
        shutil.rmtree(checkout / "results" / study.stem, ignore_errors=True)
        return run(checkout, study, *options).seconds

    return seconds


def least(turns: int, *sides: Callable[[], float]) -> list[float]:
    return np.min([[side() for side in sides] for _ in range(turns)], axis=0).tolist()


def sides_of(snrs: int, trials: int, keep: bool = True) -> tuple[Path, Callable[[], float]]:
    keys = {"snrs": np.linspace(0, 40, snrs).round(2).tolist(), "trials": trials}
    keys |= {"algorithms": ALGORITHMS, "stops": STOPS}
    study = written(f"grid-{snrs}-{trials}-{keep}", GRID.format(keep=keep, **keys))
    return study, lambda: python(NOW, "-c", IN_ONE_PROCESS.format(**keys)).seconds


@cache
def compile_kernels() -> None:
    study, alone = sides_of(1, 8)
    least(1, afresh(study, "tables"), afresh(study, "tables", checkout=OLD), alone)


def grid() -> Iterator[Row]:
    compile_kernels()
    study, alone = sides_of(9, 1000)
    now, old, plain = least(2, afresh(study), afresh(study, checkout=OLD), alone)
    yield ratio("the grid, with its report, over release 0.3", now, old)
    yield ratio("the grid, with its report", now, plain)
    sides = {
        "the grid, to `tables`": afresh(study, "tables"),
        "the same with `save_trials: false`": afresh(sides_of(9, 1000, keep=False)[0], "tables"),
        "the same with one SNR and 8 trials": afresh(sides_of(1, 8, keep=False)[0], "tables"),
    }
    for work, seconds in sides.items():
        yield ratio(work, seconds(), plain)


def wide() -> Iterator[Row]:
    compile_kernels()
    study, alone = sides_of(90, 100)
    yield ratio("ten times the SNRs, 100 trials, to `tables`", afresh(study, "tables")(), alone())


def keep() -> Iterator[Row]:
    compile_kernels()
    keeping = written("keeping", BER_POINT.format(keys="trials: 1e6, save_inputs: no"))
    plain = written("plain", BER_POINT.format(keys="trials: 1e6, save_inputs: no, save_trials: no"))
    times = least(1, afresh(keeping, "tables"), afresh(plain, "tables"))
    yield ratio("a million-trial BER point that keeps its trials, over one that does not", *times)
    files = [path for path in (NOW / "results/keeping").rglob("*") if path.is_file()]
    size = sum(path.stat().st_size for path in files)
    yield Row("its results folder", size / 1e9, " GB", "shards, Parquet and HDF5")


def edit() -> Iterator[Row]:
    """From a one-line edit of a cheap method to its numbers. The first turn fills the caches."""
    study, divisors = written("edit", EDITED), itertools.count(1)
    shutil.rmtree(NOW / "results/edit", ignore_errors=True)

    def rerun() -> float:
        (NOW / "mine.py").write_text(METHOD.format(divisor=next(divisors)))
        return run(NOW, study, "tables", cores=1).seconds

    def imports() -> float:
        return python(NOW, "-c", "import numpy, pandas, h5py, pyarrow").seconds

    yield ratio("an edit, to `tables` on one core, over the imports", *least(4, rerun, imports))


if __name__ == "__main__":
    main(grid, wide, keep, edit)
