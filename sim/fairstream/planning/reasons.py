"""Why shards are pending: what differs from the study's last run."""

from collections import Counter
from pathlib import Path

from fairstream.planning.neighbours import last_plan
from fairstream.planning.plan import Plan, Point
from fairstream.planning.schedule import State
from fairstream.simulation.parts import DESIGN, Order, Part
from fairstream.values import spell

_MOST_LINES = 12


def reasons(plan: Plan, state: State) -> list[str]:
    """Lines such as `11 shards: max_sinr.py changed`."""
    if not state.orders:
        return []
    comparison, points = _Comparison(plan, last_plan(plan)), {x.cell.name: x for x in plan.points}
    counts = Counter(comparison.why(points[order.cell.name], order) for order in state.orders)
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

    def why(self, point: Point, order: Order) -> str:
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

    def _of_cell(self, order: Order, point: Point) -> str:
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
