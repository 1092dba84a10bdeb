from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

pytestmark = pytest.mark.slow

NOTEBOOKS = Path(__file__).parents[2] / "notebooks"


@pytest.mark.parametrize(
    "name", ["query-results", "one-channel", "develop-a-method", "paper-results"]
)
def test_a_notebook_is_stored_without_outputs_and_runs(name, quick, tmp_path, monkeypatch):
    notebook = nbformat.read(NOTEBOOKS / f"{name}.ipynb", as_version=4)
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert not any(cell.outputs for cell in cells)
    monkeypatch.delenv("MPLBACKEND", raising=False)  # a command in this process may have set it
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    monkeypatch.setenv("RESULTS", str(quick.path))  # in place of the paper's, which take minutes
    (folder := quick.path.parents[1] / "notebooks").mkdir(exist_ok=True)
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": folder}}).execute()
    assert all(cell.outputs for cell in cells)
    assert any("image/png" in out.get("data", {}) for cell in cells for out in cell.outputs)
