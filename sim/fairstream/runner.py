"""`fs.run`: a study from Python."""

import atexit
import os
import shutil
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from fairstream.engine.inventory import Inventory, has_tables
from fairstream.engine.new_process import NewProcess
from fairstream.engine.planner import make_draft
from fairstream.engine.probe import require_same_when_sent, with_records
from fairstream.engine.reasons import refuse_takeover
from fairstream.errors import FairstreamError
from fairstream.plugins import objects
from fairstream.results.reader import Results
from fairstream.study.model import names_files
from fairstream.values import count, truth
from fairstream.workflow.launch import run_plan


def run(
    study: str | os.PathLike | Mapping[str, Any],
    *,
    results: str | os.PathLike | None = None,
    cores: int = 1,
    report: bool = False,
    replace: bool = False,
) -> Results:
    """Run what a study still lacks, and open its results.

    `study` is a path, or a mapping with a study file's keys. `results` replaces the study's folder.
    A mapping that names none runs in a temporary one, which lasts until Python ends. A folder with
    another study's tables is refused, unless `replace` is true.

    A method that is named as `file.py:name` runs in a new process, and its results are reused.
    One that is given as an object runs as it is now, and always anew. On one core it runs in this
    process, so that `breakpoint()` works.

    >>> experiment = {"system": "(2x2,1)^3", "snr_db": [0, 10], "trials": 8, "algorithm": "eigen"}
    >>> run({"experiments": {"first": experiment}}).summary.snr_db.tolist()
    [0.0, 10.0]
    """
    cores, replace = count("cores", cores, 1, 10**6), truth("replace", replace)
    if not isinstance(study, str | os.PathLike | Mapping):
        raise FairstreamError(f"the study must be a path or a mapping, not {study!r}")
    if results is None and isinstance(study, Mapping) and not study.get("results"):
        results = tempfile.mkdtemp(prefix="fairstream-")
        atexit.register(shutil.rmtree, results, ignore_errors=True)
    config = {} if results is None else {"results": str(Path(results).expanduser().absolute())}
    if not isinstance(study, Mapping):
        study = Path(study).expanduser()
    try:
        with tempfile.TemporaryDirectory(prefix="fairstream-") as for_objects:
            return Results(_run(study, config, cores, report, replace, Path(for_objects)))
    except FairstreamError as error:
        if error.traceback:
            error.add_note(f"In your code:\n{error.traceback}")
        raise


def _run(
    study: Path | Mapping[str, Any],
    config: dict[str, str],
    cores: int,
    report: bool,
    replace: bool,
    for_objects: Path,
) -> Path:
    """Gives the results folder."""
    variables, has_files = {objects.FOLDER_VARIABLE: str(for_objects)}, names_files(study)
    with NewProcess(variables) as process:
        plan = make_draft(study, config, process.call if has_files else None)
        if not replace:
            refuse_takeover(plan, "replace=True")
        if has_files or cores > 1:
            objects.send(plan.object_tokens, for_objects)
        plan = with_records(plan, process.call)
        options = None
        if cores > 1 and not Inventory(plan).is_simulated():
            require_same_when_sent(plan, process.call)
            options = ["all" if report else "tables", "--cores", str(cores)]
        plan, notes = run_plan(plan, report=report, snakemake=options, new_process=process)
    if not has_tables(plan):
        raise FairstreamError(f"{plan.folder} does not hold this run's tables. Run it again.")
    for note in notes:
        print(note)
    return plan.folder
