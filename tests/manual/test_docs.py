"""The manual's links, and the README's method and study."""

import re
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

import fairstream as fs

ROOT = Path(__file__).parents[2]
README = ROOT / "README.md"
PAGES = sorted(ROOT.glob("docs/**/*.md"))


def anchors(page):
    headings = re.findall(r"^#+ (.+)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", [README, ROOT / "CHANGELOG.md", *PAGES], ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists()
        assert not anchor or anchor in anchors(target)


def test_the_readme_lists_every_page():
    text = README.read_text()
    assert not [page.name for page in PAGES if f"({page.relative_to(ROOT)})" not in text]


def test_the_readmes_method_runs_in_its_study(tmp_path):
    blocks = dict(re.findall(r"```(\w+)\n(.*?)```", README.read_text(), re.DOTALL))
    assert len(blocks["python"].splitlines()) <= 10
    (tmp_path / "mine.py").write_text(blocks["python"])
    study = blocks["yaml"].replace("trials: 1000", "trials: 8").replace("damped", "damped(step=1)")
    (tmp_path / "study.yaml").write_text(study)
    results = fs.run(tmp_path / "study.yaml")
    assert results.path == tmp_path / "results" / "study"
    rates = results.summary.pivot(index="snr_db", columns="algorithm", values="sum_rate")
    assert rates.shape == (4, 3)
    assert_allclose(rates["mine.py:damped(step=1)"], rates["wmmse"], rtol=1e-6)
