"""How often the BER interval holds the true value, under the product's own stopping rule.

One antenna, QPSK and Rayleigh fading have a BER in closed form. For docs/contributing/testing.md:

    PYTHONPATH=tests python -m engine.coverage
"""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from fairstream.engine.aggregate import has_enough
from fairstream.engine.estimates import share_interval
from fairstream.engine.planner import make_plan
from fairstream.engine.simulation import Simulation
from fairstream.storage.shards import added

STUDY = """
experiments:
  scalar:
    system: (1x1,1)
    snr_db: {}
    trials: 1e6
    algorithm: max_sinr
    stop: iter=1
    ber: {{detector: hard, symbols: {}, min_errors: {}}}
    save_trials: false
"""


def coverage(folder, snr_db, symbols, min_errors, seeds):
    """The share of the seeds 0, 1, … whose interval covers, and their median number of trials."""
    (folder / "study.yaml").write_text(STUDY.format(snr_db, symbols, min_errors))
    plan = make_plan(folder / "study.yaml")
    (point,), snr_per_bit = plan.points, 10 ** (snr_db / 10) / 2
    truth = (1 - np.sqrt(snr_per_bit / (1 + snr_per_bit))) / 2
    covered, lengths, simulation = [], [], Simulation(plan)
    for seed in range(seeds):
        source, totals = replace(point.cell.source, seed=seed), {}
        cell = replace(point.cell, source=source)
        for trials in map(range, [0, *point.trial_counts], point.trial_counts):
            for part, sums in simulation.totals(cell, point.parts, trials).items():
                totals[part] = added(totals.get(part, {}), sums)
            if has_enough(point, totals):
                break
        low, high = share_interval(totals[point.parts[0]]["errors"])
        covered.append(low[-1] <= truth <= high[-1])
        lengths.append(trials.stop)
    return np.mean(covered), np.median(lengths)


if __name__ == "__main__":
    for case in (
        (20, 1, 100),
        (20, 1, 10),
        (10, 100, 200),
        (20, 100, 1000),
        (30, 100, 200),
        (40, 100, 100),
    ):
        with tempfile.TemporaryDirectory() as name:
            share, trials = coverage(Path(name), *case, seeds=300)
        print(
            "{} dB, {} symbols, min_errors {}:".format(*case), f"{share:.1%}, {trials:.0f} trials"
        )
