"""What an experiment is judged by, and which rate a column is."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from fairstream.storage.columns import BY_TRIAL, STATUS
from fairstream.storage.schema import OTHERS, OVER_USERS

_BOUNDS = {
    "rate_instant": "the instantaneous bound (rate_instant), for receivers that know the estimates "
    "and count their errors as noise",
    "rate_hardening": "the use-and-then-forget bound (rate_hardening), for receivers that know "
    "only means over the fading",
}
_SHANNON = "sum_rate", "weighted_sum_rate", "min_rate", "jain_rates", "user_rate", "rate"
_FILTERED = "sum_rate_filtered"


class Judge(NamedTuple):
    column: str
    best: str  # "high" or "low"
    is_users: bool  # a metric of the user's own


def judge_of(experiment: Mapping[str, Any], methods: Mapping[str, Any]) -> Judge:
    """`experiment` is as the provenance has it, and `methods` as its plan does."""
    keys = [x["name"] if isinstance(x, dict) else x for x in experiment.get("metrics", [])]
    metrics = [x for key in keys if (x := methods.get("metrics", {}).get(key))]
    typed = experiment.get("judge_by") or {"column": _usual_column(metrics)}
    column = typed["column"]
    for metric in sorted(metrics, key=lambda metric: metric["column"] != column):
        own = metric["column"]
        if column == own or (column in _over_users(own) and column not in BY_TRIAL):
            # Only a run shows whether it has a value for each user.
            column = column if column in metric.get("over_users", ()) else own
            best = typed.get("best", metric.get("best", "high"))
            return Judge(column, best, metric.get("is_users", False))
    return Judge(column, typed.get("best", usual_end(column) or "high"), is_users=False)


def usual_end(column: str) -> str:
    """The better end of a built-in column. It is empty if there is none."""
    if declared := (BY_TRIAL | STATUS).get(column):
        return declared.term.best
    return OTHERS[column].best if column in ("ber", "sinr_ratio") else ""


def _over_users(column: str) -> list[str]:
    return [f"{start}_{column}" for start in OVER_USERS]


def _usual_column(metrics: list[dict[str, Any]]) -> str:
    bounds = (f"sum_{metric['column']}" for metric in metrics if metric["name"] in _BOUNDS)
    return next(bounds, "sum_rate")


def judged_columns(metrics: Collection[str], has_ber: bool) -> list[str]:
    """What an experiment with these metrics' columns may be judged by."""
    own = [name for metric in metrics for name in (metric, *_over_users(metric))]
    return [*BY_TRIAL, *STATUS, "sinr_ratio", *own, *(["ber"] if has_ber else [])]


def chosen_ends(study: Mapping[str, Any], methods: Mapping[str, Any]) -> dict[str, str]:
    """The best end of each column for which the study states one."""
    ends = {}
    for experiment in study["experiments"].values():
        if "best" in experiment.get("judge_by", {}):
            column, best, _ = judge_of(experiment, methods)
            ends[column] = best
            for metric in methods.get("metrics", {}).values():
                if column in (family := [metric["column"], *metric.get("over_users", ())]):
                    ends = dict.fromkeys(family, best) | ends
    return ends


def rate_note(column: str, links: Collection[str], methods: Mapping[str, Any]) -> str:
    """Which rate the column has, and by which bound. It is empty for any other column."""
    for metric in methods.get("metrics", {}).values():
        if column in (metric["column"], *metric.get("over_users", ())):
            if metric["name"] not in _BOUNDS:
                return ""
            whose = "Uplink rates" if {*links} == {"up"} else "Rates"
            return f"{whose} are {_BOUNDS[metric['name']]}."
    if column not in (*_SHANNON, _FILTERED):
        return ""
    if {*links} == {"up"}:
        return "Uplink rates are Shannon rates on the true channel, behind the array's filter."
    if column == _FILTERED:
        return "Rates are Shannon rates on the true channel, behind the receive filters."
    filtered = ", and in the uplink behind the array's filter" if "up" in links else ""
    return f"Rates are Shannon rates on the true channel{filtered}."
