"""The estimates that cut a study into jobs, against processor times: `python benchmarks/costs.py`.

Each entry is the estimate of a shard over its measured time, with a warm kernel cache. The script
fails unless all lie between 1/5 and 5.
"""

import sys
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from time import process_time

from fairstream.startup import lean

if __name__ == "__main__":
    lean()  # before NumPy is imported

from fairstream.engine import cost
from fairstream.engine.part import Shard
from fairstream.engine.plan import Plan, Point
from fairstream.engine.planner import make_draft
from fairstream.engine.simulation import Simulation

SYSTEMS = [
    *("(2x2,1)^3", "(4x4,2)^3", "(8x8,4)^4", "(32x32,2)^2"),
    *("(1x1,1)^50", "(32x(2,2)^4)^3", "(128x(1,1)^64)^1"),
]
ALGORITHMS = "eigen zf rzf slnr rci max_sinr dia gevd wmmse min_sum_mse min_max_mse waterfilling"
CASES: dict[str, dict] = {name: {"algorithm": name} for name in ALGORITHMS.split()}
CASES |= {x: {"algorithm": "slnr", "fairness": x} for x in ("dpca", "stream", "modes")}
CASES["ber"] = {"algorithm": "slnr", "ber": {"symbols": 20}}
SECONDS, MOST_RATIO = 0.15, 5


def ratio(plan: Plan, point: Point) -> float:
    """Of a shard that is estimated at some tenths of a second, or else of 8 trials."""

    def shard_of(trials: int) -> Shard:
        return Shard(point.cell, range(trials), point.parts)

    trials = 8
    while cost.seconds(shard_of(trials)) < SECONDS:
        trials *= 2
    warming = replace(point.cell, stop="iter=1", max_iterations=1)
    Simulation(plan).run(Shard(warming, range(8), point.parts), dict)  # compiles
    began = process_time()
    Simulation(plan).run(shard_of(trials), dict)
    drawing = cost.inputs_seconds(point.cell.source, range(trials))
    return (cost.seconds(shard_of(trials)) + drawing) / (process_time() - began)


def main(folder: Path) -> None:
    print(f"| | {' | '.join(SYSTEMS)} |", "|---" * (len(SYSTEMS) + 1) + "|", sep="\n")
    found = []
    for name, keys in CASES.items():
        cells = []
        for system in SYSTEMS:
            is_slow = name in ("max_sinr", "dia", "gevd") and system == SYSTEMS[-1]
            experiment = {"system": system, "snr_db": 10, "trials": 8, "save_inputs": False}
            experiment |= keys | {"stop": "iter=1" if is_slow else "iter=20"}
            study = {"results": str(folder / str(len(found))), "experiments": {"one": experiment}}
            plan = make_draft(study, None, None)
            found.append(ratio(plan, plan.points[0]))
            cells.append(f"{found[-1]:.2g}")
        print(f"| {name} | {' | '.join(cells)} |", flush=True)
    print(f"From {min(found):.2g} to {max(found):.2g}, in {len(found)} cases.")
    sys.exit(min(found) < 1 / MOST_RATIO or max(found) > MOST_RATIO)


if __name__ == "__main__":
    with TemporaryDirectory() as temporary:
        main(Path(temporary))
