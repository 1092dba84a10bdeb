"""How a plan differs from the runs that used its folder before."""

import glob
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from fairstream.engine.identity import Cell, Source
from fairstream.engine.part import Part, Shard
from fairstream.engine.parts.design import DESIGN
from fairstream.engine.plan import Plan, Point, study_key
from fairstream.engine.tasks import Task
from fairstream.engine.versions import OURS, short_name
from fairstream.errors import FairstreamError
from fairstream.plugins.spec import spell_value
from fairstream.storage import folder, formats, layout
from fairstream.storage.files import read_json
from fairstream.values import digest, spell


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


_MOST_LINES = 12
Record = Source | Cell | Part


def reasons(plan: Plan, missing: Task) -> list[str]:
    """Lines such as `11 shards: max_sinr.py changed`."""
    if not missing.shards:
        return []
    comparison, points = _Comparison(plan, last_plan(plan)), {x.cell.name: x for x in plan.points}
    counts = Counter(comparison.why(points[shard.cell.name], shard) for shard in missing.shards)
    common = counts.most_common(_MOST_LINES)
    if rest := counts.total() - sum(count for _, count in common):
        common.append(("other reasons", rest))
    return [f"{count:,} {'shard' if count == 1 else 'shards'}: {why}" for why, count in common]


class _Comparison:
    def __init__(self, plan: Plan, before: Plan | None) -> None:
        self.plan, self.before = plan, before
        self.points: dict[tuple, list[Point]] = {}
        if before:
            for point in before.points:
                self.points.setdefault(tuple(_keys(point).items()), []).append(point)
        self.values = {pair for keys in self.points for pair in keys}

    def why(self, point: Point, shard: Shard) -> str:
        if not self.before:
            return "not yet run"
        if not self.before.parts:
            return "the last run was by an earlier release"
        keys = tuple(_keys(point).items())
        if keys not in self.points:
            new = [f"{key}={value}" for key, value in keys if (key, value) not in self.values]
            return f"new: {', '.join(new) or f'a point of {point.experiment}'}"
        same = [each for each in self.points[keys] if each.cell.name == shard.cell.name]
        if not same:
            return self._of_cell(shard.cell, self.points[keys][0].cell)
        had = [part for each in same for part in each.parts]
        if new_parts := [part for part in shard.parts if part.name not in {x.name for x in had}]:
            return ", ".join(dict.fromkeys(self._of_part(part, had) for part in new_parts))
        if shard.trials.stop > max(each.trials for each in same):
            return "more trials"
        if all(shard.trials not in each.shards(each.trials) for each in same):
            return "the trials are cut differently"
        return "not yet run, or deleted"

    def _of_cell(self, now: Cell, then: Cell) -> str:
        assert self.before
        names = _differences(self.plan, now.source, self.before, then.source)
        return _changed(list(names | _differences(self.plan, now, self.before, then)))

    def _of_part(self, part: Part, had: list[Part]) -> str:
        if part.rule and part.rule not in {each.rule for each in had}:
            return f"new: fairness={part.rule}"
        if not (like := [each for each in had if _role(each) == _role(part)]):
            known = {pair for each in had if each.kind == part.kind for pair in _choices(each)}
            new = [f"{key}={x}" for key, x in _choices(part) if (key, x) not in known]
            return f"new: {', '.join(new) if known and new else part.asked_by}"
        assert self.before
        return _changed(list(_differences(self.plan, part, self.before, like[0])))


def explanation(plan: Plan) -> Iterator[str]:
    """The identities of one point of each algorithm, or of one whose identity has changed."""
    before = last_plan(plan)
    earlier = {tuple(_keys(point).items()): point for point in before.points} if before else {}
    chosen: dict[tuple[str, str], tuple[Point, Point | None]] = {}
    for point in plan.points:
        then = earlier.get(tuple(_keys(point).items()))
        key = point.experiment, point.cell.algorithm
        if key not in chosen or (then and then.cell.name != point.cell.name):
            chosen[key] = point, then

    for point, then in chosen.values():
        yield f"\n{point.experiment}: {point.cell.name}"
        parts = {_role(part): part for part in then.parts} if then else {}
        records: list[tuple[str, Record, Record | None]] = [
            ("inputs", point.cell.source, then.cell.source if then else None),
            ("design", point.cell, then.cell if then else None),
            *((part.kind, part, parts.get(_role(part))) for part in point.parts if part != DESIGN),
        ]
        for title, record, old in records:
            facts = _facts(plan, record)
            changed = _differences(plan, record, before, old) if before and old else {}
            ours = sum(name.startswith(OURS) for name in facts)
            yield f"  {title} {record.name[-16:]}" + ("" if old else " (new)")
            for name, value in facts.items():
                if value and not name.startswith(OURS) and name not in changed:
                    yield f"    {name}: {value}"
            yield f"    fairstream's code: {ours} files"
            for name, was in changed.items():
                yield f"    {name}: {facts.get(name, 'gone')}  <- changed, was {was}"


def _facts(plan: Plan, record: Record) -> dict[str, str]:
    """An identity as text, with the digest of each file in place of that of all its code."""
    identity = dict(record.identity)
    files = dict(sorted(plan.versions.states(identity.pop("code") or "")))
    identity.pop("source", None)
    if isinstance(record, Source):
        identity["channel"] = str(record.channel)
        identity[record.channel.file or "content"] = record.content and digest(record.content)
        identity.pop("content", None)
    spelt = {
        name: spell_value(x).strip('"') if x or name == "snr_db" else ""
        for name, x in identity.items()
    }
    return spelt | files


def _differences(plan: Plan, record: Record, before: Plan, old: Record) -> dict[str, str]:
    """What has changed, with what it was."""
    now, then = _facts(plan, record), _facts(before, old)
    return {
        name: then.get(name) or "none" for name in now | then if now.get(name) != then.get(name)
    }


def _keys(point: Point) -> dict[str, str]:
    keys = point.keys | {"snr_db": spell(point.cell.snr_db), "stop": point.cell.stop}
    return {key: str(value) for key, value in keys.items() if key != "experiment"}


def _role(part: Part) -> tuple:
    return part.kind, *_choices(part)


def _choices(part: Part) -> list[tuple[str, Any]]:
    """What tells it from the other parts of its kind, by the study's keys."""
    methods = {study_key(role): key for role, key in part.methods.items()}
    return list((methods | part.keys).items())


def _changed(names: list[str]) -> str:
    names = list(dict.fromkeys(map(short_name, names)))
    more = f" and {len(names) - 3} more" if names[3:] else ""
    return f"{', '.join(names[:3]) or 'the code'}{more} changed"
