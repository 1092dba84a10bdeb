"""From a study to a plan. Whatever can be refused before a job starts is refused here."""

import inspect
import math
import os
import secrets
from collections.abc import Callable, Iterator, Mapping
from functools import cache
from itertools import product
from pathlib import Path
from typing import Any

from fairstream.engine import code
from fairstream.engine.cost import default_shard_trials
from fairstream.engine.identity import DESIGN, Cell, Curve, Part, Source
from fairstream.engine.origin import repository
from fairstream.engine.plan import STUDY_KEYS, Plan, Point
from fairstream.engine.versions import UsersCode, Versions
from fairstream.errors import FairstreamError, located
from fairstream.methods.catalogue import members, resolve, specification
from fairstream.methods.inputs import Channel
from fairstream.methods.record import Method
from fairstream.methods.spec import plain_value, spell_value
from fairstream.methods.stops import NO_STOP, Stop
from fairstream.methods.user_forms import column_of
from fairstream.model.setting import Setting
from fairstream.model.system import System
from fairstream.storage import folder as results_folder
from fairstream.storage import schema
from fairstream.storage.channel_files.planned import Measured, Survey, read_files
from fairstream.study.fields import Chosen
from fairstream.study.model import Experiment, Study, folder_of, read_study
from fairstream.values import beside


def keeps_designs(experiment: Experiment, cell: Cell, algorithm: Method) -> bool:
    if experiment.save_designs is not None:
        return experiment.save_designs
    is_own = not all(method.is_built_in for method in algorithm.family())
    is_costly = cell.ending.kind != "iter" or cell.source.starts > 1 or is_own
    return is_costly and experiment.save_trials


def evaluations(experiment: Experiment, code_of: Callable[..., str]) -> Iterator[Part]:
    """All but the designs. `code_of` is given a part's methods, and whether it counts bits."""

    def part(rule: Chosen, *others: Chosen, **fields: Any) -> Part:
        methods = [each.method for each in (rule, *others)]
        code = code_of(*methods, counts_bits="curve" in fields)
        return Part(rule=str(rule), code=code, cost=methods[-1].cost, **fields)

    ber, kept = experiment.ber, {"save_trials": experiment.save_trials}

    def traces(rule: Chosen | None) -> Iterator[Part]:
        """Without a rule they are the algorithm's."""
        if not experiment.trace:
            return
        for metric in None, *experiment.metrics:
            code = code_of(*(each.method for each in (rule, metric) if each), counts_bits=False)
            keys: dict[str, Any] = {"rule": rule and str(rule), "metric": metric and str(metric)}
            yield Part(kind="trace", traced=experiment.trace, code=code, **keys)

    yield from traces(None)
    for rule in experiment.fairness:
        yield part(rule, kind="measures", **kept)
        yield from traces(rule)
        for metric in experiment.metrics:
            yield part(rule, metric, kind="metric", metric=str(metric), **kept)
        if ber:
            for name, detector, on in sorted(
                product(ber.modulation, ber.detector, ber.interference)
            ):
                curve = Curve(name, str(detector), on)
                yield part(rule, detector, kind="curve", curve=curve, symbols=ber.symbols, **kept)


_MOST_FILES = 10**6

surveys = cache(Measured.survey)


def survey_of(base: Path, system: str, channel: Channel) -> Survey:
    return surveys(Measured.of(beside(base, str(channel.file)), system, channel))


def draft_plan(given: Path | Mapping[str, Any], config: dict[str, Any] | None = None) -> Plan:
    """Its names do not yet count what users' code reads. `config` is as `--config`."""
    study, base = read_study(given, config), folder_of(given)
    path = Path("study") if isinstance(given, Mapping) else given
    folder = beside(base, study.results or f"results/{path.stem}")
    results_folder.check(folder)
    surveys.cache_clear()  # a file may have changed since an earlier plan
    code.forget()
    planner = _Planner(study, Versions(base, folder, os.path.relpath(Path.cwd(), base)))
    points = [point for name in study.experiments for point in planner.points(name)]
    planner.check_columns([point.cell.source.shape for point in points])
    finishing = {"tables": code.of_tables(), "report": code.of_report()}
    plan = Plan(
        folder=folder,
        study_folder=os.path.relpath(base, folder),
        name=path.stem,
        file=None if isinstance(given, Mapping) else path.name,
        study=study.model_dump(mode="json", exclude_none=True),
        points=points,
        code={name: planner.digest_of(files, []) for name, files in finishing.items()},
        methods=planner.methods,
        versions=planner.versions,
        repository=repository(base / path.name),
    )
    # Under `only`, the report leaves out what it cannot draw.
    if (study.figures or study.tables or study.curve_styles) and "only" not in (config or {}):
        _check_views(study, plan)
    return plan


def _check_views(study: Study, plan: Plan) -> None:
    import pandas as pd  # slow to import

    from fairstream.study.grid import Grid
    from fairstream.study.selection import check_views

    rows = (
        plan.row_keys(point, rule) | plan.channel_columns(point.cell.source)
        for point in plan.points
        for rule in point.rules
    )
    channels = (source.channel for source in plan.sources.values())
    check_views(study, Grid(plan.study, plan.methods, channels, pd.DataFrame(rows)))


def described(method: Method) -> dict[str, Any]:
    """What the tables and the planning need of a method, so that they need not load it."""

    def plain(value: Any) -> Any:
        value = plain_value(value)
        if isinstance(value, str):
            return str(value)
        is_number = isinstance(value, int | float) and not isinstance(value, bool)
        return value if is_number or value is None else spell_value(value)

    return {
        "name": method.name,
        "settings": {name: plain(value) for name, value in method.settings.items()},
        "column": column_of(method),
        "meaning": inspect.cleandoc(method.function.__doc__ or ""),
        "iterates": method.iterates,
        "aligns": method.aligns,
        "has_effective": bool(getattr(method.runner, "effective", None)),
        "is_users": not all(each.is_built_in for each in method.family()),
        "specification": specification(method),
    }


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield str(value)
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _texts(item)


class _Planner:
    def __init__(self, study: Study, versions: Versions) -> None:
        self.study, self.base, self.files, self.versions = study, versions.base, 0, versions
        self.methods: dict[str, dict[str, Any]] = {}
        self.run = secrets.token_hex(8)
        self._note("fairness", resolve("rule", "none"))  # an algorithm's trace stands under it
        self._cell_code, self._parts = cache(self._code_of_cell), cache(self._parts_of)

    def points(self, name: str) -> Iterator[Point]:
        experiment = self.study.experiments[name]
        for key in "algorithm", "fairness", "metrics":
            for chosen in getattr(experiment, key):
                self._note(key, chosen.method)
        if experiment.ber:
            for detector in experiment.ber.detector:
                self._note("detector", detector.method)
        for system, channel in product(experiment.system, experiment.channels()):
            with located(self.study.place("experiments", name, "channel")):
                content = self._content(experiment, system, channel)
            methods = channel.methods()
            for key, method in methods.items():
                self._note(key, method)
            files = code.of_inputs(methods.values())
            files |= {self.base / Path(x).expanduser() for x in channel.further_files()}
            code_digest = self.digest_of(files, list(methods.values()))
            for starts in experiment.starts:
                source = Source(
                    seed=self.study.seed,
                    system=system,
                    channel=channel,
                    starts=starts,
                    content=content,
                    code=code_digest,
                )
                for keys in product(
                    experiment.algorithm, experiment.stop, experiment.levels().items()
                ):
                    yield self._counted(self._point(name, source, *keys))

    def check_columns(self, systems: list[System]) -> None:
        """SQL ignores case, so columns may not differ in that alone."""
        tables = schema.tables(list(dict.fromkeys(systems)), self.methods | {"metrics": {}})
        names: dict[str, str] = {}
        for column in (name for table in tables.values() for name in table):
            if (other := names.setdefault(column.lower(), column)) != column:
                raise FairstreamError(
                    f"{self.study.place('experiments')}: two parameters would give the columns "
                    f"{other} and {column}, which SQL cannot tell apart. Rename one of them."
                )
        owners = dict.fromkeys(names, "a column")
        for name in schema.LATER_MEASURES:  # a study from before these columns keeps its own metric
            del owners[name], owners[f"{name}_se"]
        for name, experiment in self.study.experiments.items():
            for metric in experiment.metrics:
                for column in (column_of(metric.method) + end for end in ("", "_se")):
                    if (owner := owners.setdefault(column.lower(), metric)) != metric:
                        raise FairstreamError(
                            f"{self.study.place('experiments', name, 'metrics', *metric.at)}: "
                            f"{metric} would share the name {column} with {owner}. Rename it."
                        )

    def _note(self, key: str, method: Method) -> None:
        if str(method) not in self.methods.setdefault(key, {}):
            self.methods[key][str(method)] = described(method)

    def _content(self, experiment: Experiment, system: str, channel: Channel) -> str:
        if channel.file is None:
            return ""
        found = survey_of(self.base, system, channel)
        if found.trials < (trials := max(map(experiment.trials_at, experiment.levels()))):
            raise FairstreamError(
                f"{channel.file} has {found.trials:,} channels, fewer than the {trials:,} of "
                "`trials`"
            )
        if channel.further_files():
            read_files(self.base, system, channel, range(trials - 1, trials))
        return found.content

    def digest_of(self, files: set[Path], methods: list[Method]) -> str:
        names = sorted(map(self.versions.name_of, files))
        family = [member for method in methods for member in method.family()]
        if all(member.is_built_in for member in family):
            return self.versions.add(names)
        specified = [each for method in methods for each in members(self._specification(method))]
        users = UsersCode(
            methods=sorted({each["name"] for each in specified if ".py:" in each["name"]}),
            run=self.run if any(member.is_in_memory for member in family) else "",
            given=names,
            texts=sorted({text for each in family for text in _texts([*each.settings.values()])}),
        )
        return self.versions.add(names, users)

    def _specification(self, method: Method) -> dict[str, Any]:
        return self.methods[STUDY_KEYS.get(method.role, method.role)][str(method)]["specification"]

    def _code_of_cell(self, algorithm: Method) -> str:
        return self.digest_of(code.of_cell(algorithm), [algorithm])

    def _parts_of(self, name: str) -> tuple[Part, ...]:
        @cache
        def code_of(*methods: Method, counts_bits: bool) -> str:
            return self.digest_of(code.of_part(methods, counts_bits), list(methods))

        return tuple(evaluations(self.study.experiments[name], code_of))

    def _point(
        self, name: str, source: Source, algorithm: Chosen, stop: str, level: tuple[float, float]
    ) -> Point:
        experiment: Experiment = self.study.experiments[name]
        ber, own_stop, cap = experiment.ber, NO_STOP, 1
        if algorithm.method.iterates:
            own_stop, ending = stop, Stop.parse(stop)
            cap = max(int(ending.value), 1) if ending.kind == "iter" else experiment.max_iterations
        setting = Setting.checked(source.shape, level[1], experiment.budget_db, experiment.weights)
        cell = Cell(
            source=source,
            snr_db=setting.snr_db,
            budget_db=setting.budget_db,
            weights=setting.user_weights,
            algorithm=str(algorithm),
            stop=own_stop,
            max_iterations=cap,
            cost=algorithm.method.cost,
            steps=algorithm.method.steps,
            code=self._cell_code(algorithm.method),
        )
        parts = self._parts(name)
        if keeps_designs(experiment, cell, algorithm.method):
            parts = DESIGN, *parts
        return Point(
            experiment=name,
            cell=cell,
            stop=stop,
            power_dbm=level[0] if experiment.power_dbm else None,
            rules=tuple(map(str, experiment.fairness)),
            parts=parts,
            trials=experiment.trials_at(level[0]),
            shard_trials=experiment.shard_trials or default_shard_trials(cell),
            min_errors=ber.min_errors if ber else None,
            precision=tuple(sorted((experiment.precision or {}).items())),
            save_inputs=experiment.save_inputs,
        )

    def _counted(self, point: Point) -> Point:
        """Where a point may end early, only the shards up to the first review are certain."""
        certain = point.trial_counts[0]
        self.files += math.ceil(certain / point.shard_trials)
        inputs = certain // point.cell.source.block if point.save_inputs else 0
        if self.files + inputs > _MOST_FILES:
            raise FairstreamError(
                f"{self.study.place('experiments', point.experiment, 'trials')}: the study needs "
                f"over {_MOST_FILES:,} files. Raise shard_trials, or set save_inputs: false."
            )
        return point
