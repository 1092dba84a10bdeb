"""How a plan differs from the runs that used its folder before."""

import glob
import sys
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from fairstream.engine.identity import DESIGN, Part, Shard
from fairstream.engine.plan import Plan, Point
from fairstream.engine.tasks import Task
from fairstream.errors import WARNING
from fairstream.storage import folder, formats, layout
from fairstream.storage.files import read_json
from fairstream.values import spell


def warn_of_takeover(plan: Plan) -> None:
    published = formats.provenance(plan.folder)
    if published and (other := _other_study(plan, published["plan"])):
        print(
            f"{WARNING}{plan.folder} holds the tables of another study, {other}, and a run of this "
            "one replaces them. Its shards stay, so running it again brings them back. To keep "
            "both, give each study its own `results`.",
            file=sys.stderr,
        )


def earlier_runs(plan: Plan) -> Iterator[tuple[Path, Path | None, set[str]]]:
    """Each run's record, its study unless that is this one, and the sources and cells it used."""
    records = {path: read_json(path) for path in folder.plans(plan.folder)}
    if published := formats.provenance(plan.folder):
        records[plan.folder / layout.PROVENANCE] = published["plan"]
    for path, record in records.items():
        yield path, _other_study(plan, record), {*record["sources"], *record["cells"]}


def last_plan(plan: Plan) -> Plan | None:
    """That of the tables in the folder, or else of an unfinished run of the study as it was."""
    if published := formats.provenance(plan.folder):
        return Plan.from_json(published["plan"], plan.folder)
    for path in sorted(folder.plans(plan.folder), key=lambda path: -path.stat().st_mtime):
        record, is_this = read_json(path), path.stem == plan.digest
        if "parts" in record and not is_this and not _other_study(plan, record):
            return Plan.from_json(record, plan.folder)
    return None


def _other_study(plan: Plan, stored: formats.Record) -> Path | None:
    base, name = (plan.folder / stored["study_folder"]).resolve(), stored["name"]
    if (base, name) == (plan.base, plan.name):
        return None
    return min(base.glob(f"{glob.escape(name)}.y*ml"), default=base / name)


_MOST_LINES = 12


def reasons(plan: Plan, missing: Task) -> list[str]:
    """Lines such as `11 shards: max_sinr.py changed`."""
    if not missing.shards:
        return []
    comparison, points = _Comparison(plan, last_plan(plan)), {x.cell.name: x for x in plan.points}
    counts = Counter(comparison.why(points[order.cell.name], order) for order in missing.shards)
    common = counts.most_common(_MOST_LINES)
    if rest := counts.total() - sum(count for _, count in common):
        common.append(("other reasons", rest))
    return [f"{count:,} shard{'s' * (count > 1)}: {why}" for why, count in common]


class _Comparison:
    def __init__(self, plan: Plan, before: Plan | None) -> None:
        self.plan, self.before = plan, before
        self.points: dict[tuple, list[Point]] = {}
        for point in before.points if before else ():
            self.points.setdefault(tuple(_keys(point).items()), []).append(point)
        self.values = {pair for keys in self.points for pair in keys}

    def why(self, point: Point, order: Shard) -> str:
        if not self.before:
            return "not yet run"
        if not self.before.parts:
            return "the last run was by an earlier release"
        keys = tuple(_keys(point).items())
        if keys not in self.points:
            new = [f"{key}={value}" for key, value in keys if (key, value) not in self.values]
            return f"new: {', '.join(new) or f'a point of {point.experiment}'}"
        same = [each for each in self.points[keys] if each.cell.name == order.cell.name]
        if not same:
            return self._of_cell(order, self.points[keys][0])
        had = [part for each in same for part in each.parts]
        if new_parts := [part for part in order.parts if part.name not in {x.name for x in had}]:
            return ", ".join(dict.fromkeys(self._of_part(part, had) for part in new_parts))
        if order.trials.stop > max(each.trials for each in same):
            return "more trials"
        if all(order.trials not in each.shards(each.trials) for each in same):
            return "the trials are cut differently"
        return "not yet run, or deleted"

    def _of_cell(self, order: Shard, point: Point) -> str:
        now, then = order.cell, point.cell
        pairs = {
            "seed": (now.source.seed, then.source.seed),
            now.source.channel.file: (now.source.content, then.source.content),
            "max_iterations": (now.max_iterations, then.max_iterations),
            "budget_db": (now.budget_db, then.budget_db),
            "weights": (now.weights, then.weights),
        }
        edited = self._edited(now.source.code, then.source.code) | self._edited(now.code, then.code)
        return _changed([str(name) for name, (a, b) in pairs.items() if a != b] + sorted(edited))

    def _of_part(self, part: Part, had: list[Part]) -> str:
        if part == DESIGN:
            return "new: save_designs"
        if part.rule and part.rule not in {each.rule for each in had}:
            return f"new: fairness={part.rule}"
        if not (like := [each for each in had if _role(each) == _role(part)]):
            if part.curve:
                known = {x for each in had if each.curve for x in each.curve._asdict().items()}
                new = [f"{k}={x}" for k, x in part.curve._asdict().items() if (k, x) not in known]
                return f"new: {', '.join(new) if known and new else 'ber'}"
            return f"new: metrics={part.metric}" if part.metric else "new: trace"
        keys = {"symbols": "symbols", "traced": "trace", "save_trials": "save_trials"}
        differing = [key for x, key in keys.items() if getattr(part, x) != getattr(like[0], x)]
        return _changed(differing + sorted(self._edited(part.code, like[0].code)))

    def _edited(self, now: str | None, then: str | None) -> set[str]:
        if not self.before or not now or not then or now == then:
            return set()
        differing = self.plan.versions.states(now) ^ self.before.versions.states(then)
        return {Path(name.removeprefix("fairstream:")).name for name, _ in differing}


def _keys(point: Point) -> dict[str, str]:
    keys = point.keys | {"snr_db": spell(point.cell.snr_db), "stop": point.cell.stop}
    return {key: str(value) for key, value in keys.items() if key != "experiment"}


def _role(part: Part) -> tuple:
    return part.kind, part.rule, part.metric, part.curve


def _changed(names: list[str]) -> str:
    more = f" and {len(names) - 3} more" if names[3:] else ""
    return f"{', '.join(names[:3]) or 'the code'}{more} changed"
