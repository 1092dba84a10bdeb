"""Run one shard: beamform, equalize, measure and detect, a block of trials at a time."""

import time
from pathlib import Path

import numpy as np

from fairstream.beamforming.beamform import best_start, loop_of, starting_design
from fairstream.beamforming.stop import Stop
from fairstream.catalogue import found
from fairstream.channels.draw import Inputs
from fairstream.errors import at_trials
from fairstream.fairness.equalize import Rule
from fairstream.lanes.kernel import Kernel
from fairstream.link.transmission import count_errors
from fairstream.model.design import Design, taken
from fairstream.model.metrics import Metrics, measure
from fairstream.simulation.cell import Cell, Site, file_name, pieces
from fairstream.simulation.samples import Samples
from fairstream.simulation.sources import inputs_of
from fairstream.simulation.trace import Trace
from fairstream.storage import shards
from fairstream.storage.inputs import checksum
from fairstream.storage.moments import Moments


class Simulation:
    """A cell's algorithm and rules, loaded."""

    def __init__(self, base: Path, cell: Cell) -> None:
        self.cell, self.system, self.stop = cell, cell.source.shape, Stop.parse(cell.stop)
        self.loop = loop_of(found(base, cell.algorithm), self.system)
        self.rules = [Rule(found(base, rule), self.system) for rule in cell.rules]

    def design(self, inputs: Inputs) -> tuple[Design, np.ndarray]:
        """The design, which sees only the estimate, and the start that gave it."""
        settings = self.system, self.cell.snr_db, self.stop, self.cell.max_iterations
        return best_start(self.loop, inputs.estimate, inputs.U0, *settings)

    def evaluate(
        self, shard: shards.Shard, inputs: Inputs, design: Design, trials: range
    ) -> dict[str, Moments]:
        moments: dict[str, Moments] = {}
        for number, rule in enumerate(self.rules):
            fair = rule.apply(inputs.estimate, design)
            metrics = measure(inputs.H, fair)
            samples = Samples(fair, metrics, rule.target_met(metrics) if rule.has_target else None)
            moments |= {f"{number} {name}": each for name, each in samples.moments().items()}
            if self.cell.save_trials:
                shard.append(f"{number} trials", samples.rows(trials))
            moments |= self._detect(shard, number, inputs.H, fair, metrics, trials)
        return moments

    def _detect(
        self,
        shard: shards.Shard,
        rule: int,
        H: np.ndarray,
        design: Design,
        metrics: Metrics,
        trials: range,
    ) -> dict[str, Moments]:
        """Groups are the streams and then their total; variables are the errors and the bits."""

        def moments(*counts: np.ndarray) -> Moments:
            flat = np.stack(counts).transpose(2, 3, 0, 1)[self.system.stream_mask]
            return Moments.of(np.concatenate([flat, flat.sum(0, keepdims=True)]))

        by_curve = {}
        for number, curve in enumerate(self.cell.curves):
            counts = count_errors(
                H,
                design,
                **curve._asdict(),
                symbols=self.cell.symbols,
                seed=self.cell.source.seed,
                first_trial=trials.start,
                metrics=metrics,
            )
            by_curve[f"{rule} errors {number}"] = moments(counts.errors, counts.bits)
            if counts.expected is not None:
                by_curve[f"{rule} model {number}"] = moments(counts.expected, counts.bits)
            if self.cell.save_trials:
                wrong = np.add(np.argwhere(counts.errors), [trials.start, 1, 1])
                rows = np.column_stack([wrong, counts.errors[counts.errors > 0]])
                shard.append(f"{rule} errors {number}", rows)
        return by_curve

    def trace(
        self, shard: shards.Shard, inputs: Inputs, design: Design, starts: np.ndarray, trials: range
    ) -> None:
        """Run the traced trials again, one by one. The rule `none` gets the algorithm's history."""
        for index, trial in enumerate(range(trials.start, min(trials.stop, self.cell.trace))):
            one = [index]
            estimate, trace = inputs.estimate[one], Trace(trial, inputs.H[one])
            start = starting_design(inputs.U0[starts[index], one], self.system, self.cell.snr_db)
            self.loop(estimate, start, self.stop, self.cell.max_iterations, trace.observe)
            shard.append("algorithm trace", trace.rows())
            for number, rule in enumerate(self.rules):
                if self.cell.rules[number] != "none":
                    trace = Trace(trial, inputs.H[one])
                    trace.follow(rule, estimate, taken(design, one))
                    shard.append(f"{number} trace", trace.rows())

    def run(self, site: Site, trials: range) -> None:
        source, began = self.cell.source, time.process_time()
        moments: dict[str, Moments] = {}
        inputs_sum, design_seconds = 0, 0.0
        with shards.writing(site.folder, file_name(self.cell, trials)) as shard:
            for part in pieces(trials, max(source.block, 8)):
                inputs = inputs_of(site, source, part)
                inputs_sum += checksum(inputs, part)
                with at_trials(part):
                    clock = time.process_time() - Kernel.compile_seconds
                    design, starts = self.design(inputs)
                    design_seconds += time.process_time() - Kernel.compile_seconds - clock
                    moments = shards.added(moments, self.evaluate(shard, inputs, design, part))
                    self.trace(shard, inputs, design, starts, part)
            shard.write_moments(moments)
            shard.facts.update(
                inputs_digest=f"{inputs_sum % 2**64:016x}",
                seconds=time.process_time() - began,
                beamforming_seconds=design_seconds,
            )
