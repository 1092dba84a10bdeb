"""The few numbers that end a run."""

from pathlib import Path

from fairstream.cli.query import connect
from fairstream.cli.text import print_table
from fairstream.storage.layout import REPORT
from fairstream.storage.schema import CURVE, KEYS

_ROWS = 24
_NUMBERS = {
    "summary": {
        "trials": "trials",
        "sum_rate ± se": "printf('%.2f', sum_rate) || coalesce(printf(' ± %.2f', sum_rate_se), '')",
        "weakest_sinr": "weakest_sinr",
        "sinr_ratio": "round(sinr_ratio, 2)",
    },
    "ber_summary": {
        "errors": "errors",
        "ber": "printf('%.2e', ber)",
        "95% interval": "printf('%.2e to %.2e', ber_low, ber_high)",
    },
}
_TROUBLE = {
    "failed": "failed",
    "did not converge": "1 - converged - failed",
    "did not converge in their fairness rule": "1 - fairness_converged - failed",
}


def show_headline(results: Path) -> None:
    """The rows at each experiment's highest SNR, by the keys that vary."""
    database = connect(results, _NUMBERS)
    for table, numbers in _NUMBERS.items():
        keys = [key for key in KEYS | CURVE if key in database.table(table).columns]
        [(has_snr,)] = database.execute(
            f"select bool_or(power_dbm is null) from {table}"
        ).fetchall()
        keys = ["power_dbm" if key == "snr_db" and not has_snr else key for key in keys]
        rows = database.execute(
            f"select {', '.join([*keys, *numbers.values()])} "
            f"from (select *, row_number() over () as place from {table}) "
            "qualify snr_db = max(snr_db) over (partition by experiment) order by place"
        ).fetchall()
        if not rows:
            continue
        header, shown = [*keys, *numbers], rows[:_ROWS]
        kept = [
            column
            for column, name in enumerate(header)
            if name in ("snr_db", "power_dbm", *numbers) or len({row[column] for row in rows}) > 1
        ]
        print()
        print_table([header[i] for i in kept], [[row[i] for i in kept] for row in shown])
        if len(rows) > len(shown):
            print(f"… and {len(rows) - len(shown):,} more rows")
    print()
    for trouble, share in _TROUBLE.items():
        query = f"select round(sum(trials * ({share}))), sum(trials) from summary"
        [(count, trials)] = database.execute(query).fetchall()
        if count:
            print(f"Over all rows, {count:,.0f} of {trials:,} trials {trouble}.")
    print(f"Report: {results / REPORT}")
