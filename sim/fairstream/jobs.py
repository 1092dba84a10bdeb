"""What Snakemake's jobs run: `python -m fairstream.jobs PLAN TARGET`, in the results folder.

Each kind of job imports only what it uses.
"""

import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

# One core for each job. This must precede NumPy's import.
for _library in "OMP", "OPENBLAS", "MKL":
    os.environ[f"{_library}_NUM_THREADS"] = "1"

from fairstream.errors import PREFIX, FairstreamError, located  # noqa: E402
from fairstream.planning import code  # noqa: E402
from fairstream.planning.plan import Plan  # noqa: E402
from fairstream.simulation.cell import parse_file_name  # noqa: E402
from fairstream.storage.files import DamagedFile, write_json  # noqa: E402


def make(plan: Plan, target: str) -> None:
    if target.startswith("inputs/"):
        _inputs(plan, target)
    elif target.startswith("shards/"):
        _shard(plan, target)
    elif target.endswith(".review"):
        from fairstream.planning.review import review

        with _naming_all_damage(plan):
            review(plan, int(target.split(".")[-2]))
    else:
        _finish(plan, target)


def _inputs(plan: Plan, target: str) -> None:
    from fairstream.simulation.sources import save_inputs

    name, trials = parse_file_name(target)
    _require_unchanged(code.of_inputs(), plan.sources[name].code)
    save_inputs(plan.site(plan.sources[name], trials), plan.sources[name], trials)


def _shard(plan: Plan, target: str) -> None:
    from fairstream.simulation.shard import Simulation

    name, trials = parse_file_name(target)
    cell = plan.cells[name]
    with located(f"{cell.algorithm} on {cell.source.system} at {cell.snr_db:g} dB, {cell.stop}"):
        simulation = Simulation(plan.base, cell)
        _require_unchanged(code.of_cell(plan.base, cell), cell.code)
        simulation.run(plan.site(cell.source, trials), trials)


def _finish(plan: Plan, stamp: str) -> None:
    """Make the tables or the report. Older stamps go first, so none outlives its files."""
    from filelock import FileLock

    from fairstream.report import install
    from fairstream.storage.folder import BOOKKEEPING, provenance

    bookkeeping, is_report = plan.folder / BOOKKEEPING, stamp.endswith(".report")
    with FileLock(bookkeeping / "publishing"):  # against a job that outlived its run
        if is_report and provenance(plan.folder)["digest"] != plan.tables_digest:
            raise FairstreamError("another run has replaced the tables. Run the study again.")
        for older in [*bookkeeping.glob(f"*{Path(stamp).suffix}"), *bookkeeping.glob("*.report")]:
            older.unlink(missing_ok=True)
        install.remove_report(plan.folder)
        if is_report:
            _require_unchanged(code.of_report(), plan.code["report"])
            install.install_report(plan.folder)
        else:
            from fairstream.results.publish import publish

            _require_unchanged(code.of_tables(), plan.code["tables"])
            with _naming_all_damage(plan):
                publish(plan)
        write_json(plan.folder / stamp, plan.name)


@contextmanager
def _naming_all_damage(plan: Plan) -> Iterator[None]:
    """After one damaged shard, look for more, so that one rerun mends them all."""
    from fairstream.planning.schedule import Schedule
    from fairstream.storage.shards import damage

    try:
        yield
    except DamagedFile as first:
        names = (name for name in Schedule(plan).needed() if name.startswith("shards/"))
        errors = [*damage(plan.folder, names)] or [first]
        raise FairstreamError(f"\n{PREFIX}".join(map(str, errors))) from None


def _require_unchanged(now: str, planned: str) -> None:
    if now != planned:
        raise FairstreamError("the code has changed since this run began. Run the study again.")


if __name__ == "__main__":
    signal.signal(signal.SIGINT, lambda *_: sys.exit(130))
    try:
        make(Plan.read(Path(sys.argv[1])), sys.argv[2])
    except FairstreamError as error:
        sys.exit(f"{PREFIX}{error}")
    except OSError as error:
        sys.exit(f"{PREFIX}cannot make {sys.argv[2]}: {error}. Mend that and run the study again.")
