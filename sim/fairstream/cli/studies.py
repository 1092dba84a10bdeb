"""The commands that write, try and run a study: `init`, `try`, `run` and `status`."""

import json
import os
import shlex
import signal
import subprocess
import sys
from contextlib import suppress
from itertools import takewhile
from pathlib import Path
from typing import Any

import numpy as np

from fairstream.engine import cost
from fairstream.engine.inventory import Inventory, has_hdf5, has_report, has_tables
from fairstream.engine.part import Shard
from fairstream.engine.plan import Plan, Point
from fairstream.engine.planner import make_draft, make_plan
from fairstream.engine.reasons import reasons, refuse_takeover, takeover
from fairstream.engine.simulation import Simulation
from fairstream.errors import WARNING, FairstreamError, located
from fairstream.processes import naming_slow_calls, users_traceback
from fairstream.results import overview
from fairstream.solvers.formula import formulas_in_numpy
from fairstream.storage import layout
from fairstream.storage.published import Published, damaged_files
from fairstream.storage.schema import CURVE, KEYS
from fairstream.study.judging import judge_of
from fairstream.study.schema import json_schema
from fairstream.values import choice, count, duration, print_table, size
from fairstream.workflow import ROOT
from fairstream.workflow.launch import profile_folder, run_plan, snakemake_call

# Columns that `try` shows only if some row has another value than this.
_USUAL_VALUES = {"objective": np.nan, "failed": 0, "converged": 1, "fairness_converged": 1}
# With these, Snakemake runs no job, and what it prints is the answer.
_QUESTIONS = {
    *("-n", "--dry-run", "--dryrun", "--dag", "--rulegraph", "--filegraph", "--d3dag"),
    *("-S", "--summary", "-D", "--detailed-summary", "--lc", "--list-changes", "--lint"),
    *("--list-input-changes", "--list-params-changes", "-l", "--list", "--list-rules"),
    *("--report", "--delete-all-output"),
}


def write_study(path: Path) -> None:
    """The study, and beside it the schema from which editors complete and check it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        _create(path, Path(__file__).with_name("study.yaml").read_text(encoding="utf-8"))
    except FileExistsError:
        raise FairstreamError(
            f"{path} exists. Name a new file: fairstream init NAME.yaml"
        ) from None
    with suppress(FileExistsError):
        _create(path.with_name("study.schema.json"), json.dumps(json_schema(), indent=1))
    print(f"Wrote {path}. Next: fairstream run {shlex.quote(str(path))}")


def copy_example(name: str, folder: Path | None) -> None:
    examples = {path.parent.name: path.parent for path in (ROOT / "examples").glob("*/study.yaml")}
    source = examples[choice("example", name, sorted(examples))]
    folder = folder or Path(source.name)
    files = [file for kind in ("yaml", "py", "csv") for file in source.glob(f"*.{kind}")]
    for file in files:
        if (folder / file.name).exists():
            raise FairstreamError(f"{folder / file.name} exists. Name a new folder after {name}.")
    folder.mkdir(parents=True, exist_ok=True)
    for file in files:
        _create(folder / file.name, file.read_text(encoding="utf-8"))
    print(f"Wrote {folder}. Next: cd {shlex.quote(str(folder))}")
    lines = (folder / "study.yaml").read_text(encoding="utf-8").splitlines()
    for line in takewhile(lambda line: line.startswith("#"), lines):
        print(line.removeprefix("# "))


def _create(path: Path, text: str) -> None:
    with path.open("x", encoding="utf-8") as file:
        file.write(text)


def try_study(study: Path, config: dict[str, str], trials: int) -> None:
    plan = make_draft(study, config, isolate=None)
    simulation = Simulation(plan, saves=False)
    try:
        with formulas_in_numpy(), naming_slow_calls():
            rows = [row for point in plan.points for row in _trial_means(simulation, point, trials)]
    except FairstreamError as error:
        error.traceback = users_traceback(error)
        raise

    def is_shown(name: str) -> bool:
        values = [row.get(name, np.nan) for row in rows]
        if name in KEYS:
            return name == "algorithm" or len(set(values)) > 1
        usual = _USUAL_VALUES.get(name, np.nan)
        return not np.allclose(values, usual, equal_nan=True)

    header = [name for name in dict.fromkeys(x for row in rows for x in row) if is_shown(name)]
    print(f"Means over the first {trials:,} trials. Nothing was saved.")
    print_table(header, [[_rounded(row.get(name)) for name in header] for row in rows])
    for remark in overview.ignored_stops(rows, plan.methods):
        print(remark)


def _trial_means(simulation: Simulation, point: Point, trials: int) -> list[dict[str, Any]]:
    from fairstream.engine.aggregate import mean_rows  # needs SciPy, which is slow to import

    plan, cell = simulation.plan, point.cell
    with located(cell.place):
        totals = simulation.totals(cell, point.parts, range(min(trials, point.trials)))
    metrics = [metric["column"] for metric in plan.methods.get("metrics", {}).values()]
    judge = judge_of(plan.study["experiments"][point.experiment], plan.methods)
    usual = [] if judge.is_users else ["sum_rate"]
    rows = []
    for rule in point.rules:
        row: dict[str, Any] = point.keys | {"fairness": rule}
        curves = {}
        for table, means in mean_rows(point, rule, totals):
            if table == "summary":
                names = judge.column, *usual, *metrics, "iterations", *_USUAL_VALUES
                row |= {name: means[name].item() for name in names if name in means}
            elif table == "ber_summary":
                curves[_curve_name(plan, means)] = float(means["ber"])
        rows.append(row | curves)
    return rows


def _curve_name(plan: Plan, row: dict[str, Any]) -> str:
    curves = [part.keys for part in plan.parts.values() if part.keys]
    keys = [key for key in CURVE if len({curve[key] for curve in curves}) > 1]
    return " ".join(["ber", *(str(row[key]) for key in keys)])


def _rounded(value: Any) -> Any:
    if isinstance(value, float):
        return None if np.isnan(value) else float(f"{value:.5g}")
    return value


def run_study(
    study: Path,
    config: dict[str, str],
    cores: str | None,
    jobs: str | None,
    profile: str | None,
    replace: bool,
    snakemake_options: tuple[str, ...],
) -> None:
    flags = {option.split("=")[0] for option in snakemake_options}
    if flags & {"--configfile", "--configfiles"}:
        raise FairstreamError("the study is the only configuration file. Set its keys by --config.")
    if cores not in (None, "all"):
        cores = str(count("--cores", cores, 1, 10**6))
    if jobs not in (None, "unlimited"):
        jobs = str(count("--jobs", jobs, 1, 10**6))
    plan = make_plan(study, config)
    if not replace:
        refuse_takeover(plan, "--replace")
    inventory = Inventory(plan)
    is_simulated = inventory.is_simulated()  # meets damage before anything starts
    arguments = _from_results(plan, snakemake_options)
    is_plain = not profile and set(arguments) <= {"all", "tables"}
    wants_report = set(arguments) != {"tables"}
    if not (cores or profile) and jobs in (None, "unlimited"):
        cores = "all"
    for flag, limit in ("--cores", cores), ("--jobs", jobs):
        if limit:
            arguments = [flag, limit, *arguments]  # first, so that an abbreviated flag overrides it
    if profile:
        arguments = ["--profile", profile_folder(profile), *arguments]

    if flags & _QUESTIONS:
        command, variables = snakemake_call(plan, arguments)
        sys.exit(subprocess.run(command, env=os.environ | variables).returncode)

    def show_numbers() -> None:
        print(f"\n{overview.as_text(Published(plan.folder), plan.study)}\n", flush=True)

    is_finished = is_plain and is_simulated and has_tables(plan)
    core_count = _core_count(cores, jobs)
    in_one_process = is_plain and (core_count == 1 or not inventory.has_parallel_tasks(core_count))
    notes: list[str] = []
    if is_finished:
        show_numbers()
    if not is_finished or not has_hdf5(plan) or (wants_report and not has_report(plan)):
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        try:
            plan, notes = run_plan(
                plan,
                report=wants_report,
                snakemake=None if in_one_process else arguments,
                cores=core_count,
                on_tables=(lambda: None) if is_finished else show_numbers,
            )
        except KeyboardInterrupt:
            print("Stopped. Finished shards are kept: run again to continue.", file=sys.stderr)
            sys.exit(130)
    if has_report(plan):
        print(f"Report: {plan.folder / layout.REPORT}")
    elif has_tables(plan):
        print(f"Tables: {plan.folder}")
    else:
        print(f"The tables are still to be made. The log: {plan.folder / layout.LOG}")
    for note in notes:
        print(note)


def _core_count(*limits: str | None) -> int:
    """The least of the numbers given, or else all that this process may use."""
    if numbers := [int(limit) for limit in limits if limit and limit.isdigit()]:
        return min(numbers)
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


def _from_results(plan: Plan, options: tuple[str, ...]) -> list[str]:
    """Snakemake works in the results folder, but the user's paths start where they are."""
    targets = {plan.folder / name: name for name in layout.TARGETS}
    arguments: list[str] = []
    for option in options:
        if option.startswith("--report="):
            arguments.append("--report")
            option = option.removeprefix("--report=")
        if arguments[-1:] == ["--report"] and not option.startswith("-"):
            option = str(Path(option).resolve())
        elif "/" in option:
            option = targets.get(Path(option).resolve(), option)
        arguments.append(option)
    return arguments


def show_status(study: Path, config: dict[str, str], explain: bool) -> None:
    plan = make_plan(study, config)
    if problem := takeover(plan):
        print(f"{WARNING}{problem}, so a run needs --replace", file=sys.stderr)
    inventory = Inventory(plan)
    missing = inventory.missing()
    rows = [_status_row(inventory, name) for name in plan.study["experiments"]]
    if len(rows) > 1:  # experiments can share files, so this is not their sum
        rows.append(_status_row(inventory, None))
    print_table(["experiment", "shards done", "to do", "CPU time left", "disk to add"], rows)

    why = reasons(plan, missing, in_full=explain)
    print("\nTime and disk are rough estimates.", *why, sep="\n")
    if inventory.round is not None:
        most = sum(
            cost.seconds(Shard(point.cell, range(count, point.trials), point.parts))
            for point, count in zip(plan.points, inventory.trials, strict=True)
            if point.has_reached(inventory.round, count) and count < point.trials
        )
        print(f"Reaching min_errors or precision may take up to {duration(most)} more.")
    damaged = damaged_files(plan.folder)
    if missing.files or not has_tables(plan):
        print(f"The tables and the report are still to be made, in {plan.folder}")
    elif not has_hdf5(plan):
        print(f"{layout.HDF5} is still to be made, from the finished tables in {plan.folder}")
    elif not has_report(plan):
        print(f"The report is still to be made, from the finished tables in {plan.folder}")
    elif not damaged:
        print(f"The tables and the report are up to date: {plan.folder / layout.REPORT}")
    for path in damaged:
        print(f"{path} is damaged or edited. Move or delete it, and run the study to remake it.")


def _status_row(inventory: Inventory, experiment: str | None) -> tuple:
    plan, missing = inventory.plan, inventory.missing(experiment)
    inputs = map(plan.owner_of, missing.inputs)
    disk = sum(source.trial_bytes * len(trials) for source, trials in inputs)
    disk += sum(map(cost.disk_bytes, missing.shards))
    to_do = len(missing.shards)
    done = inventory.shard_count(experiment) - to_do
    return experiment or "(all)", done, to_do, duration(missing.seconds(plan)), size(disk)
