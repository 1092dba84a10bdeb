"""What the Snakefile calls. A user's own Snakefile takes in ours by `include: SNAKEFILE`."""

from pathlib import Path
from urllib.parse import quote

_PACKAGE = Path(__file__).parents[1]
# A wheel carries the workflow inside the package; a checkout has it at its root.
ROOT = _PACKAGE / "packaged" if (_PACKAGE / "packaged").is_dir() else _PACKAGE.parents[1]
SNAKEFILE = str(ROOT / "Snakefile")
# Names the frozen plan, so that jobs on a cluster ignore later edits of the study.
PLAN_VARIABLE = "FAIRSTREAM_PLAN"


def plan_environment(plan_file: Path) -> dict[str, str]:
    """The path is percent-encoded, since Snakemake quotes values for Python and not for a shell."""
    return {PLAN_VARIABLE: quote(bytes(plan_file))}
