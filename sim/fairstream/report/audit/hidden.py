"""Where a mean hides dead streams, or trials that failed or did not converge."""

from collections.abc import Iterator

from fairstream.figures.caption import troubles
from fairstream.figures.source import Source
from fairstream.report.audit.doubt import Doubt, algorithms_in, counted

_TROUBLES = {
    "failed": (
        "A mean leaves out trials whose arithmetic failed.",
        "Replay one, and look for a channel that is singular or 0.",
    ),
    "algorithm not converged": (
        "A mean includes trials that max_iterations cut short.",
        "Raise max_iterations, or report the share converged with the mean.",
    ),
    "rule not converged": (
        "A mean includes trials whose fairness rule did not converge.",
        "Report the share fairness_converged with the mean.",
    ),
}


def hidden_trials(source: Source) -> Iterator[Doubt]:
    summary = source.results.summary
    for kind, counts in troubles(summary).items():
        rows = summary.assign(lost=counts, share=counts / summary.trials)[counts > 0]
        if len(rows):
            said = [f"{x.lost:,} of {x.trials:,} trials" for x in rows.itertuples()]
            text = f"There are {counts.sum():,} such trials, in {counted(rows)}."
            title, remedy = _TROUBLES[kind]
            rows = rows.assign(found=said).sort_values("share", ascending=False)
            yield Doubt(title, text, remedy, rows)
    rows = summary[summary.dead_streams > 0].sort_values("dead_streams", ascending=False)
    if len(rows):
        yield Doubt(
            "A mean hides dead streams.",
            f"They occur under {algorithms_in(source.words, rows)}, in {counted(rows)}.",
            "A dead stream sends no bits, so ber, min_sinr and jain skip it. Show weakest_sinr or "
            "dead_streams beside the mean.",
            rows.assign(
                found=[f"{100 * x:.3g}% of the streams are dead" for x in rows.dead_streams]
            ),
        )
