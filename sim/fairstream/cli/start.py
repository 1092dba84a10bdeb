"""`fairstream init`."""

import json
import shlex
from contextlib import suppress
from pathlib import Path

from fairstream.errors import FairstreamError
from fairstream.study.schema import json_schema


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


def _create(path: Path, text: str) -> None:
    with path.open("x", encoding="utf-8") as file:
        file.write(text)
