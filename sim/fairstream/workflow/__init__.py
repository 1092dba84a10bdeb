"""What the Snakefile calls. A user's own Snakefile takes in ours by `include: SNAKEFILE`."""

import os
from pathlib import Path
from urllib.parse import quote, unquote_to_bytes

_PACKAGE = Path(__file__).parents[1]
# A wheel carries the workflow inside the package; a checkout has it at its root.
ROOT = _PACKAGE / "packaged" if (_PACKAGE / "packaged").is_dir() else _PACKAGE.parents[1]
SNAKEFILE = str(ROOT / "Snakefile")
# Jobs get these from the environment. As parameters, Snakemake would count them as changes.
PLAN_VARIABLE, KEEP_GOING_VARIABLE = "FAIRSTREAM_PLAN", "FAIRSTREAM_KEEP_GOING"


def plan_environment(plan_file: Path) -> dict[str, str]:
    """The path is percent-encoded, since Snakemake quotes values for Python and not for a shell."""
    return {PLAN_VARIABLE: quote(bytes(plan_file))}


def given_plan_file() -> Path | None:
    if encoded := os.environ.get(PLAN_VARIABLE):
        return Path(os.fsdecode(unquote_to_bytes(encoded)))
    return None
