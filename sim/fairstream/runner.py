"""`fs.run`: a study from Python."""

import atexit
import os
import shutil
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from fairstream.engine.advice import announced_plan
from fairstream.engine.inventory import Inventory
from fairstream.engine.plan import Plan
from fairstream.engine.progress import Progress
from fairstream.errors import FairstreamError
from fairstream.results.reader import Results
from fairstream.values import count
from fairstream.workflow.launch import follow, run_here, with_snakemake


def run(
    study: str | os.PathLike | Mapping[str, Any],
    *,
    results: str | os.PathLike | None = None,
    cores: int = 1,
    report: bool = False,
) -> Results:
    """Run what a study still lacks, and open its results.

    `study` is a path, or a mapping with a study file's keys. `results` replaces the study's folder.
    A mapping that names none runs in a temporary one, which lasts until Python ends.

    With one core, all runs in this process, so `print`, `breakpoint()` and tracebacks work. With
    more, it runs through Snakemake. Both write the same files.

    >>> experiment = {"system": "(2x2,1)^3", "snr_db": [0, 10], "trials": 8, "algorithm": "eigen"}
    >>> run({"experiments": {"first": experiment}}).summary.snr_db.tolist()
    [0.0, 10.0]
    """
    cores = count("cores", cores, 1, 10**6)
    if not isinstance(study, str | os.PathLike | Mapping):
        raise FairstreamError(f"the study must be a path or a mapping, not {study!r}")
    if results is None and isinstance(study, Mapping) and not study.get("results"):
        results = tempfile.mkdtemp(prefix="fairstream-")
        atexit.register(shutil.rmtree, results, ignore_errors=True)
    config = {} if results is None else {"results": str(Path(results).expanduser().absolute())}
    if not isinstance(study, Mapping):
        study = Path(study).expanduser()
    plan = announced_plan(study, config, in_this_process=True)
    if cores > 1 and plan.needs_this_process:
        raise FairstreamError(
            "a method without a source file, as from a notebook, needs cores=1. To use more, "
            "move it into a file."
        )

    progress = Progress(plan, quiet=True)
    try:
        if cores == 1 or Inventory(plan).is_simulated():
            run_here(plan, report, progress, isolate=False)
        else:
            _run_with_snakemake(plan, cores, report, progress)
    finally:
        progress.clear()
    return Results(plan.folder)


def _run_with_snakemake(plan: Plan, cores: int, report: bool, progress: Progress) -> None:
    options = ["all" if report else "tables", "--cores", str(cores)]
    try:
        notes = follow(plan, with_snakemake(plan, options), progress)
    except FairstreamError as error:
        if error.traceback:
            error.add_note(f"In your code:\n{error.traceback}")
        raise
    for note in notes:
        print(note)
