"""Which plan a run of Snakemake follows."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import unquote_to_bytes

from fairstream.engine.plan import Plan
from fairstream.errors import PREFIX, FairstreamError
from fairstream.workflow import PLAN_VARIABLE


@contextmanager
def without_traceback() -> Iterator[None]:
    try:
        yield
    except (FairstreamError, OSError) as error:
        sys.exit(f"{PREFIX}{error}")


def plan_of(workflow: Any, is_included: bool) -> Plan:
    if frozen := os.environ.get(PLAN_VARIABLE):
        return Plan.read(Path(os.fsdecode(unquote_to_bytes(frozen))))
    if workflow.remote_exec:
        raise FairstreamError(
            f"this job was not given {PLAN_VARIABLE}, which names its study. "
            "Have the scheduler export the environment, as `qsub -V` does."
        )

    from fairstream.engine.advice import announced_plan
    from fairstream.study.model import SETTABLE

    config = workflow.config_settings.config
    if is_included:  # the other keys are the user's
        if "study" not in workflow.config:
            raise FairstreamError('name the study before the include: config["study"] = "my.yaml"')
        ours = {key: value for key, value in config.items() if key in SETTABLE}
        return announced_plan(Path(workflow.config["study"]), ours)
    # Snakemake's own `config` merges files and lets a duplicate key pass, so it is not used.
    study, *others = workflow.config_settings.configfiles or [
        Path(workflow.basedir, "config/paper.yaml")
    ]
    if others:
        raise FairstreamError("give one study with --configfile")
    return announced_plan(Path(workflow.workdir_init, study), config)
