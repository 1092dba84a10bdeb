"""Make one shard: beamform, equalize, measure and detect, a block of trials at a time."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from functools import lru_cache
from itertools import groupby

import numpy as np

from fairstream import checks
from fairstream.channels.drop import draw_drop
from fairstream.channels.inputs import Block, Inputs
from fairstream.channels.keys import METHODS
from fairstream.engine.checks import Checks, arrays_of, require_same_inputs
from fairstream.engine.evaluation import Batch
from fairstream.engine.identity import Cell, Source, file_name, parse_file_name, pieces
from fairstream.engine.part import Part, Shard, Sums
from fairstream.engine.parts.design import DESIGN
from fairstream.engine.plan import Plan
from fairstream.engine.timing import WarmUp, timed
from fairstream.errors import FairstreamError
from fairstream.model.design import Design
from fairstream.solvers.solve import best_start
from fairstream.storage import shards
from fairstream.storage.inputs import WHY_INPUTS_DIFFER, Fingerprint, read_inputs, write_inputs
from fairstream.storage.moments import Moments
from fairstream.storage.shards import read_designs
from fairstream.values import digest

Totals = dict[Part, Sums]
_DESIGN_SECONDS = "design_seconds"  # among the sums of every part
_KEPT_BYTES = 2**24  # the inputs of larger trials are not kept for later shards


def drawn_and_checked(plan: Plan, source: Source, trials: range, saves: bool) -> Inputs:
    channels = plan.channels(source, saves)
    inputs, methods = channels.inputs(trials), source.channel.method_keys()
    methods.pop("estimator", None)  # it runs later
    users = {key: x for key, x in methods.items() if plan.is_users(METHODS[key][0], x)}

    def all_arrays(some: range) -> list[np.ndarray]:
        return arrays_of(channels.inputs(some), len(some))

    def of_drops(some: range) -> list[np.ndarray]:
        drop = draw_drop(source.channel, channels.draw(some).drops(), channels.load)
        angles = [] if drop.angle_deg is None else [drop.angle_deg]
        return checks.by_trial([*angles, *drop.side.values()], len(some))

    if "model" in users:
        require_same_inputs([*users.values()], arrays_of(inputs, len(trials)), trials, all_arrays)
    elif users:  # the fading is ours, and can take far longer
        require_same_inputs([*users.values()], of_drops(trials), trials, of_drops)
    return inputs


def inputs_of(plan: Plan, source: Source, trials: range, files: list[str]) -> Inputs:
    """From those of the files that hold them, or else drawn."""
    held = ((plan.folder / name, parse_file_name(name)[1]) for name in files)
    paths = [path for path, part in held if part.start < trials.stop and trials.start < part.stop]
    if paths:
        return read_inputs(paths, trials)
    return drawn_and_checked(plan, source, trials, saves=True)


def save_inputs(plan: Plan, source: Source, trials: range, sign_off: Callable[[], object]) -> None:
    """If `sign_off` raises, they are not kept."""
    inputs, name = drawn_and_checked(plan, source, trials, saves=True), file_name(source, trials)
    sign_off()
    described = {"seed": source.seed, "system": source.system, "channel": str(source.channel)}
    write_inputs(plan.folder / name, inputs, trials, name=name, **described)


class Simulation:
    """What the shards of one job share: the methods, loaded, and the latest inputs."""

    def __init__(self, plan: Plan, *, saves: bool = True) -> None:
        self.plan, self.method, self._warm_up = plan, plan.loaded, WarmUp()
        self._checks = Checks(plan.folder if saves else None, digest(sorted(plan.versions.users)))
        self._inputs = lru_cache(maxsize=4)(self._read_inputs)
        self._latest: tuple[tuple, Block, Fingerprint] | None = None

    def block(self, cell: Cell, inputs: Inputs, trials: range) -> Block:
        return self.plan.channels(cell.source).block(inputs, trials, cell.setting)

    def design(self, cell: Cell, block: Block) -> tuple[Design, np.ndarray]:
        """The design, which sees only the estimate, and the start that gave it."""
        algorithm = self.method("algorithm", cell.algorithm)
        return best_start(algorithm, block.seen, block.U0, cell.ending)

    def totals(self, cell: Cell, parts: tuple[Part, ...], trials: range) -> Totals:
        """Of a few trials, without reading or writing a file of the results."""
        block = self.block(cell, drawn_and_checked(self.plan, cell.source, trials, False), trials)
        design, starts, seconds = self._timed_design(cell, block)
        found = self._evaluate(parts, cell, block, design, starts, None)
        return {part: sums | {_DESIGN_SECONDS: Moments.one(seconds)} for part, sums in found}

    def run(self, shard: Shard, sign_off: Callable[[], dict]) -> None:
        """`sign_off` gives facts to record. If it raises, the shard is not kept."""
        cell, folder, began = shard.cell, self.plan.folder, time.process_time()
        totals: Totals = {part: {} for part in shard.parts}
        fingerprint, beamforming = Fingerprint(), 0.0
        self._load(shard)
        with ExitStack() as stack:
            kept = shard.designs and stack.enter_context(shards.reading(folder, shard.designs))
            described = {part.name: part.to_json() for part in shard.parts}
            file = stack.enter_context(shards.writing(folder, shard.name, described))
            for trials in pieces(shard.trials, cell.source.batch):
                block, of_block = self._block_of(shard, trials)
                fingerprint += of_block
                if kept:
                    first = (trials.start - shard.trials.start) * cell.source.samples
                    rows = slice(first, first + len(block.true.trials))
                    design, starts = read_designs(kept, cell.setting, rows)
                else:
                    design, starts, seconds = self._timed_design(cell, block)
                    beamforming += seconds
                for part, sums in self._evaluate(shard.parts, cell, block, design, starts, file):
                    totals[part] = shards.added(totals[part], sums)
                del block  # before the next one takes its memory

            cost = {_DESIGN_SECONDS: Moments.one(beamforming)}
            if kept:
                cost = kept.moments(DESIGN.name)
                if not fingerprint.agrees_with(Fingerprint.stored(kept.facts, len(shard.trials))):
                    raise FairstreamError(
                        f"the saved designs were made for other channels. {WHY_INPUTS_DIFFER}"
                    )
            for part, sums in totals.items():
                file.keep_moments(part.name, sums | cost)
            file.facts.update(
                sign_off() | fingerprint.facts(),
                seconds=time.process_time() - began,
                beamforming_seconds=beamforming,
            )

    def _load(self, shard: Shard) -> None:
        """Ahead of the work, so that whatever global state a file sets holds for all of it."""
        if self.plan.needs_channel_model(shard):
            shard.cell.source.channel.methods(self.method)
        self.method("algorithm", shard.cell.algorithm)
        for part in shard.parts:
            for role, key in part.methods.items():
                self.method(role, key)

    def _block_of(self, shard: Shard, trials: range) -> tuple[Block, Fingerprint]:
        """The latest is kept, so that the next algorithm need not estimate the channels again."""
        cell = shard.cell
        if not self._latest or self._latest[0] != (cell.source, cell.setting, trials):
            self._latest = None
            if cell.source.trial_bytes > _KEPT_BYTES:
                self._inputs.cache_clear()
            inputs, fingerprint = self._inputs(cell.source, shard.trials, trials)
            key = cell.source, cell.setting, trials
            self._latest = key, self.block(cell, inputs, trials), fingerprint
        return self._latest[1:]

    def _read_inputs(
        self, source: Source, whole: range, trials: range
    ) -> tuple[Inputs, Fingerprint]:
        inputs = inputs_of(self.plan, source, trials, self.plan.input_files(source, whole))
        return inputs, Fingerprint.of(inputs, trials)

    def _timed_design(self, cell: Cell, block: Block) -> tuple[Design, np.ndarray, float]:
        def two_iterations(some: slice) -> None:
            stop = replace(cell.ending, cap=2)
            best_start(algorithm, block.seen.part(some), block.U0[:1, some], stop)

        algorithm = self.method("algorithm", cell.algorithm)
        self._warm_up(algorithm, block.seen, two_iterations)
        (design, starts), seconds = timed(algorithm, self.design, cell, block)
        sample = checks.Sample(block.seen, cell.ending, starts=block.U0)
        self._checks.require(algorithm, sample, design)
        return design, starts, seconds

    def _evaluate(
        self,
        parts: tuple[Part, ...],
        cell: Cell,
        block: Block,
        design: Design,
        starts: np.ndarray,
        file: shards.ShardFile | None,
    ) -> Iterator[tuple[Part, Sums]]:
        batch = Batch(cell, block, design, starts, file, self.method, self._checks, self._warm_up)
        in_order = sorted(parts, key=lambda part: (part.rule or "", part.kind))
        for _, group in groupby(in_order, lambda part: (part.rule, part.kind)):
            alike = list(group)
            yield from zip(alike, alike[0].evaluate_all(alike, batch), strict=True)
