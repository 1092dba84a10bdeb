"""How a plan differs from the runs that used its folder before."""

import glob
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from fairstream.engine.identity import Cell, Source
from fairstream.engine.part import Part, Shard
from fairstream.engine.plan import Plan, Point, study_key
from fairstream.engine.tasks import Task
from fairstream.engine.versions import short_name
from fairstream.errors import FairstreamError
from fairstream.plugins.spec import spell_value
from fairstream.storage import folder, formats, layout
from fairstream.storage.files import read_json
from fairstream.values import spell


class OtherStudy(NamedTuple):
    description: str
    exists: bool  # as a file


def takeover(plan: Plan) -> str | None:
    """What to say if a run of this plan would replace the results of another study."""
    published = formats.provenance(plan.folder)
    if not published or not (other := _other_study(plan, published["plan"])):
        return None
    return f"{plan.folder} holds the tables of another study, {other.description}"


def refuse_takeover(plan: Plan, remedy: str) -> None:
    if problem := takeover(plan):
        raise FairstreamError(
            f"{problem}. Give each study its own `results`, or replace them with {remedy}."
        )


def earlier_runs(plan: Plan) -> Iterator[tuple[Path, OtherStudy | None, set[str]]]:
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
            return Plan.from_json(formats.todays_plan(record), plan.folder)
    return None


def _other_study(plan: Plan, stored: formats.Record) -> OtherStudy | None:
    """Two studies are the same if they share their file or an experiment's name."""
    experiments = list(stored["study"]["experiments"])
    if any(name in plan.study["experiments"] for name in experiments):
        return None
    base = (plan.folder / stored["study_folder"]).resolve()
    # Format 2 and earlier ones record only the file's stem.
    files = (path.name for path in sorted(base.glob(f"{glob.escape(stored['name'])}.y*ml")))
    if not (file := stored.get("file", next(files, None))):
        return OtherStudy(f"the one with the experiment {experiments[0]}", exists=False)
    if base / file == plan.study_file:
        return None
    return OtherStudy(str(base / file), (base / file).exists())


_MOST_LINES, _MOST_NAMES = 12, 3


def reasons(plan: Plan, missing: Task, *, in_full: bool = False) -> list[str]:
    """Lines such as `11 shards: max_sinr.py changed`. Long lists are cut unless `in_full`."""
    if not missing.shards:
        return []
    if not (before := last_plan(plan)):
        counts = Counter({"not yet run": len(missing.shards)})
    elif not before.parts:
        counts = Counter({"the last run was by an earlier release": len(missing.shards)})
    else:
        counts = Counter(map(_Comparison(plan, before, in_full).why, missing.shards))
    common = counts.most_common(None if in_full else _MOST_LINES)
    if rest := counts.total() - sum(count for _, count in common):
        common.append(("other reasons", rest))
    return [f"{count:,} {'shard' if count == 1 else 'shards'}: {why}" for why, count in common]


class _Comparison:
    def __init__(self, plan: Plan, before: Plan, in_full: bool) -> None:
        self.plan, self.before, self.in_full = plan, before, in_full
        self.point_by_cell = {point.cell.name: point for point in plan.points}
        self.earlier_points: dict[tuple, list[Point]] = {}
        for point in before.points:
            self.earlier_points.setdefault(_keys(point), []).append(point)
        self.earlier_values = {pair for keys in self.earlier_points for pair in keys}

    def why(self, shard: Shard) -> str:
        point = self.point_by_cell[shard.cell.name]
        keys = _keys(point)
        if keys not in self.earlier_points:
            new = [f"{key}={x}" for key, x in keys if (key, x) not in self.earlier_values]
            return f"new: {', '.join(new) or f'a point of {point.experiment}'}"
        same = [each for each in self.earlier_points[keys] if each.cell.name == shard.cell.name]
        if not same:
            cell = self.earlier_points[keys][0].cell
            return self._changed([shard.cell.source, shard.cell], [cell.source, cell])
        had = [part for each in same for part in each.parts]
        if new_parts := [part for part in shard.parts if part.name not in {x.name for x in had}]:
            return ", ".join(dict.fromkeys(self._of_part(part, had) for part in new_parts))
        if shard.trials.stop > max(each.trials for each in same):
            return "more trials"
        if all(shard.trials not in each.shards(each.trials) for each in same):
            return "the trials are cut differently"
        return "not yet run, or deleted"

    def _of_part(self, part: Part, had: list[Part]) -> str:
        if part.rule and part.rule not in {each.rule for each in had}:
            return f"new: fairness={part.rule}"
        of_kind = [each for each in had if each.kind == part.kind]
        if like := [each for each in of_kind if _choices(each) == _choices(part)]:
            return self._changed([part], like[:1])
        known = {pair for each in of_kind for pair in _choices(each)}
        new = [f"{key}={x}" for key, x in _choices(part) if (key, x) not in known]
        return f"new: {', '.join(new) if known and new else part.asked_by}"

    def _changed(self, records: list, earlier_records: list) -> str:
        """Names the keys and files in which sources, cells or parts differ from earlier ones."""
        differing = []
        for record, earlier in zip(records, earlier_records, strict=True):
            now, then = facts(self.plan, record), facts(self.before, earlier)
            differing += [name for name in now | then if now.get(name) != then.get(name)]
        names = list(dict.fromkeys(map(short_name, differing)))
        if len(names) > _MOST_NAMES and not self.in_full:
            return f"{', '.join(names[:_MOST_NAMES])} and {len(names) - _MOST_NAMES} more changed"
        return f"{', '.join(names) or 'the code'} changed"


def facts(plan: Plan, record: Source | Cell | Part) -> dict[str, str]:
    """An identity as text, with the digest of each file in place of that of all its code."""
    identity = dict(record.identity)
    files = dict(sorted(plan.versions.states(identity.pop("code") or "")))
    identity.pop("source", None)
    if isinstance(record, Source):
        identity["channel"] = str(record.channel)
        identity[record.channel.file or "content"] = identity.pop("content", "")
    return {name: spell_value(value) for name, value in identity.items() if value} | files


def _keys(point: Point) -> tuple[tuple[str, str], ...]:
    keys = point.keys | {"snr_db": spell(point.cell.snr_db), "stop": point.cell.stop}
    return tuple((key, str(value)) for key, value in keys.items() if key != "experiment")


def _choices(part: Part) -> list[tuple[str, Any]]:
    """What tells it from the other parts of its kind, by the study's keys."""
    methods = {study_key(role): key for role, key in part.methods.items()}
    return list((methods | part.keys).items())
