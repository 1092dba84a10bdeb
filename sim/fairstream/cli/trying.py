"""`fairstream try`: a study's first trials in this process, with nothing saved or captured."""

from pathlib import Path
from typing import Any

import numpy as np

from fairstream.engine.advice import announced_plan
from fairstream.engine.aggregate import mean_rows
from fairstream.engine.plan import Plan, Point
from fairstream.engine.simulation import Simulation
from fairstream.errors import FairstreamError, located
from fairstream.methods.formula import formulas_in_numpy
from fairstream.processes import users_traceback
from fairstream.text import print_table

_KEYS = "experiment", "system", "channel", "snr_db", "algorithm", "stop", "starts", "fairness"
_IF_THEY_OCCUR = {"objective": np.nan, "failed": 0, "converged": 1, "fairness_converged": 1}


def try_study(study: Path, config: dict[str, str], trials: int) -> None:
    plan = announced_plan(study, config, in_this_process=True)
    simulation = Simulation(plan)
    try:
        with formulas_in_numpy():
            rows = [row for point in plan.points for row in _rows(simulation, point, trials)]
    except FairstreamError as error:
        error.traceback = users_traceback(error)
        raise

    def is_shown(name: str) -> bool:
        values = [row.get(name, np.nan) for row in rows]
        if name in _KEYS:
            return name == "algorithm" or len(set(values)) > 1
        usual = _IF_THEY_OCCUR.get(name, np.nan)
        return not np.allclose(values, usual, equal_nan=True)

    header = [name for name in dict.fromkeys(x for row in rows for x in row) if is_shown(name)]
    print(f"Means over the first {trials:,} trials. Nothing was saved.")
    print_table(header, [[_rounded(row.get(name)) for name in header] for row in rows])


def _rows(simulation: Simulation, point: Point, trials: int) -> list[dict[str, Any]]:
    plan, cell = simulation.plan, point.cell
    parts = tuple(part for part in point.parts if part.kind in ("measures", "metric", "curve"))
    with located(cell.place):
        totals = simulation.totals(cell, parts, range(min(trials, point.trials)))
    rows = []
    for rule in point.rules:
        row: dict[str, Any] = point.keys | {"fairness": rule}
        metrics = [plan.column_of(part) for part in point.parts_of("metric", rule)]
        for table, means in mean_rows(plan, point, rule, totals):
            if table == "summary":
                names = "sum_rate", *metrics, "iterations", *_IF_THEY_OCCUR
                row |= {name: means[name].item() for name in names}
            elif table == "ber_summary":
                row[_curve_name(plan, means)] = float(means["ber"])
        rows.append(row)
    return rows


def _curve_name(plan: Plan, row: dict[str, Any]) -> str:
    curves = {part.curve for part in plan.parts.values() if part.curve}
    keys = [
        key
        for key in ("modulation", "detector", "interference")
        if len({getattr(x, key) for x in curves}) > 1
    ]
    return " ".join(["ber", *(str(row[key]) for key in keys)])


def _rounded(value: Any) -> Any:
    if isinstance(value, float):
        return None if np.isnan(value) else float(f"{value:.5g}")
    return value
