"""The direction of imports, and the public names."""

import ast
import subprocess
import sys
from collections import Counter
from functools import cache
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import fairstream as fs
from fairstream.plugins.catalogue import ROLES, modules

PACKAGE = Path(fs.__file__).parent
LAYERS = [
    *("errors", "limits", "values", "startup", "libraries", "processes"),
    *("lanes", "linalg", "model", "plugins", "solvers", "transmission", "channels", "methods"),
    *("checks", "storage", "study", "engine", "results"),
    *("report", "paper", "workflow", "runner", "cli", "__main__"),
]
# For results.plot, and for `report: paper`.
UPWARD = {"results": "report", "report": "paper"}
NUMERICAL = LAYERS[: LAYERS.index("storage")]
FILES = [path for path in PACKAGE.rglob("*.py") if path != PACKAGE / "__init__.py"]


@cache
def imports_and_classes(path):
    nodes = ast.walk(ast.parse(path.read_bytes()))
    return [node for node in nodes if isinstance(node, ast.Import | ast.ImportFrom | ast.ClassDef)]


def imports(path):
    for node in imports_and_classes(path):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_one_way(layer):
    files = [*PACKAGE.glob(f"{layer}.py"), *PACKAGE.glob(f"{layer}/**/*.py")]
    names = [name for path in files for name in imports(path)]
    ours = {name[1] for name in names if name[0] == "fairstream"}
    assert files
    ours -= {UPWARD.get(layer)}
    assert ours <= set(LAYERS[: LAYERS.index(layer) + 1])
    if layer in NUMERICAL:
        names = [name for path in files if path.parent.name != "files" for name in imports(path)]
        assert not {name[0] for name in names} & {"h5py", "pandas", "pyarrow", "snakemake"}


def test_methods_holds_only_the_built_in_methods():
    files = {module_of(path) for path in (PACKAGE / "methods").rglob("[a-z]*.py")}
    assert files == {module for role in ROLES for module in modules(role).values()}


def module_of(path):
    return ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts)


def test_no_import_cycle_but_that_of_results_plot():
    modules = {module_of(path): path for path in FILES}
    needs = {
        module: {".".join(name[:n]) for name in imports(path) for n in (len(name) - 1, len(name))}
        & modules.keys()
        for module, path in modules.items()
    }
    needs["fairstream.results.reader"].remove("fairstream.report.figure")
    TopologicalSorter(needs).prepare()


def test_no_two_classes_share_a_name():
    nodes = [node for path in FILES for node in imports_and_classes(path)]
    names = Counter(node.name for node in nodes if isinstance(node, ast.ClassDef))
    assert names and [name for name, count in names.items() if count > 1] == []


def test_every_file_is_in_a_layer():
    assert {Path(path.relative_to(PACKAGE).parts[0]).stem for path in FILES} == set(LAYERS)


def test_the_public_names_are_kept_and_documented():
    promised = "Design FairstreamError beamform bit_errors draw equalize feasible leakage"
    promised += " load_channels open_results sinr sum_rate user_rates check formula problem run"
    promised += " algorithm rule metric channel layout path_loss estimator"
    assert fs.__all__ == sorted(promised.split())
    manual = (Path(__file__).parents[1] / "docs/python.md").read_text()
    for name in fs.__all__:
        assert getattr(fs, name).__doc__
        assert f"fs.{name}" in manual


def test_a_job_that_simulates_imports_no_library_for_tables_or_studies():
    """Each would add a tenth or more to the start of every job."""
    code = "import sys, fairstream.workflow.job, fairstream.engine.work; print(*sys.modules)"
    modules = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert "numpy" in modules
    assert not modules & {"pandas", "pyarrow", "pydantic", "scipy", "snakemake"}
