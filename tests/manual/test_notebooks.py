import re
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

NOTEBOOKS = sorted((Path(__file__).parents[2] / "notebooks").glob("*.ipynb"))
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def kinds_of_output(notebook):
    """For each cell of code. Progress goes to stderr, and is not stored."""
    cells = (cell.outputs for cell in notebook.cells if cell.cell_type == "code")
    return [
        {kind for x in outputs if x.get("name") != "stderr" for kind in x.get("data", ["printed"])}
        for outputs in cells
    ]


@each_notebook
def test_a_notebook_is_stored_with_small_outputs_that_name_no_machine(path):
    notebook = nbformat.read(path, as_version=4)
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    kinds = kinds_of_output(notebook)
    assert all(kinds) and any("image/png" in each for each in kinds)
    assert path.stat().st_size < 150_000
    for output in (output for cell in cells for output in cell.outputs):
        texts = [x for kind, x in output.get("data", {}).items() if kind.startswith("text/")]
        assert not re.search(r"(?<![\w<])/\w+/\w", " ".join([*texts, output.get("text", "")]))


@pytest.mark.slow
@each_notebook
def test_a_notebook_runs_and_gives_outputs_like_the_stored_ones(path, quick, tmp_path, monkeypatch):
    notebook = nbformat.read(path, as_version=4)
    stored = kinds_of_output(notebook)
    monkeypatch.delenv("MPLBACKEND", raising=False)  # a command in this process may have set it
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    monkeypatch.setenv("RESULTS", str(quick.path))  # in place of the paper's, which take minutes
    (folder := quick.path.parents[1] / "notebooks").mkdir(exist_ok=True)
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": folder}}).execute()
    assert kinds_of_output(notebook) == stored
