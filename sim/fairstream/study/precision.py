"""The key `precision`: which means are to be how exact."""

from typing import Any

from fairstream.metrics.forms import column_of
from fairstream.simulation.samples import NETWORK, QUALITY, STATUS
from fairstream.study.fields import OFF, Read, Refusal, describe, real, says
from fairstream.study.method_lists import Chosen, refusing_at
from fairstream.values import nearest

_SHARE = real("a precision", 1e-9, 1)


def _shares(value: Any) -> dict[str, float] | None:
    if says(value, OFF):
        return None
    if not isinstance(value, dict):
        raise Refusal(
            f"expected columns with shares, as in {{sum_rate: 0.01}}, not {describe(value)}"
        )
    shares = {}
    for column, share in value.items():
        with refusing_at(column):
            shares[column] = _SHARE.convert(share)
    return shares


PRECISION = Read(_shares, {"type": ["object", "null"], "additionalProperties": _SHARE.schema})


def check_precision(shares: dict[str, float], metrics: list[Chosen], *, counts_bits: bool) -> None:
    own = [column_of(metric.method) for metric in metrics]
    means = [*QUALITY, *NETWORK, *STATUS, "sinr_ratio", *own]
    for column in shares:
        if column == "ber" and not counts_bits:
            raise Refusal("the experiment counts no bit errors: add `ber:`", "precision", column)
        if column not in (*means, "ber"):
            message = f"no mean is named {column!r}. {nearest(column, [*means, 'ber'])}"
            raise Refusal(message, "precision", column)
