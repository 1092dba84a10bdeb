"""Make one shard: beamform, equalize, measure and detect, a block of trials at a time."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path

import numpy as np

from fairstream.engine.checks import Checks, require_same_inputs
from fairstream.engine.evaluation import Evaluation, Found, Trace
from fairstream.engine.identity import (
    DESIGN,
    Cell,
    Part,
    Shard,
    Source,
    file_name,
    parse_file_name,
    pieces,
)
from fairstream.engine.plan import Plan
from fairstream.engine.timing import WarmUp, timed
from fairstream.errors import FairstreamError
from fairstream.methods import check
from fairstream.methods.inputs import METHODS, Block, Inputs, draw_inputs
from fairstream.methods.solve import apply_rule, best_start, run_from
from fairstream.methods.stops import ONCE
from fairstream.model.design import Design, taken
from fairstream.model.problem import Draw
from fairstream.storage import shards
from fairstream.storage.inputs import WHY_INPUTS_DIFFER, Fingerprint, read_inputs, write_inputs
from fairstream.storage.moments import Moments
from fairstream.storage.shards import read_designs, write_designs

Totals = dict[Part, dict[str, Moments]]


def drawn(plan: Plan, source: Source, trials: range, results: Path | None = None) -> Inputs:
    """In the folder `results`, a job may keep a channel file's values for the others."""
    measured = None
    if source.channel.file is not None:
        from fairstream.storage.channel_files.planned import read_files

        measured = read_files(
            plan.base, source.system, source.channel, trials, source.content, results
        )
    draw = Draw(source.shape, source.seed, trials.start, len(trials))
    return draw_inputs(draw, source.channel, source.starts, plan.loaded, measured)


def drawn_and_checked(plan: Plan, source: Source, trials: range, results: Path | None) -> Inputs:
    inputs = drawn(plan, source, trials, results)
    methods = source.channel.method_keys().items()
    if users := [method for key, method in methods if plan.is_users(METHODS[key][0], method)]:
        require_same_inputs(users, inputs, trials, partial(drawn, plan, source, results=results))
    return inputs


def inputs_of(plan: Plan, source: Source, trials: range, files: list[str]) -> Inputs:
    """From those of the files that hold them, or else drawn."""
    held = ((plan.folder / name, parse_file_name(name)[1]) for name in files)
    paths = [path for path, part in held if part.start < trials.stop and trials.start < part.stop]
    if paths:
        return read_inputs(paths, trials)
    return drawn_and_checked(plan, source, trials, plan.folder)


def save_inputs(plan: Plan, source: Source, trials: range, sign_off: Callable[[], object]) -> None:
    """If `sign_off` raises, they are not kept."""
    inputs, name = drawn_and_checked(plan, source, trials, plan.folder), file_name(source, trials)
    sign_off()
    described = {"seed": source.seed, "system": source.system, "channel": str(source.channel)}
    write_inputs(plan.folder / name, inputs, trials, name=name, **described)


class Simulation:
    """What the shards of one job share: the methods, loaded, and the latest inputs."""

    def __init__(self, plan: Plan, *, saves: bool = True) -> None:
        self._checks = Checks(plan.folder if saves else None)
        self.plan, self.method, self._warm_up = plan, plan.loaded, WarmUp()
        self._inputs = lru_cache(maxsize=4)(self._read_inputs)

    def load(self, shard: Shard) -> None:
        """Ahead of the work, so that whatever global state a file sets holds for all of it."""
        if self.plan.needs_channel_model(shard):
            shard.cell.source.channel.methods(self.method)
        self.method("algorithm", shard.cell.algorithm)
        for part in shard.parts:
            for role, method in ("rule", part.rule), ("metric", part.metric):
                if method:
                    self.method(role, method)

    def block(self, cell: Cell, inputs: Inputs, trials: range) -> Block:
        source = cell.source
        return Block(inputs, trials, cell.setting, source.seed, source.channel, self.method)

    def design(self, cell: Cell, block: Block) -> tuple[Design, np.ndarray]:
        """The design, which sees only the estimate, and the start that gave it."""
        algorithm = self.method("algorithm", cell.algorithm)
        return best_start(algorithm, block.seen, block.U0, cell.ending)

    def totals(self, cell: Cell, parts: tuple[Part, ...], trials: range) -> Totals:
        """Of a few trials, without reading or writing a file of the results."""
        block = self.block(cell, drawn_and_checked(self.plan, cell.source, trials, None), trials)
        design, _ = self.design(cell, block)
        self._check_design(cell, block, design)
        untimed = {"design_seconds": Moments.one(np.nan)}
        return {
            part: found.moments | untimed for part, found in self._evaluate(parts, block, design)
        }

    def run(self, shard: Shard, sign_off: Callable[[], dict]) -> None:
        """`sign_off` gives facts to record. If it raises, the shard is not kept."""
        cell, folder, began = shard.cell, self.plan.folder, time.process_time()
        totals: Totals = {part: {} for part in shard.parts}
        fingerprint, beamforming = Fingerprint(), 0.0
        self.load(shard)
        with ExitStack() as stack:
            kept = shard.designs and stack.enter_context(shards.reading(folder, shard.designs))
            described = {part.name: part.to_json() for part in shard.parts}
            file = stack.enter_context(shards.writing(folder, shard.name, described))
            for trials in pieces(shard.trials, max(cell.source.block, 8)):
                block, of_block = self._block_of(shard, trials)
                fingerprint += of_block
                if kept:
                    first = trials.start - shard.trials.start
                    rows = slice(first, first + len(trials))
                    design, starts = read_designs(kept, cell.setting, rows)
                else:
                    (design, starts), seconds = self._timed_design(cell, block)
                    beamforming += seconds
                    self._check_design(cell, block, design)
                if DESIGN in shard.parts:
                    write_designs(file, design, starts)
                self._warm_rules(shard.parts, block, design)
                for part, found in self._evaluate(shard.parts, block, design):
                    totals[part] = shards.added(totals[part], found.moments)
                    if part.save_trials:
                        file.append(part.name, found.rows())
                for part, values in self._traces(shard, block, design, starts):
                    file.append(part.name, values)

            cost = {"design_seconds": Moments.one(beamforming)}
            if kept:
                cost = kept.moments(DESIGN.name)
                if not fingerprint.agrees_with(Fingerprint.stored(kept.facts, len(shard.trials))):
                    raise FairstreamError(
                        f"the saved designs were made for other channels. {WHY_INPUTS_DIFFER}"
                    )
            for part, moments in totals.items():
                is_timed = part.kind in ("design", "measures")
                file.keep_moments(part.name, moments | cost if is_timed else moments)
            file.facts.update(
                sign_off() | fingerprint.facts(),
                seconds=time.process_time() - began,
                beamforming_seconds=beamforming,
            )

    def _block_of(self, shard: Shard, trials: range) -> tuple[Block, Fingerprint]:
        inputs, fingerprint = self._inputs(shard.cell.source, shard.trials, trials)
        return self.block(shard.cell, inputs, trials), fingerprint

    def _read_inputs(
        self, source: Source, whole: range, trials: range
    ) -> tuple[Inputs, Fingerprint]:
        inputs = inputs_of(self.plan, source, trials, self.plan.input_files(source, whole))
        return inputs, Fingerprint.of(inputs, trials)

    def _timed_design(self, cell: Cell, block: Block) -> tuple[tuple[Design, np.ndarray], float]:
        def two_iterations(some: slice) -> None:
            stop = replace(cell.ending, cap=2)
            best_start(algorithm, block.seen.part(some), block.U0[:1, some], stop)

        algorithm = self.method("algorithm", cell.algorithm)
        self._warm_up(algorithm, cell.setting.system, len(block.trials), two_iterations)
        return timed(algorithm, self.design, cell, block)

    def _check_design(self, cell: Cell, block: Block, design: Design) -> None:
        if self.plan.is_users("algorithm", cell.algorithm):
            sample = check.Sample(block.seen, cell.ending, starts=block.U0)
            found = check.comparable(block.seen, design)
            self._checks.require(self.method("algorithm", cell.algorithm), cell.code, sample, found)

    def _warm_rules(self, parts: tuple[Part, ...], block: Block, design: Design) -> None:
        for part in parts:
            if part.kind == "measures":
                rule = self.method("rule", str(part.rule))
                self._warm_up(
                    rule,
                    design.system,
                    len(block.trials),
                    lambda some: apply_rule(rule, block.seen.part(some), taken(design, some)),
                )

    def _evaluate(
        self, parts: tuple[Part, ...], block: Block, design: Design
    ) -> Iterator[tuple[Part, Found]]:
        for rule, group in _by_rule(parts, "measures", "metric", "curve").items():
            evaluation = Evaluation(self.method("rule", str(rule)), block, design)
            if self.plan.is_users("rule", str(rule)):
                sample = check.Sample(block.seen, ONCE, design)
                found = check.comparable(block.seen, evaluation.design)
                self._checks.require(evaluation.rule, str(group[0].code), sample, found)
            for part in group:
                if part.curve:
                    detector = self.method("detector", part.curve.detector)
                    yield part, evaluation.curve(part.curve, detector, part.symbols)
                elif part.metric:
                    metric = self.method("metric", part.metric)
                    values = evaluation.values_of(metric)
                    if not metric.is_built_in:
                        sample = check.Sample(block.true, ONCE, evaluation.design)
                        found = check.by_trial([values])
                        self._checks.require(metric, str(part.code), sample, found)
                    yield part, evaluation.metric(values)
                else:
                    yield part, evaluation.measures()

    def _traces(
        self, shard: Shard, block: Block, design: Design, starts: np.ndarray
    ) -> Iterator[tuple[Part, np.ndarray]]:
        """Run the traced trials again under an observer. A metric's part has one column."""
        cell = shard.cell
        for rule, group in _by_rule(shard.parts, "trace").items():
            method = self.method("rule", rule) if rule else self.method("algorithm", cell.algorithm)
            of_metrics = [part for part in group if part.metric]
            metrics = [self.method("metric", str(part.metric)) for part in of_metrics]
            traced = max(part.traced for part in group) - block.trials.start
            found, in_batches = [], method.runner.observes_batches and not method.alone
            for some in _together(starts[: max(traced, 0)], in_batches):
                seen, trace = block.seen.part(some), Trace(block.true.part(some), metrics)
                if not rule:
                    start = int(starts[some[0]])
                    run_from(method, seen, block.U0[start, some], start, cell.ending, trace.observe)
                if not rule or trace.follow(method, seen, taken(design, some)):
                    found.append(trace.rows())
            if not found:
                continue
            rows = np.concatenate(found)
            rows = rows[np.argsort(rows[:, 0], kind="stable")]
            width = rows.shape[1] - len(metrics)
            for part in group:
                columns = width + of_metrics.index(part) if part.metric else slice(width)
                yield part, rows[rows[:, 0] < part.traced, columns]


def _by_rule(parts: tuple[Part, ...], *kinds: str) -> dict[str | None, list[Part]]:
    groups: dict[str | None, list[Part]] = {}
    for part in parts:
        if part.kind in kinds:
            groups.setdefault(part.rule, []).append(part)
    return groups


def _together(starts: np.ndarray, in_batches: bool) -> list[np.ndarray]:
    """The positions that can be traced at once: one each, or all that have the same start."""
    if not in_batches:
        return list(np.arange(len(starts))[:, None])
    return [np.flatnonzero(starts == start) for start in np.unique(starts)]
