"""`fairstream init`."""

import json
import shlex
from contextlib import suppress
from itertools import takewhile
from pathlib import Path

from fairstream.errors import FairstreamError
from fairstream.study.schema import json_schema
from fairstream.values import choice
from fairstream.workflow import ROOT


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
    folder, files = folder or Path(source.name), [*source.glob("*.yaml"), *source.glob("*.py")]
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
