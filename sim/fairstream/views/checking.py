"""Refuse a study's figures and tables before any job, each at its line."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from fairstream.errors import FairstreamError
from fairstream.study.fields import Refusal
from fairstream.study.model import Study
from fairstream.views.arrangement import arrange
from fairstream.views.grid import Grid

# The files of the report itself, and of `report: paper`. EXPERIMENT stands for any of the study's.
_TAKEN = {
    "figures": (r"(means|ber|weakest|trace)-EXPERIMENT-\d+", "fig[6-9]"),
    "tables": (
        r"summary|streams|ber|ber_summary|findings|audit|(means|ber)-EXPERIMENT",
        "table[1-4]|paper_(comparison|readings|claims)",
    ),
}


def check_views(study: Study, methods: Mapping[str, Any], cells: Iterable[dict]) -> None:
    grid = Grid(study.model_dump(mode="json", exclude_none=True), methods, pd.DataFrame(cells))
    experiments = f"({'|'.join(map(re.escape, study.experiments))})"
    for kind, (always, of_paper) in _TAKEN.items():
        taken = always.replace("EXPERIMENT", experiments) + f"|{of_paper}" * (
            study.report == "paper"
        )
        for name, view in getattr(study, kind).items():
            try:
                if re.fullmatch(taken, name, re.IGNORECASE):
                    raise Refusal("the report has a file of this name already. Choose another.")
                arrange(grid, view)
            except Refusal as error:
                raise FairstreamError(f"{study.place(kind, name, *error.keys)}: {error}") from None
