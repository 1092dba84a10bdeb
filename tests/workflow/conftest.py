import compileall
import shutil

import pytest

from workflow.lab import BARE_REPORT, HERE, Lab, copy_project


@pytest.fixture(scope="session")
def project(tmp_path_factory):
    """Private, so that edits of the checkout cannot disturb a run. Its report draws nothing."""
    copy = copy_project(HERE.parents[1], tmp_path_factory.mktemp("shared") / "project")
    (copy / "sim/fairstream/report/build.py").write_text(BARE_REPORT)
    compileall.compile_dir(copy / "sim", quiet=1)
    return copy


@pytest.fixture(scope="session")
def base(project, tmp_path_factory):
    """The whole run of lab.EXPERIMENT: four shards. Only to be read."""
    lab = Lab(project, tmp_path_factory.mktemp("base"), project.parent / "cache").write()
    assert len(lab.run(target="all")) == 4
    return lab


@pytest.fixture
def lab(project, tmp_path):
    """The same study, not yet run."""
    return Lab(project, tmp_path, project.parent / "cache").write()


@pytest.fixture
def done(base, lab):
    """A copy of the base run."""
    shutil.copytree(base.folder, lab.folder, dirs_exist_ok=True)
    return lab


@pytest.fixture
def bare_report(monkeypatch):
    """In this process, a report that shows only the seed."""

    def write_report(results, folder):
        (folder / "figures").mkdir()
        for name in "report.html", "figures/rate.png":
            (folder / name).write_text(str(results.provenance["seed"]))

    monkeypatch.setattr("fairstream.report.build.write_report", write_report)
