"""Which files a run needs, and which of them are still missing.

Points with `min_errors` grow in rounds. After round r, a review records the points that have
enough errors at their r-th look.
"""

import os
from collections.abc import Iterator
from functools import cache
from itertools import chain

from fairstream.planning.plan import Plan, Point
from fairstream.simulation.cell import file_name
from fairstream.storage import edition, layout
from fairstream.storage.files import read_json, write_json


class Schedule:
    # Snakemake's names for two jobs. Whether their work is done is read from the files themselves.
    tables_stamp, report_stamp = layout.TABLES_STAMP, layout.REPORT_STAMP

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.plan_file = layout.PLAN.format(digest=plan.digest)
        self.review_file = layout.REVIEW.format(digest=plan.tables_digest, round="{round}")

    def has_tables(self) -> bool:
        return edition.has_tables(self.plan.folder, self.plan.tables_digest)

    def has_report(self) -> bool:
        return edition.has_report(self.plan.folder, self.plan.digest)

    def freeze(self) -> None:
        write_json(self.plan.folder / self.plan_file, self.plan.to_json())

    def progress(self) -> tuple[int | None, list[int]]:
        """The round that awaits its review, if any, and each point's trials up to there."""
        points, round_ = self.plan.points, 0
        trials = [point.looks[0] for point in points]
        growing = [number for number, point in enumerate(points) if len(point.looks) > 1]
        while growing:
            path = self.plan.folder / self.review_file.format(round=round_)
            if not path.exists():
                return round_, trials
            round_, enough = round_ + 1, set(read_json(path))
            for number in (growing := [number for number in growing if number not in enough]):
                trials[number] = points[number].looks[round_]
            growing = [number for number in growing if trials[number] < points[number].trials]
        return None, trials

    def needed(self) -> list[str]:
        """The inputs and shards that are known to be needed."""
        pairs = zip(self.plan.points, self.progress()[1], strict=True)
        return list(dict.fromkeys(name for pair in pairs for name in self.files(*pair)))

    def files(self, point: Point, trials: int) -> Iterator[str]:
        """Its inputs, then its shards. It also reads inputs that another point has saved."""
        shards = point.shards(trials)
        inputs = (self.plan.input_files(point.cell.source, shard) for shard in shards)
        yield from dict.fromkeys(chain.from_iterable(inputs))
        for shard in shards:
            yield file_name(point.cell, shard)

    def missing(self, names: list[str]) -> list[str]:
        @cache
        def listing(folder: str) -> set[str]:
            path = self.plan.folder / folder
            return set(os.listdir(path)) if path.is_dir() else set()  # noqa: PTH208

        return [
            name
            for name in names
            if name.rpartition("/")[2] not in listing(name.rpartition("/")[0])
        ]
