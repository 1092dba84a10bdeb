"""`judge_by`, the words on which rate is shown, and a figure's `reference`."""

import json

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fairstream as fs
from fairstream.report.figure import plot
from pages import text_of
from studies import invoke, run_in_process, study_of, write_methods

SOURCE = """
@fs.algorithm
def silent(problem, *, share: float = 0.0):
    return problem.start * np.sqrt(share) * np.array([1, 1, 0])[:, None, None]

@fs.metric
def cost(problem, design):
    return design.powers.sum(2) + abs(problem.H[:, :, 0, 0, 0])
"""
OWN = {"algorithm": "{name: mine.py:silent, share: [0.1, 1]}", "metrics": "mine.py:cost"}
UPLINK = """
experiments:
  e:
    system: (4x(1,1)^2)^1
    link: up
    snr_db: 10
    trials: 12
    samples: 2
    channel: {estimator: pilots(length=2)}
    algorithm: [eigen, zf]
    metrics: rate_instant
figures:
  rate: {x: algorithm, y: [sum_rate_instant, sum_rate]}
"""


def test_a_users_metric_leads_and_less_may_be_better(tmp_path):
    write_methods(tmp_path, SOURCE)
    study = study_of(**OWN, stop=None, judge_by="{column: sum_cost, best: low}", save_trials=False)
    results = run_in_process(study, tmp_path, report=True)
    page = text_of(results)
    assert "mine.py:silent(share=0.1) has the lowest sum cost" in page
    assert "sum-rate" not in page and "streams are dead" not in page
    assert "sum_cost ± se" in repr(results) and "sum_rate" not in repr(results)
    assert "sum_rate" not in invoke("try", tmp_path / "study.yaml")
    drawn = pd.read_csv(results.path / "figures/means-e-1.csv")
    assert_allclose(drawn.y, results.summary.sum_cost)
    cells = pd.read_csv(results.path / "tables/means-e.csv")
    assert cells.best.tolist()[:2] == [True, False]
    ranks = pd.read_csv(results.path / "tables/findings.csv")
    assert ranks.low.isna().tolist() == (ranks["rank"] == 1).tolist()


def test_a_column_that_no_method_gives_is_not_blamed_on_failures(tmp_path):
    study = study_of(algorithm="eigen", judge_by="objective", save_trials=False)
    results = run_in_process(study, tmp_path, report=True)
    assert "There is no objective, as no method gives one." in text_of(results)
    assert pd.read_csv(results.path / "tables/findings.csv")["rank"].isna().all()


def test_the_console_leads_with_the_ber_where_that_is_the_judge(tmp_path):
    study = """
    experiments:
      first: &first {system: "(2x2,1)^3", snr_db: 10, trials: 8, algorithm: eigen}
      second: {<<: *first, ber: true, judge_by: ber}
    """
    _, errors, rates, _ = repr(run_in_process(study, tmp_path)).split("\n\n", 3)
    assert errors.startswith("experiment: second") and "errors" in errors and "sum_rate" in rates


def test_an_experiment_may_be_judged_by_the_sinr_ratio(tmp_path):
    study = study_of(algorithm="[dia, max_sinr]", trials=200, judge_by="sinr_ratio")
    results = run_in_process(study, tmp_path, report=True)
    ranks = pd.read_csv(results.path / "tables/findings.csv").query("metric == 'sinr_ratio'")
    assert_allclose(ranks.value, sorted(results.summary.sinr_ratio))
    assert "left out" not in text_of(results) and "sinr_ratio ± se" in repr(results)


def test_the_best_end_holds_for_ranks(tmp_path):
    keys = {"algorithm": "[eigen, max_sinr]", "judge_by": "{column: sum_rate, best: low}"}
    ranks = run_in_process(study_of(**keys), tmp_path).rank("sum_rate")
    assert ranks.sum_rate.is_monotonic_increasing and ranks.sum_rate.is_unique


def test_an_uplink_leads_with_its_bound_and_says_so(tmp_path):
    results = run_in_process(UPLINK, tmp_path, report=True)
    console, page = repr(results), text_of(results)
    assert console.index("sum_rate_instant ± se") < console.index("sum_rate ± se")
    assert "link: up" in console and "uplink rates are the instantaneous bound" in console
    findings = pd.read_csv(results.path / "tables/findings.csv")
    assert set(findings.metric) == {"sum_rate_instant"}
    assert "Uplink rates are the instantaneous bound (rate_instant)" in page
    assert "behind the array's filter" in page and "12 drops with 2 channels each" in page


@pytest.mark.parametrize(
    ("judge", "message"),
    [
        ("sumrate", r"study.yaml:\d: experiments.e.judge_by: .*Did you mean 'sum_rate'"),
        ("sum_rate_instant", "no mean is named"),
        ("ber", "counts no bit errors"),
        ("{column: sum_rate, best: least}", "unknown best"),
    ],
)
def test_an_unknown_column_is_refused_at_the_start(tmp_path, judge, message):
    with pytest.raises(fs.FairstreamError, match=message):
        run_in_process(study_of(algorithm="eigen", judge_by=judge), tmp_path)
    assert not (tmp_path / "results").exists()


def test_a_reference_is_drawn_and_an_edit_redraws_it(tmp_path):
    study = study_of(algorithm="eigen", snr_db="[0, 10]")
    study += "figures:\n  rate: {x: snr_db, y: sum_rate, reference: theirs.csv}"
    for value in 3, 4.5:
        (tmp_path / "theirs.csv").write_text(f"curve,x,y\nEigen 2017,0,1\nEigen 2017,10,{value}\n")
        results = run_in_process(study, tmp_path, report=True)
        drawn = pd.read_csv(results.path / "figures/rate.csv")
        assert drawn.query("curve == 'Eigen 2017'").y.tolist() == [1, value]
    assert "reference: theirs.csv" in text_of(results)
    (tmp_path / "theirs.csv").unlink()
    again = run_in_process(json.dumps(results.study), tmp_path)
    own, theirs = plot(again, again.study["figures"]["rate"]).chart.panels[0].lines
    assert own.get_color() == theirs.get_color() and list(theirs.get_ydata()) == [1, 4.5]


RATE = {"x": "snr_db", "y": "sum_rate", "from": "main", "where": {"fairness": "none"}}


@pytest.mark.parametrize(
    "content",
    [
        b"\xef\xbb\xbfCurve;X;Y\r\na, b;0;1,5\r\n;;\r\n",
        'From Fig. 3\ny\tx\tcurve\tnote\n# read by eye\n1.5\t0\t"a, b"\t\n'.encode("utf-16"),
    ],
)
def test_a_reference_may_be_saved_by_a_spreadsheet(results, tmp_path, content):
    (tmp_path / "r.csv").write_bytes(content)
    points = plot(results, RATE | {"reference": tmp_path / "r.csv"}).chart.points
    assert points.iloc[-1][["curve", "x", "y"]].tolist() == ["a, b", 0, 1.5]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("x,y\n0,1", "header with the columns curve, x and y"),
        ("curve,x,y\na,0,1\na,1,high", "line 3: y must be a number"),
        ("curve,x,y\na,0,1,5", "line 2 has more fields"),
        ("curve;x;y\na;0;1,500", "decimals or thousands"),
        ("curve,x,y\na,low,1", "x must be a number"),
        ("curve,panel,x,y\na,b,0,1", "has the panel 'b'"),
    ],
)
def test_a_faulty_reference_is_refused(results, tmp_path, content, message):
    (tmp_path / "r.csv").write_text(content)
    with pytest.raises(fs.FairstreamError, match=message):
        plot(results, RATE | {"reference": tmp_path / "r.csv"})


def test_a_sum_of_a_metric_that_no_user_has_is_said_to_be_missing(tmp_path):
    keys = {"algorithm": "eigen", "metrics": "tdma", "judge_by": "sum_tdma"}
    console = repr(run_in_process(study_of(**keys), tmp_path))
    assert "e has no sum_tdma" in console and "tdma ± se" in console


def test_one_experiment_cannot_turn_a_built_in_column_round_for_the_others():
    keys = {"system": "(2x2,1)^3", "snr_db": 10, "trials": 8, "algorithm": "eigen"}
    turned = keys | {"judge_by": {"column": "sum_rate", "best": "low"}}
    with pytest.raises(fs.FairstreamError, match=r"experiments.b: .*would hold here too"):
        fs.run({"experiments": {"a": turned, "b": keys}})
