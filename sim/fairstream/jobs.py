"""What Snakemake's jobs run: `python -m fairstream.jobs PLAN TARGET`, in the results folder.

Each kind of job imports only what it uses.
"""

import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

# One core for each job. This must precede NumPy's import.
for _library in "OMP", "OPENBLAS", "MKL":
    os.environ[f"{_library}_NUM_THREADS"] = "1"

from fairstream import lifetime  # noqa: E402
from fairstream.errors import PREFIX, FairstreamError, located  # noqa: E402
from fairstream.planning.plan import Plan  # noqa: E402
from fairstream.simulation.cell import parse_file_name  # noqa: E402
from fairstream.storage import layout  # noqa: E402
from fairstream.storage.files import DamagedFile  # noqa: E402

_NAMES = {layout.TABLES_STAMP: "the tables", layout.REPORT_STAMP: "the report"}


def make(plan: Plan, target: str) -> None:
    if target.startswith(layout.INPUTS):
        _inputs(plan, target)
    elif target.startswith(layout.SHARDS):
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
    source = plan.sources[name]
    save_inputs(
        plan.site(source, trials), source, trials, partial(plan.require_unchanged, source.code)
    )


def _shard(plan: Plan, target: str) -> None:
    from fairstream.simulation.shard import Simulation

    name, trials = parse_file_name(target)
    cell = plan.cells[name]

    def verify() -> None:
        for code in cell.source.code, cell.code:
            plan.require_unchanged(code)

    verify()
    with located(f"{cell.algorithm} on {cell.source.system} at {cell.snr_db:g} dB, {cell.stop}"):
        Simulation(plan.base, cell).run(plan.site(cell.source, trials), trials, verify)


def _finish(plan: Plan, stamp: str) -> None:
    """Make the tables or the report."""
    from fairstream.storage.folder import remove_channel_copies
    from fairstream.storage.locks import publishing

    with publishing(plan.folder):
        if stamp == layout.REPORT_STAMP:
            from fairstream.report.install import install_report

            plan.require_unchanged(plan.code["report"])
            install_report(plan)
        else:
            from fairstream.results.publish import publish

            plan.require_unchanged(plan.code["tables"])
            with _naming_all_damage(plan):
                publish(plan)
            remove_channel_copies(plan.folder)
        (plan.folder / stamp).touch()


@contextmanager
def _naming_all_damage(plan: Plan) -> Iterator[None]:
    """After one damaged shard, look for more, so that one rerun mends them all."""
    from fairstream.planning.schedule import Schedule
    from fairstream.storage.shards import damage

    try:
        yield
    except DamagedFile as first:
        names = (name for name in Schedule(plan).needed() if name.startswith(layout.SHARDS))
        errors = [*damage(plan.folder, names)] or [first]
        raise FairstreamError(f"\n{PREFIX}".join(map(str, errors))) from None


if __name__ == "__main__":
    signal.signal(signal.SIGINT, lambda *_: sys.exit(130))
    lifetime.end_with(lifetime.parent())
    try:
        make(Plan.read(Path(sys.argv[1])), sys.argv[2])
    except FairstreamError as error:
        sys.exit(f"{PREFIX}{error}")
    except OSError as error:
        what = _NAMES.get(sys.argv[2], sys.argv[2])
        sys.exit(f"{PREFIX}cannot make {what}: {error}. Mend that and run the study again.")
