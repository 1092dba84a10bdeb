"""What the workflow adds to the arithmetic.

python benchmarks/overhead.py [grid] [wide] [keep] [edit]

Each figure is a ratio of processor times, with a warm kernel cache and two cores. The two sides
take turns, and the least of each counts.
"""

import itertools
import os
import shutil
import sys
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from measure import Row, figure, measured
from scaling import in_a_copy, written

ALGORITHMS, STOPS = ["dia", "max_sinr", "gevd", "min_sum_mse"], ["iter=16", "iter=50", "iter=100"]
GRID = """\
results: results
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
results: edited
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


def run(study: Path, *options: str) -> Callable[[], float]:
    def seconds() -> float:
        shutil.rmtree(study.with_name("results"), ignore_errors=True)
        command = "-m", "fairstream", "run", study, *options, "--cores", "2"
        return measured(*command, folder=Path.cwd()).seconds

    return seconds


def least(turns: int, *sides: Callable[[], float]) -> list[float]:
    return np.min([[side() for side in sides] for _ in range(turns)], axis=0).tolist()


def ratio(work: str, ours: float, theirs: float) -> Row:
    basis = f"{figure(ours)} s against {figure(theirs)} s"
    return Row(work, ours / theirs, " ×", basis)


def sides_of(snrs: int, trials: int, keep: bool = True) -> tuple[Path, Callable[[], float]]:
    keys = {"snrs": np.linspace(0, 40, snrs).round(2).tolist(), "trials": trials}
    keys |= {"algorithms": ALGORITHMS, "stops": STOPS}
    study = Path(f"grid-{snrs}-{trials}-{keep}.yaml")
    study.write_text(GRID.format(keep=keep, **keys))
    return study, lambda: measured("-c", IN_ONE_PROCESS.format(**keys), folder=Path.cwd()).seconds


def grid() -> Iterator[Row]:
    study, alone = sides_of(9, 1000)
    sides = {
        "the grid, with its report": run(study),
        "the grid, to `tables`": run(study, "tables"),
        "the same with `save_trials: false`": run(sides_of(9, 1000, keep=False)[0], "tables"),
        "the same with one SNR and 8 trials": run(sides_of(1, 8, keep=False)[0], "tables"),
    }
    *ours, plain = least(3, *sides.values(), alone)
    for work, seconds in zip(sides, ours, strict=True):
        yield ratio(work, seconds, plain)


def wide() -> Iterator[Row]:
    study, alone = sides_of(90, 100)
    yield ratio(
        "ten times the SNRs, 100 trials, to `tables`", *least(2, run(study, "tables"), alone)
    )


def keep() -> Iterator[Row]:
    keeping = written("keeping", trials=10**6, save_inputs=False)
    plain = written("plain", trials=10**6, save_inputs=False, save_trials=False)
    times = least(2, run(keeping, "tables"), run(plain, "tables"))
    yield ratio("a million-trial BER point that keeps its trials, over one that does not", *times)
    files = [path for path in keeping.with_name("results").rglob("*") if path.is_file()]
    size = sum(path.stat().st_size for path in files)
    yield Row("its results folder", size / 1e9, " GB", "shards, Parquet and HDF5")


def edit() -> Iterator[Row]:
    """From a one-line edit of a cheap method to its numbers. The first turn fills the caches."""
    Path("edited.yaml").write_text(EDITED)
    divisors = itertools.count(1)

    def rerun() -> float:
        Path("mine.py").write_text(METHOD.format(divisor=next(divisors)))
        command = "-m", "fairstream", "run", "edited.yaml", "--cores", "1", "tables"
        return measured(*command, folder=Path.cwd()).seconds

    def imports() -> float:
        return measured("-c", "import numpy, pandas, h5py, pyarrow", folder=Path.cwd()).seconds

    yield ratio("an edit, to `tables` on one core, over the imports", *least(8, rerun, imports))


if __name__ == "__main__":
    for library in "OMP", "OPENBLAS", "MKL":
        os.environ[f"{library}_NUM_THREADS"] = "1"
    sections = {section.__name__: section for section in (grid, wide, keep, edit)}
    with in_a_copy():
        for name in sys.argv[1:] or sections:
            for row in sections[name]():
                print(row, flush=True)
