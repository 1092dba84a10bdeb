"""Make one shard: beamform, equalize, measure and detect, a block of trials at a time."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import lru_cache
from itertools import groupby
from pathlib import Path

import numpy as np

from fairstream.engine.evaluation import Block, Evaluation, Found, Trace, timed
from fairstream.engine.identity import (
    DESIGN,
    Cell,
    Part,
    Shard,
    Site,
    Source,
    file_name,
    parse_file_name,
    pieces,
)
from fairstream.errors import FairstreamError
from fairstream.methods import check
from fairstream.methods.inputs import Inputs, draw_inputs
from fairstream.methods.record import Method
from fairstream.methods.solve import apply_rule, best_start, run_from
from fairstream.model.design import Design, taken
from fairstream.model.problem import Draw
from fairstream.storage import shards
from fairstream.storage.inputs import WHY_INPUTS_DIFFER, Fingerprint, read_inputs, write_inputs
from fairstream.storage.moments import Moments
from fairstream.storage.shards import read_designs, write_designs
from fairstream.values import beside


def drawn(site: Site, source: Source, trials: range, results: Path | None = None) -> Inputs:
    """In the folder `results`, a job may keep a channel file's values for the others."""
    H = None
    if source.channel.file is not None:
        from fairstream.storage.channel_files.planned import Measured

        file = Measured.of(beside(site.base, source.channel.file), source.system, source.channel)
        H = file.read(source.content, trials, results)
    draw = Draw(source.shape, source.seed, trials.start, len(trials))
    return draw_inputs(draw, source.channel, source.starts, site.method, H)


def inputs_of(site: Site, source: Source, trials: range) -> Inputs:
    held = ((site.folder / name, parse_file_name(name)[1]) for name in site.inputs)
    files = [path for path, part in held if part.start < trials.stop and trials.start < part.stop]
    if files:
        return read_inputs(files, trials)
    return drawn(site, source, trials, site.folder)


class Supply:
    """Remembers a few blocks, since a job's shards ask for the same ones in turn."""

    def __init__(self) -> None:
        self.get = lru_cache(maxsize=4)(self._with_fingerprint)

    @staticmethod
    def _with_fingerprint(site: Site, source: Source, trials: range) -> tuple[Inputs, Fingerprint]:
        inputs = inputs_of(site, source, trials)
        return inputs, Fingerprint.of(inputs, trials)


def save_inputs(site: Site, source: Source, trials: range, verify: Callable[[], None]) -> None:
    """`verify` raises if the code has changed, and the inputs are then not kept."""
    name = file_name(source, trials)
    inputs = drawn(site, source, trials, site.folder)
    verify()
    described = {"seed": source.seed, "system": source.system, "channel": str(source.channel)}
    write_inputs(site.folder / name, inputs, trials, name=name, **described)


class Simulation:
    """What the shards of one job share: the methods, loaded, and the latest inputs."""

    def __init__(self, method: Callable[[str, str], Method]) -> None:
        self.method, self._supply = method, Supply()

    def load(self, order: Shard) -> None:
        """Ahead of the work: it is no part of a method's time, and it may set global state."""
        self.method("algorithm", order.cell.algorithm)
        for part in order.parts:
            for role, method in ("rule", part.rule), ("metric", part.metric):
                if method:
                    self.method(role, method)

    def design(self, cell: Cell, block: Block) -> tuple[Design, np.ndarray]:
        """The design, which sees only the estimate, and the start that gave it."""
        algorithm = self.method("algorithm", cell.algorithm)
        return best_start(algorithm, block.seen, block.U0, cell.ending)

    def sample(self, site: Site, order: Shard, role: str, rule: str | None) -> check.Sample:
        """The shard's first few trials, as a method of this role gets them."""
        cell, trials = order.cell, order.trials[: check.TRIALS]
        block = Block(cell, self._supply.get(site, cell.source, trials)[0], trials)
        if role == "algorithm":
            return check.Sample(block.seen, cell.ending)
        if order.designs:
            with shards.reading(site.folder, order.designs) as kept:
                design, _ = read_designs(kept, cell.setting, slice(len(trials)))
        else:
            design, _ = self.design(cell, block)
        if role == "rule":
            return check.Sample(block.seen, cell.ending, design)
        fair = apply_rule(self.method("rule", str(rule)), block.seen, design)
        return check.Sample(block.true, cell.ending, fair)

    def run(self, site: Site, order: Shard, sign_off: Callable[[], dict]) -> None:
        """`sign_off` gives facts to record. If it raises, the shard is not kept."""
        cell, began = order.cell, time.process_time()
        totals: dict[str, dict[str, Moments]] = {part.name: {} for part in order.parts}
        fingerprint, beamforming = Fingerprint(), 0.0
        self.load(order)
        with ExitStack() as stack:
            kept = order.designs and stack.enter_context(shards.reading(site.folder, order.designs))
            described = {part.name: part.to_json() for part in order.parts}
            shard = stack.enter_context(shards.writing(site.folder, order.name, described))
            for trials in pieces(order.trials, max(cell.source.block, 8)):
                inputs, of_block = self._supply.get(site, cell.source, trials)
                block, fingerprint = Block(cell, inputs, trials), fingerprint + of_block
                if kept:
                    first = trials.start - order.trials.start
                    designed = read_designs(kept, cell.setting, slice(first, first + len(trials)))
                else:
                    designed, seconds = timed(self.design, cell, block)
                    beamforming += seconds
                if DESIGN in order.parts:
                    write_designs(shard, *designed)
                for part, found in self.evaluate(order.parts, block, designed[0]):
                    totals[part.name] = shards.added(totals[part.name], found.moments)
                    for name, rows in found.rows().items() if part.save_trials else ():
                        shard.append(f"{part.name}/{name}", rows)
                for part in order.parts:
                    for rows in self._traces(cell, part, block, *designed):
                        shard.append(f"{part.name}/traces", rows)
            if kept and not fingerprint.agrees_with(Fingerprint.stored(kept.facts, 0)):
                raise FairstreamError(
                    f"the kept designs were made for other channels than these. {WHY_INPUTS_DIFFER}"
                )
            cost = (
                kept.moments(DESIGN.name) if kept else {"design_seconds": Moments.one(beamforming)}
            )
            for part in order.parts:
                is_timed = part.kind in ("design", "measures")
                shard.keep_moments(part.name, totals[part.name] | (cost if is_timed else {}))
            shard.facts.update(
                sign_off() | fingerprint.facts(),
                seconds=time.process_time() - began,
                beamforming_seconds=beamforming,
            )

    def evaluate(
        self, parts: tuple[Part, ...], block: Block, design: Design
    ) -> Iterator[tuple[Part, Found]]:
        measured = (part for part in parts if part.kind in ("measures", "metric", "curve"))
        for rule, group in groupby(sorted(measured, key=_rule_of), _rule_of):
            evaluation = Evaluation(self.method("rule", rule), block, design)
            for part in group:
                if part.curve:
                    detector = self.method("detector", part.curve.detector)
                    yield part, evaluation.curve(part.curve, detector, part.symbols)
                elif part.metric:
                    yield part, evaluation.metric(self.method("metric", part.metric))
                else:
                    yield part, evaluation.measures()

    def _traces(
        self, cell: Cell, part: Part, block: Block, design: Design, starts: np.ndarray
    ) -> Iterator[np.ndarray]:
        """Run the traced trials again, one by one."""
        for index in range(min(block.trials.stop, part.traced) - block.trials.start):
            one, start = [index], int(starts[index])
            seen, trace = block.seen.part(one), Trace(block.true.part(one))
            if not part.rule:
                algorithm = self.method("algorithm", cell.algorithm)
                run_from(algorithm, seen, block.U0[start, one], start, cell.ending, trace.observe)
                yield trace.rows()
            elif trace.follow(self.method("rule", part.rule), seen, taken(design, one)):
                yield trace.rows()


def _rule_of(part: Part) -> str:
    return str(part.rule)
