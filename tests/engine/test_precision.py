"""Stopping at a precision."""

import pytest
from scipy import stats

import fairstream as fs
from studies import SMALL, run_in_process

STUDY = SMALL.replace("trials: 20", "trials: 9000").replace("snr_db: 10", "snr_db: [-10, 60]")
STUDY = STUDY.replace("(2x2,1)^3", "(1x1,1)")


def test_a_point_stops_at_the_first_look_that_is_precise_enough(tmp_path):
    results = run_in_process(STUDY + "    precision: {sum_rate: 0.03, jain: 0.5}", tmp_path)
    H, U0 = fs.draw("(1x1,1)", 9000)
    ends = []
    for snr_db in -10, 60:
        rates = fs.sum_rate(
            H, fs.beamform(H, U0, algorithm="max_sinr", snr_db=snr_db, stop="iter=3")
        )
        looks = (rates[:n] for n in (1000, 2000, 4000, 8000))
        precise = (
            x for x in looks if stats.t.ppf(0.975, len(x) - 1) * stats.sem(x) <= 0.03 * x.mean()
        )
        ends.append(len(next(precise, rates)))
    assert results.summary.trials.tolist() == ends and 9000 > ends[0] > ends[1]


def test_a_ber_without_errors_is_never_precise_and_both_conditions_must_hold(tmp_path):
    study = STUDY.replace("(1x1", "(2x2") + "    precision: {ber: 0.2}\n"
    assert run_in_process(study + "    ber: true", tmp_path).summary.trials.tolist() == [1000, 9000]
    table = run_in_process(study + "    ber: {min_errors: 1500}", tmp_path).ber_summary
    assert table.trials[0] > 1000 and table.errors[0] >= 1500


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("{sumrate: 0.1}", "study.yaml:9: .*Did you mean 'sum_rate'"),
        ("{ber: 0.1}", "counts no bit errors"),
        ("{sum_rate: 5}", "from 1e-9 to 1"),
        ("0.01", r"as in \{sum_rate"),
    ],
)
def test_refusals(tmp_path, text, message):
    with pytest.raises(fs.FairstreamError, match=message):
        run_in_process(f"{STUDY}    precision: {text}", tmp_path)


def test_a_sum_over_users_is_refused_for_a_metric_that_has_none():
    @fs.metric
    def whole(problem, design):
        return fs.sum_rate(problem.H, design)

    keys = {"system": "(2x2,1)^3", "snr_db": 5, "trials": 2500, "algorithm": "eigen"}
    keys |= {"metrics": whole, "precision": {"sum_whole": 0.1}}
    with pytest.raises(fs.FairstreamError, match="whole has no value for each user"):
        fs.run({"experiments": {"e": keys}})
