"""A small folder of format 2 stays readable. Its channels are constants."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fairstream as fs
from studies import contents, invoke, run_in_process

DATA = Path(__file__).parents[1] / "data" / "format-2"
SNRS = 10 * np.array([0.25, 0.5, 1, 2]) ** 2


@pytest.mark.filterwarnings("ignore:the code has changed")
def test_it_opens_queries_replays_and_diffs_and_is_left_as_it_was(tmp_path):
    copy = shutil.copytree(DATA, tmp_path / "copy")
    before, results = contents(copy / "folder"), fs.open_results(copy / "folder")
    results.published.check()
    assert results.provenance["format_version"] == 2
    assert all(len(results.table(name)) for name in results.glossary.table_name.unique())
    assert_allclose(results.trials.sinr_1_1, [*SNRS, *np.minimum(SNRS, 10**0.3)], rtol=1e-5)
    assert_allclose(results.summary.tdma, np.log2(1 + SNRS).mean())
    assert_allclose(results.designs("known").powers.ravel(), [10] * 4)
    assert_allclose(results.replay(results.trials.iloc[1]).sinr, SNRS[1])
    sql = "select distinct study, seed, host from jobs"
    assert invoke("query", results.path, sql).split()[-3:] == ["study", "3", "example"]

    study = (copy / "study.yaml").read_text().replace("results: folder", "results: new")
    assert run_in_process(study, copy).diff(results).empty
    assert contents(copy / "folder") == before
