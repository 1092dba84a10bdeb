"""Open a results folder."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from functools import cached_property
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd

from fairstream.engine.identity import Cell, parse_file_name
from fairstream.errors import FairstreamError
from fairstream.results import comparison, overview, replay
from fairstream.results.replay import kept_designs
from fairstream.results.stacked import StackedResults
from fairstream.results.stored import StoredResults, as_mapping, named_row, wanted_trials
from fairstream.storage import layout
from fairstream.storage.schema import CELL, KEYS
from fairstream.study.grid import FOLDER
from fairstream.study.selection import only_row, select
from fairstream.values import count, number, truth

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from fairstream.channels.inputs import Inputs
    from fairstream.model.design import Design


class Results(StoredResults):
    """A finished run: its tables as pandas frames, and the questions to ask of them."""

    def __repr__(self) -> str:
        return overview.as_text(self.published, self.study)

    def _repr_html_(self) -> str:
        return overview.as_html(self.published, self.study)

    def inputs(
        self,
        experiment: str,
        trials: int | Iterable[int] | None = None,
        *,
        system: str | None = None,
        channel: str | None = None,
        starts: int | None = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The true channels H and the starts U0 of some trials; a count means the first so many.

        >>> import fairstream as fs
        >>> keys = {"system": "(2x2,1)^3", "snr_db": 10, "trials": 8, "algorithm": "eigen"}
        >>> results = fs.run({"experiments": {"main": keys}})
        >>> H, U0 = results.inputs("main", trials=range(2, 5))
        >>> np.array_equal(H, fs.draw("(2x2,1)^3", trials=range(2, 5))[0])
        True
        """
        rows = select(
            self.grid,
            self.summary,
            experiment=experiment,
            system=system,
            channel=channel,
            starts=starts,
        )
        row = only_row(rows.sort_values("trials", ascending=False), ["system", "channel", "starts"])
        wanted = wanted_trials(row, trials)
        cell, inputs = self.inputs_of(row, range(wanted.min(), wanted.max() + 1))
        wanted = replay.with_samples(wanted - wanted.min(), cell.source.samples)
        return inputs.H[wanted], replay.starts_of(inputs).take(wanted, axis=-4)

    def replay(self, row: Any = None, /, *, trial: int | None = None, **keys: Any) -> replay.Replay:
        """The inputs, design and SINRs of one trial, computed again.

        Name it by a row of any table, or by an experiment and enough keys to pick one row.

        >>> import fairstream as fs
        >>> keys = {"system": "(2x2,1)^3", "snr_db": 10, "trials": 8, "algorithm": "eigen"}
        >>> results = fs.run({"experiments": {"main": keys}})
        >>> again = results.replay("main", trial=7)
        >>> np.allclose(fs.sum_rate(again.H, again.design), results.trials.sum_rate[7])
        True
        """
        chosen, own_trial = named_row(self, row, keys, KEYS)
        if trial is None and own_trial is None:
            raise FairstreamError(f"give trial=, from 0 to {chosen.trials - 1}")
        trial = count("trial", own_trial if trial is None else trial, 0, chosen.trials - 1)
        cell, inputs = self.inputs_of(chosen, range(trial, trial + 1))
        return replay.replay(self.plan, cell, chosen.fairness, inputs, trial)

    def designs(
        self, row: Any = None, /, trials: int | Iterable[int] | None = None, **keys: Any
    ) -> Design:
        """The algorithm's designs, before any rule, as a run with `save_designs` kept them.

        Name the row as for `replay`. By default they are of its trial, or else of all.

        >>> import fairstream as fs
        >>> keys = {"system": "(2x2,1)^3", "snr_db": 10, "trials": 8, "algorithm": "eigen"}
        >>> results = fs.run({"experiments": {"main": keys | {"save_designs": True}}})
        >>> results.designs("main")
        <Design of (2x2,1)^3 at 10 dB, 8 trials>
        """
        chosen, trial = named_row(self, row, keys, CELL)
        if trials is None and trial is not None:
            trials = [trial]
        wanted = wanted_trials(chosen, trials)
        return kept_designs(self.plan, self.plan.point_of(chosen), chosen.trials, wanted)

    def compare(
        self,
        metric: str,
        a: dict[str, Any] | None = None,
        b: dict[str, Any] | None = None,
        *,
        other: Results | str | Path | None = None,
        **keys: Any,
    ) -> pd.DataFrame:
        """a − b with its 95% interval, for each pair of rows: `paired` if they share channels.

        `metric` is `ber`, `sinr_ratio`, `errors_std` or a column of `trials`. The sides are keys,
        such as `{"fairness": "dpca"}`, and further keys narrow the rows. With `other`, b is in
        that folder. Where the sides differ in a further key, as in their experiment, a column
        such as `experiment_b` has b's value.

        >>> import fairstream as fs
        >>> keys = {"system": "(2x2,1)^3", "snr_db": 10, "trials": 8}
        >>> keys["algorithm"] = ["eigen", "slnr"]
        >>> results = fs.run({"experiments": {"main": keys}})
        >>> gap = results.compare("sum_rate", {"algorithm": "slnr"}, {"algorithm": "eigen"})
        >>> gap[["trials", "a", "b", "difference"]].round(1)
           trials    a    b  difference
        0       8  7.4  5.9         1.5
        """
        second = self if other is None else _opened(other)
        return comparison.compare(metric, (self, a or {}), (second, b or {}), keys)

    def diff(self, before: Results | str | Path | None = None) -> pd.DataFrame:
        """A line for each row and metric that moved, and for each row that came or went.

        The other side is `before`, or else this folder's last run with other numbers.

        >>> import fairstream as fs
        >>> keys = {"system": "(2x2,1)^3", "snr_db": 10, "trials": 8, "algorithm": "eigen"}
        >>> before = fs.run({"experiments": {"main": keys}})
        >>> after = fs.run({"experiments": {"main": keys | {"snr_db": 20}}})
        >>> after.diff(before)[["snr_db", "change"]]
           snr_db change
        0    20.0   came
        1    10.0   went
        """
        if before is None:
            before = self.earlier or self
        return comparison.diff(self, _opened(before))

    @cached_property
    def earlier(self) -> Results | None:
        """The folder's last run with other numbers, as far as it is kept."""
        path = self.path / layout.EARLIER
        return Results(path) if path.exists() else None

    def snr_at(self, ber: float = 1e-3, **keys: Any) -> pd.DataFrame:
        """For each curve, the `snr_db` at which its BER falls to this, with `low` and `high`.

        >>> import fairstream as fs
        >>> keys = {"system": "(2x2,1)^3", "snr_db": [-10, 10], "trials": 8, "algorithm": "eigen"}
        >>> results = fs.run({"experiments": {"main": keys | {"ber": {"symbols": 100}}}})
        >>> results.snr_at(ber=0.2)[["algorithm", "snr_db"]].round()
          algorithm  snr_db
        0     eigen    -3.0
        """
        return comparison.snr_at(self, number("ber", ber, 1e-300, 1), keys)

    def rank(
        self,
        metric: str,
        by: str | Sequence[str] = "algorithm",
        *,
        best: str | None = None,
        **keys: Any,
    ) -> pd.DataFrame:
        """At each point of the other keys: `rank`, the paired difference from the best, and `tied`.

        Ties are by Holm's correction at 5% over all pairs. `best` is "high" or "low", by default
        what suits the metric, and high for your own. Further keys narrow the rows.

        >>> import fairstream as fs
        >>> keys = {"system": "(2x2,1)^3", "snr_db": 10, "trials": 8}
        >>> keys["algorithm"] = ["eigen", "slnr"]
        >>> results = fs.run({"experiments": {"main": keys}})
        >>> results.rank("sum_rate")[["algorithm", "rank"]]
          algorithm  rank
        0      slnr     1
        1     eigen     2
        """
        return comparison.rank(self, metric, by, best, keys)

    def plot(self, *, ax: Axes | None = None, **keys: Any) -> Figure:
        """A Matplotlib figure from the keys of an entry under `figures`; `from_` is `from`.

        >>> import fairstream as fs
        >>> keys = {"system": "(2x2,1)^3", "snr_db": [0, 10], "trials": 8, "algorithm": "eigen"}
        >>> results = fs.run({"experiments": {"main": keys}})
        >>> results.plot(x="snr_db", y="sum_rate").axes[0].get_xlabel()
        'SNR (dB)'
        """
        from fairstream.report.figure import plot

        return plot(self, keys, ax).chart.figure

    def inputs_of(self, row: pd.Series, trials: range) -> tuple[Cell, Inputs]:
        jobs = select(self.grid, self.jobs, **row[list(CELL)])
        cell = self.plan.cells[parse_file_name(jobs.shard.iloc[0])[0]]
        return cell, replay.stored_inputs(
            self.plan, cell, jobs, trials, self.provenance["versions"]
        )


def _opened(results: Results | str | Path) -> Results:
    return results if isinstance(results, Results) else Results(results)


class SeveralResults(StackedResults, Results):
    """What concerns single trials needs `folder=`, or a row that has it."""

    def __repr__(self) -> str:
        if self.is_pooled:
            return f"Pooled over their seeds: {', '.join(self.runs)}"
        return "\n\n".join(f"{folder}:\n{run!r}" for folder, run in self.runs.items())

    def _repr_html_(self) -> str:
        return f"<pre>{escape(repr(self))}</pre>"

    def inputs(self, *arguments: Any, **keys: Any) -> tuple[np.ndarray, np.ndarray]:
        return self._one(None, keys).inputs(*arguments, **keys)

    def replay(self, row: Any = None, /, **keys: Any) -> replay.Replay:
        return self._one(row, keys).replay(row, **keys)

    def designs(self, row: Any = None, /, *arguments: Any, **keys: Any) -> Design:
        return self._one(row, keys).designs(row, *arguments, **keys)

    def _one(self, row: Any, keys: dict[str, Any]) -> Results:
        """Takes `folder` out of the keys."""
        folder = keys.pop(FOLDER, as_mapping(row).get(FOLDER))
        folders = select(self.grid, pd.DataFrame({FOLDER: list(self.runs)}), folder=folder)
        return cast(Results, self.runs[only_row(folders, [FOLDER])[FOLDER]])


def open_results(path: str | Path, *others: str | Path, pool: bool = False) -> Results:
    """The results in a folder: `.summary`, `.streams`, `.ber`, `.trials` and more.

    Several folders open as one, with the further key `folder`. With `pool`, their rows that
    differ only by the seed become one row, with the trials of all.

    >>> import fairstream as fs
    >>> keys = {"system": "(2x2,1)^3", "snr_db": 10, "trials": 8, "algorithm": "eigen"}
    >>> finished = fs.run({"experiments": {"main": keys}})
    >>> fs.open_results(finished.path).summary.trials.tolist()
    [8]
    """
    pool = truth("pool", pool)
    if not all(isinstance(each, str | os.PathLike) for each in (path, *others)):
        raise FairstreamError("give each folder as its own argument, as in open_results(*folders)")
    if not others:
        return Results(path)
    runs: dict[str, Results] = {}
    for name in path, *others:
        run = Results(name)
        if any(run.path == other.path for other in runs.values()):
            raise FairstreamError(f"the folder {name} is given twice")
        runs[str(name)] = run
    return SeveralResults(runs, pool)
