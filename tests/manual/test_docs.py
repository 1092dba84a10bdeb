"""The manual's links, and the README's study."""

import re
from pathlib import Path

import pytest

from fairstream.engine.planner import make_plan

ROOT = Path(__file__).parents[2]
README = ROOT / "README.md"


def anchors(page):
    headings = re.findall(r"^#+ (.+)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", [README, *sorted(ROOT.glob("docs/*.md"))], ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists()
        assert not anchor or anchor in anchors(target)


def test_the_readme_lists_every_page():
    text = README.read_text()
    assert not [page.name for page in ROOT.glob("docs/*.md") if f"(docs/{page.name})" not in text]


def test_the_readmes_study_plans(tmp_path):
    study = tmp_path / "study.yaml"
    study.write_text(re.search(r"```yaml\n(.*?)```", README.read_text(), re.DOTALL)[1])
    plan = make_plan(study)
    assert plan.folder == tmp_path / "results" / "study"
    assert len(plan.cells) == 4 * 3
