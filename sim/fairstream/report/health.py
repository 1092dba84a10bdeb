"""Trials that failed or did not converge, and dead streams."""

import numpy as np
import pandas as pd

from fairstream.report.data import varied
from fairstream.report.page import Page
from fairstream.simulation.columns import KEYS

_MOST_ROWS = 100


def troubles(summary: pd.DataFrame) -> pd.DataFrame:
    """For each row, trials by what went wrong. A failed trial counts as nothing else."""
    shares = {
        "failed": summary.failed,
        "algorithm not converged": 1 - summary.converged - summary.failed,
        "rule not converged": 1 - summary.fairness_converged - summary.failed,
    }
    counts = {name: np.rint(share * summary.trials).astype(int) for name, share in shares.items()}
    return pd.DataFrame(counts | {"dead streams (%)": 100 * summary.dead_streams})


def add_health(page: Page, summary: pd.DataFrame) -> None:
    found = troubles(summary)
    affected = (found > 0).any(axis=1)
    if not affected.any():
        page.text("No trial failed, all converged, and no stream is dead.")
        return
    failed, unfinished, uneven = (int(found[name].sum()) for name in found.columns[:3])
    page.warning(
        f"Failed trials: {failed:,} of {summary.trials.sum():,}. Stopped by max_iterations: "
        f"{unfinished:,}. Fairness rule not converged: {uneven:,}. Rows with dead streams: "
        f"{(summary.dead_streams > 0).sum():,} of {len(summary):,}. Means include the unconverged "
        "trials and leave out the failed ones."
    )
    keys = varied(summary, list(KEYS)) or ["experiment"]
    table = pd.concat([summary[[*keys, "trials"]], found], axis=1)[affected]
    table = table.sort_values(list(found.columns), ascending=False)
    caption = f"The rows affected ({len(table):,}), the worst first."
    if len(table) > _MOST_ROWS:
        caption += f" Only {_MOST_ROWS} are listed; tables/summary.csv has all."
    page.table(table.head(_MOST_ROWS), caption, folded=len(table) > 12)
