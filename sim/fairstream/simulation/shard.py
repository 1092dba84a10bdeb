"""Run one shard: beamform, equalize, measure and detect, a block of trials at a time."""

import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from fairstream.beamforming.beamform import best_start, run_from
from fairstream.channels.inputs import Inputs
from fairstream.fairness.equalize import apply_rule, target_met
from fairstream.lanes.kernel import Kernel
from fairstream.link.transmission import count_errors
from fairstream.methods.catalogue import resolve
from fairstream.metrics.forms import evaluate
from fairstream.model.design import Design, taken
from fairstream.model.metrics import Metrics, measure
from fairstream.model.problem import Problem
from fairstream.simulation.cell import Cell, Site, file_name, pieces
from fairstream.simulation.samples import Samples
from fairstream.simulation.sources import inputs_of
from fairstream.simulation.stopwatch import timed
from fairstream.simulation.trace import Trace
from fairstream.storage import shards
from fairstream.storage.inputs import checksum
from fairstream.storage.moments import Moments


class Block:
    """Some trials of a cell: the problem as it is, and as a design sees it."""

    def __init__(self, cell: Cell, inputs: Inputs, trials: range) -> None:
        def problem(H: np.ndarray) -> Problem:
            seed, csi_error = cell.source.seed, cell.source.channel.csi_error
            made = Problem(
                H, cell.setting, seed=seed, first_trial=trials.start, csi_error=csi_error
            )
            return made.starting_from(inputs.U0[0], 0)

        self.trials, self.U0, self.true = trials, inputs.U0, problem(inputs.H)
        self.seen = self.true if inputs.estimate is inputs.H else problem(inputs.estimate)


class Simulation:
    """A cell's methods, loaded."""

    def __init__(self, base: Path, cell: Cell) -> None:
        self.cell, self.system = cell, cell.source.shape
        self.algorithm = resolve("algorithm", cell.algorithm, base)
        self.rules = [resolve("rule", rule, base) for rule in cell.rules]
        self.metrics = [resolve("metric", metric, base) for metric in cell.metrics]

    def design(self, block: Block) -> tuple[Design, np.ndarray]:
        """The design, which sees only the estimate, and the start that gave it."""
        return best_start(self.algorithm, block.seen, block.U0, self.cell.ending)

    def evaluate(self, shard: shards.Shard, block: Block, design: Design) -> dict[str, Moments]:
        moments: dict[str, Moments] = {}
        for number, rule in enumerate(self.rules):
            fair, seconds = timed(apply_rule, rule, block.seen, design)
            moments[f"{number} seconds"] = Moments.of(np.full((1, 1, 1), seconds))
            metrics = measure(block.true, fair)
            own = [evaluate(metric, block.true, fair, metrics.sound) for metric in self.metrics]
            samples = Samples(fair, metrics, target_met(rule, metrics), own)
            moments |= {f"{number} {name}": each for name, each in samples.moments().items()}
            if self.cell.save_trials:
                shard.append(f"{number} trials", samples.rows(block.trials))
                shard.append(f"{number} users", samples.user_rows(block.trials))
            moments |= self._detect(shard, number, block, fair, metrics)
        return moments

    def _detect(
        self, shard: shards.Shard, rule: int, block: Block, design: Design, metrics: Metrics
    ) -> dict[str, Moments]:
        """Groups are the streams and then their total; variables are the errors and the bits."""

        def moments(*counts: np.ndarray) -> Moments:
            flat = np.stack(counts).transpose(2, 3, 0, 1)[self.system.stream_mask]
            return Moments.of(np.concatenate([flat, flat.sum(0, keepdims=True)]))

        by_curve = {}
        for number, curve in enumerate(self.cell.curves):
            counts = count_errors(
                block.true,
                design,
                modulation=curve.modulation,
                detector=resolve("detector", curve.detector),
                interference=curve.interference,
                symbols=self.cell.symbols,
                metrics=metrics,
            )
            by_curve[f"{rule} errors {number}"] = moments(counts.errors, counts.bits)
            if counts.expected is not None:
                by_curve[f"{rule} model {number}"] = moments(counts.expected, counts.bits)
            if self.cell.save_trials:
                wrong = np.add(np.argwhere(counts.errors), [block.trials.start, 1, 1])
                rows = np.column_stack([wrong, counts.errors[counts.errors > 0]])
                shard.append(f"{rule} errors {number}", rows)
        return by_curve

    def trace(self, shard: shards.Shard, block: Block, design: Design, starts: np.ndarray) -> None:
        """Run the traced trials again, one by one."""
        for index in range(min(block.trials.stop, self.cell.trace) - block.trials.start):
            one, start = [index], int(starts[index])
            seen, trace = block.seen.part(one), Trace(block.true.part(one))
            run_from(
                self.algorithm, seen, block.U0[start, one], start, self.cell.ending, trace.observe
            )
            shard.append("algorithm trace", trace.rows())
            for number, rule in enumerate(self.rules):
                trace = Trace(block.true.part(one))
                if trace.follow(rule, seen, taken(design, one)):
                    shard.append(f"{number} trace", trace.rows())

    def run(self, site: Site, trials: range, verify: Callable[[], None]) -> None:
        """`verify` raises if the code has changed, and the shard is then not kept."""
        source, began = self.cell.source, time.process_time()
        moments: dict[str, Moments] = {}
        inputs_sum, design_seconds = 0, 0.0
        with shards.writing(site.folder, file_name(self.cell, trials)) as shard:
            for part in pieces(trials, max(source.block, 8)):
                inputs = inputs_of(site, source, part)
                inputs_sum += checksum(inputs, part)
                block, clock = (
                    Block(self.cell, inputs, part),
                    time.process_time() - Kernel.compile_seconds,
                )
                design, starts = self.design(block)
                design_seconds += time.process_time() - Kernel.compile_seconds - clock
                moments = shards.added(moments, self.evaluate(shard, block, design))
                self.trace(shard, block, design, starts)
            verify()
            shard.write_moments(moments)
            shard.facts.update(
                inputs_digest=f"{inputs_sum % 2**64:016x}",
                seconds=time.process_time() - began,
                beamforming_seconds=design_seconds,
            )
