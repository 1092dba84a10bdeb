"""From a study file to a plan. Whatever can be refused before a job starts is refused here."""

import os
import sys
from collections.abc import Iterator
from functools import cache
from itertools import product
from pathlib import Path

from fairstream import catalogue
from fairstream.beamforming.alignment import MOST_JACOBIAN_ENTRIES, is_proper, jacobian_entries
from fairstream.beamforming.beamform import loop_of
from fairstream.beamforming.feasibility import feasible
from fairstream.beamforming.stop import Stop
from fairstream.channels.channel import Channel
from fairstream.errors import FairstreamError, located
from fairstream.fairness.equalize import Rule
from fairstream.model.system import System
from fairstream.planning import code
from fairstream.planning.channel_files import file_warnings, survey_of, surveys
from fairstream.planning.cost import default_shard_trials
from fairstream.planning.plan import Plan, Point
from fairstream.simulation.cell import Cell, Source
from fairstream.storage import folder as results_folder
from fairstream.study.model import Experiment, Study, read_study

_MOST_FILES = 10**6


def make_plan(path: Path) -> Plan:
    study, base = read_study(path), path.absolute().parent.resolve()
    folder = catalogue.beside(base, study.results or f"results/{path.stem}")
    results_folder.check(folder)
    surveys.cache_clear()  # a file may have changed since an earlier plan
    planner = _Planner(study, base)
    return Plan(
        folder=folder,
        study_folder=os.path.relpath(base, folder),
        name=path.stem,
        study=study.model_dump(mode="json", exclude_none=True),
        points=[point for name in study.experiments for point in planner.points(name)],
        code={"tables": code.of_tables(), "report": code.of_report()},
    )


def print_warnings(plan: Plan) -> None:
    """What a user should know, although the study can run."""
    for warning in file_warnings(plan):
        print(f"fairstream: warning: {warning}", file=sys.stderr)
    pairs = {(point.cell.source.shape, point.cell.algorithm): None for point in plan.points}
    for system, algorithm in pairs:
        if (
            not catalogue.is_plugin(algorithm)
            and hasattr(catalogue.module(catalogue.ALGORITHMS, algorithm), "ALIGNS")
            and _known_infeasible(system)
        ):
            warning = f"alignment is infeasible on {system}, so {algorithm} will leave interference"
            print(f"fairstream: warning: {warning}", file=sys.stderr)


def _known_infeasible(system: System) -> bool:
    is_quick = jacobian_entries(system) <= MOST_JACOBIAN_ENTRIES // 16
    return not is_proper(system) or (is_quick and not feasible(system))


class _Planner:
    def __init__(self, study: Study, base: Path) -> None:
        self.study, self.base, self.files = study, base, 0
        self.inputs_code = code.of_inputs()
        self.shard_code = cache(code.of_shard)

    def points(self, name: str) -> Iterator[Point]:
        experiment = self.study.experiments[name]
        self._check_methods(name, experiment)
        for system, channel in product(experiment.system, experiment.channels()):
            with located(self.study.place("experiments", name, "channel")):
                content = self._content(experiment, system, channel)
            for starts in experiment.starts:
                source = Source(
                    seed=self.study.seed,
                    system=system,
                    channel=channel,
                    starts=starts,
                    content=content,
                    code=self.inputs_code,
                )
                for keys in product(experiment.algorithm, experiment.stop, experiment.snr_db):
                    yield self._counted(self._point(name, experiment, source, *keys))

    def _check_methods(self, name: str, experiment: Experiment) -> None:
        for key, load in ("algorithm", loop_of), ("fairness", Rule):
            with located(self.study.place("experiments", name, key)):
                for method, system in product(getattr(experiment, key), experiment.system):
                    load(catalogue.found(self.base, method), System.parse(system))

    def _content(self, experiment: Experiment, system: str, channel: Channel) -> str:
        if channel.file is None:
            return ""
        survey = survey_of(self.base, system, channel)
        if survey.trials < (trials := max(map(experiment.trials_at, experiment.snr_db))):
            raise FairstreamError(
                f"{channel.file} has {survey.trials:,} channels, fewer than the {trials:,} of "
                "`trials`"
            )
        return survey.content

    def _point(
        self,
        name: str,
        experiment: Experiment,
        source: Source,
        algorithm: str,
        stop: str,
        snr_db: float,
    ) -> Point:
        ber, rules, ending = experiment.ber, tuple(sorted(experiment.fairness)), Stop.parse(stop)
        cap = max(int(ending.value), 1) if ending.kind == "iter" else experiment.max_iterations
        cell = Cell(
            source=source,
            snr_db=float(snr_db),
            algorithm=algorithm,
            stop=stop,
            max_iterations=cap,
            rules=rules,
            modulations=tuple(sorted(ber.modulation)) if ber else (),
            detectors=tuple(sorted(ber.detector)) if ber else (),
            interference=tuple(sorted(ber.interference)) if ber else (),
            symbols=ber.symbols if ber else 0,
            trace=experiment.trace,
            save_trials=experiment.save_trials,
            code=self.shard_code(self.base, algorithm, rules, ber is not None),
        )
        return Point(
            experiment=name,
            cell=cell,
            rules=tuple(experiment.fairness),
            trials=experiment.trials_at(snr_db),
            shard_trials=experiment.shard_trials
            or default_shard_trials(source.shape, algorithm, stop, source.starts),
            min_errors=ber.min_errors if ber else None,
            save_inputs=experiment.save_inputs,
        )

    def _counted(self, point: Point) -> Point:
        """Under `min_errors`, only the shards up to the first look are certain."""
        certain = point.looks[0]
        self.files += -(-certain // point.shard_trials)
        if self.files + point.save_inputs * certain // point.cell.source.block > _MOST_FILES:
            raise FairstreamError(
                f"{self.study.place('experiments', point.experiment, 'trials')}: the study needs "
                f"over {_MOST_FILES:,} jobs. Raise shard_trials, or set save_inputs: false."
            )
        return point
