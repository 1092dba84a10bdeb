"""From a study to a plan. Whatever can be refused before a job starts is refused here."""

import inspect
import json
import math
import os
import secrets
import sys
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cache, partial
from itertools import product
from pathlib import Path
from typing import Any

from fairstream.channels.files.load import Extent, open_precoders
from fairstream.channels.keys import Channel
from fairstream.engine import code
from fairstream.engine.advice import CORRELATED, survey_of, surveys, warnings_of
from fairstream.engine.cost import default_shard_trials, step_work
from fairstream.engine.identity import Cell, Source
from fairstream.engine.origin import repository
from fairstream.engine.part import KINDS, Part, class_of
from fairstream.engine.parts.design import DESIGN
from fairstream.engine.plan import Plan, Point, study_key
from fairstream.engine.probe import Isolate, with_records
from fairstream.engine.versions import UsersCode, Versions
from fairstream.errors import WARNING, FairstreamError
from fairstream.model.problem import Draw
from fairstream.model.setting import Setting
from fairstream.model.system import System
from fairstream.plugins import objects
from fairstream.plugins.catalogue import members, resolve, specification
from fairstream.plugins.record import Method
from fairstream.plugins.spec import plain_value, spell_value
from fairstream.processes import in_child
from fairstream.solvers.stops import NO_STOP, Stop
from fairstream.solvers.user_forms import column_of
from fairstream.storage import folder as results_folder
from fairstream.storage import schema
from fairstream.storage.columns import REPLACEABLE
from fairstream.storage.measured import ChannelFiles
from fairstream.study.experiment import Experiment
from fairstream.study.fields import Chosen, Refusal, refusing_at
from fairstream.study.model import Study, folder_of, read_study
from fairstream.values import beside


def keeps_designs(experiment: Experiment, cell: Cell, algorithm: Method) -> bool:
    if experiment.save_designs is not None:
        return experiment.save_designs
    is_costly = cell.ending.kind != "iter" or cell.source.starts > 1 or algorithm.is_users
    return is_costly and experiment.save_trials


_MOST_FILES = 10**6


def make_plan(
    study: Path | Mapping[str, Any],
    config: dict[str, Any] | None = None,
    isolate: Isolate = in_child,
) -> Plan:
    """The plan, after its warnings. Planning runs the user's files, which `isolate` keeps away."""
    return with_records(make_draft(study, config, isolate), isolate)


def make_draft(
    study: Path | Mapping[str, Any], config: dict[str, Any] | None, isolate: Isolate | None
) -> Plan:
    """Its names do not yet count what users' code reads. `config` is as `--config`."""
    if isolate:
        record, folder, warnings, sent = isolate(partial(_drafted, study, config, by_value=True))
        objects.kept.update(objects.unpickled(sent, "a method of the study") if sent else {})
    else:
        record, folder, warnings, _ = _drafted(study, config, by_value=False)
    for warning in warnings:
        print(f"{WARNING}{warning}", file=sys.stderr)
    return Plan.from_json(json.loads(record), folder)


def _drafted(
    study: Path | Mapping[str, Any], config: dict[str, Any] | None, by_value: bool
) -> tuple[str, Path, list[str], bytes]:
    """As plain data, and with the methods that were given as objects."""
    plan = _draft(study, config)
    methods = {token: objects.kept[token] for token in plan.object_tokens}
    sent = objects.pickled(methods, "a method of the study") if by_value and methods else b""
    return json.dumps(plan.to_json()), plan.folder, warnings_of(plan), sent


def _draft(given: Path | Mapping[str, Any], config: dict[str, Any] | None = None) -> Plan:
    study, base = read_study(given, config), folder_of(given)
    path = Path("study") if isinstance(given, Mapping) else given
    folder = beside(base, study.results or f"results/{path.stem}")
    results_folder.check(folder)
    surveys.cache_clear()  # a file may have changed since an earlier plan
    code.forget()
    planner = _Planner(study, Versions(base, folder, os.path.relpath(Path.cwd(), base)))
    points = [point for name in study.experiments for point in planner.points(name)]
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
        "given": sorted(method.arguments),  # the parameters that its key lists
        "column": column_of(method),
        "meaning": inspect.cleandoc(method.function.__doc__ or ""),
        "iterates": method.iterates,
        "aligns": method.aligns,
        "best": method.best,
        "is_by_user": method.is_by_user,
        "ties_samples": any(getattr(x.solver, "ties_samples", False) for x in method.family()),
        "has_effective": bool(getattr(method.solver, "effective", None)),
        "is_users": method.is_users,
        "specification": specification(method),
    }


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield str(value)
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _texts(item)


def _require_same_samples(experiment: Experiment, system: System, extent: Extent) -> None:
    """Precoders in a row for all of a file's channels are out of step with some of its samples."""
    methods = [method for each in experiment.algorithm for method in each.method.family()]
    for method, link in product(methods, experiment.link):
        if method.name == "from_file" and method.is_built_in:
            values = {key: value for key, value in method.values.items() if key != "unit"}
            if open_precoders(system=system.on(link), **values).extent == (extent.channels, 1):
                raise Refusal(
                    f"{method.settings['path']} has precoders for all {extent.samples:,} samples "
                    "of each trial in one axis. Give it the axes `trial sample`, or use them all.",
                    "samples",
                )


class _Planner:
    def __init__(self, study: Study, versions: Versions) -> None:
        self.study, self.base, self.files, self.versions = study, versions.base, 0, versions
        self.methods: dict[str, dict[str, Any]] = {}
        self.systems = sorted({x for each in study.experiments.values() for x in each.system})
        self.links = sorted({x for each in study.experiments.values() for x in each.link})
        self.run = secrets.token_hex(8)
        self._noted: dict[tuple[str, str], Method] = {}
        self._part_code = cache(self._code_of_part)
        self._note(resolve("rule", "none"))  # an algorithm's trace stands under it
        self._cell_code, self._parts = cache(self._code_of_cell), cache(self._parts_of)
        for experiment in study.experiments.values():
            detectors = experiment.ber.detector if experiment.ber else []
            lists = experiment.algorithm, experiment.fairness, experiment.metrics, detectors
            methods = [chosen.method for each in lists for chosen in each]
            methods += [x for channel in experiment.channels() for x in channel.methods().values()]
            for method in methods:
                self._note(method)
        self._name_columns()

    def points(self, name: str) -> Iterator[Point]:
        experiment = self.study.experiments[name]
        for system, channel in product(experiment.system, experiment.channels()):
            try:
                sampling = self._sampling(experiment, system, channel)
            except Refusal as error:
                place = self.study.place("experiments", name, *error.keys)
                raise FairstreamError(f"{place}: {error}") from None
            methods = channel.methods()
            files = code.of_inputs(methods.values())
            files |= {self.base / Path(x).expanduser() for x in channel.further_files()}
            code_digest = self.digest_of(files, list(methods.values()))
            for starts in experiment.starts:
                source = Source(
                    seed=self.study.seed,
                    system=system,
                    channel=channel,
                    starts=starts,
                    code=code_digest,
                    **sampling,
                )
                for keys in product(
                    experiment.link,
                    experiment.weights or [[1.0] * source.shape.K],
                    experiment.algorithm,
                    experiment.stop,
                    experiment.levels().items(),
                ):
                    yield self._counted(self._point(name, source, *keys))

    def _name_columns(self) -> None:
        """SQL ignores case, so columns may not differ in that alone."""
        tables = schema.tables(
            list(map(System.parse, self.systems)), self.methods | {"metrics": {}}
        )
        names: dict[str, str] = {}
        for column in (name for table in tables.values() for name in table):
            if (other := names.setdefault(column.lower(), column)) != column:
                raise FairstreamError(
                    f"{self.study.place('experiments')}: two parameters would give the columns "
                    f"{other} and {column}, which SQL cannot tell apart. Rename one of them."
                )
        # A metric may take a column's place only in all rows, or the column would mean two things.
        experiments = self.study.experiments.values()
        everywhere = set.intersection(
            *({column_of(x.method) for x in each.metrics} for each in experiments)
        )
        free = {name + end for name in everywhere.intersection(REPLACEABLE) for end in ("", "_se")}
        owners = dict.fromkeys(names.keys() - free, "a column")
        for name, experiment in self.study.experiments.items():
            for metric in experiment.metrics:
                for column in (column_of(metric.method) + end for end in ("", "_se", "_trials")):
                    if (owner := owners.setdefault(column.lower(), metric)) != metric:
                        raise FairstreamError(
                            f"{self.study.place('experiments', name, 'metrics', *metric.at)}: "
                            f"{metric} would share the name {column} with {owner}. Rename it."
                        )
        for metric in self.methods.get("metrics", {}).values():
            wanted = (f"{start}_{metric['column']}" for start in schema.OVER_USERS)
            metric["over_users"] = [name for name in wanted if name.lower() not in owners]

    def _note(self, method: Method) -> None:
        if (method.role, str(method)) not in self._noted:
            self._noted[method.role, str(method)] = method
            self.methods.setdefault(study_key(method.role), {})[str(method)] = described(method)

    def _sampling(self, experiment: Experiment, system: str, channel: Channel) -> dict[str, Any]:
        """The fields of a source that a channel file can bear on."""
        if channel.file is None:
            return {"content": "", "samples": experiment.samples or 1}
        with refusing_at("channel"):
            found, trials = survey_of(self.base, system, channel), experiment.most_trials
            extent, samples = found.extent, experiment.samples or found.extent.samples
        experiment.require_samples(System.parse(system), channel, samples)
        with refusing_at("channel"):
            files = ChannelFiles(self.base, system, channel, samples, surveyed=extent)
            files.require(trials)
            if channel.further_files():
                files.read(Draw(System.parse(system), 0, trials - 1, 1, samples))
        if extent.samples > samples:
            _require_same_samples(experiment, System.parse(system), extent)
        is_correlated = found.succession.is_correlated(max(extent.samples, samples))
        if is_correlated and experiment.precision:
            raise Refusal(f"precision needs independent trials. {CORRELATED}", "precision")
        fields = {"content": found.content, "samples": samples, "extent": tuple(extent)}
        return fields | {"is_correlated": is_correlated}

    def digest_of(self, files: set[Path], methods: list[Method]) -> str:
        names = sorted(map(self.versions.name_of, files))
        family = [member for method in methods for member in method.family()]
        if not any(method.is_users for method in methods):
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
        return self.methods[study_key(method.role)][str(method)]["specification"]

    def _code_of_cell(self, algorithm: Method) -> str:
        return self.digest_of(code.of_cell(algorithm), [algorithm])

    def _parts_of(self, name: str) -> tuple[Part, ...]:
        experiment, kinds = self.study.experiments[name], map(class_of, KINDS)
        wanted = (part for kind in kinds for part in kind.wanted_by(experiment, self.methods))
        return tuple(map(self._with_code, wanted))

    def _with_code(self, part: Part) -> Part:
        methods = tuple(self._noted[role, key] for role, key in part.methods.items())
        cost = {
            f"{system} {link}": step_work(methods[-1], System.parse(system).on(link))
            for system, link in product(self.systems if methods else [], self.links)
        }
        return replace(part, code=self._part_code(part.__module__, methods), cost=cost)

    def _code_of_part(self, module: str, methods: tuple[Method, ...]) -> str:
        return self.digest_of(code.of_part(module, methods), list(methods))

    def _point(
        self,
        name: str,
        source: Source,
        link: str,
        weights: list[float],
        algorithm: Chosen,
        stop: str,
        level: tuple[float, float],
    ) -> Point:
        experiment: Experiment = self.study.experiments[name]
        ber, own_stop, cap = experiment.ber, NO_STOP, 1
        if algorithm.method.iterates:
            own_stop, ending = stop, Stop.parse(stop)
            cap = max(int(ending.value), 1) if ending.kind == "iter" else experiment.max_iterations
        setting = Setting.checked(source.shape.on(link), level[1], experiment.budget_db, weights)
        methods = algorithm.method, *source.channel.methods().values()
        needs_noise = any(method.needs_noise(source.shape) for method in methods)
        cell = Cell(
            source=source,
            snr_db=setting.snr_db,
            link=link,
            budget_db=setting.budget_db,
            weights=setting.user_weights,
            noise_dbm=experiment.noise_dbm if needs_noise else None,
            algorithm=str(algorithm),
            stop=own_stop,
            max_iterations=cap,
            cost=step_work(algorithm.method, setting.system),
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
