"""What the Snakefile calls. A user's own Snakefile takes in ours by `include: SNAKEFILE`."""

from pathlib import Path

_PACKAGE = Path(__file__).parents[1]
# A wheel carries the workflow inside the package; a checkout has it at its root.
ROOT = _PACKAGE / "packaged" if (_PACKAGE / "packaged").is_dir() else _PACKAGE.parents[1]
SNAKEFILE = str(ROOT / "Snakefile")
# Names the frozen plan, so that jobs on a cluster ignore later edits of the study.
PLAN_VARIABLE = "FAIRSTREAM_PLAN"
