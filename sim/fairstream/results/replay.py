"""The inputs and designs of stored trials, and the whole of one trial again."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from importlib.metadata import version

import numpy as np
import pandas as pd

from fairstream.channels.inputs import Block, Inputs
from fairstream.engine.identity import Cell, pieces
from fairstream.engine.inventory import Inventory
from fairstream.engine.parts.design import DESIGN
from fairstream.engine.parts.measures import MeasuresPart
from fairstream.engine.plan import Plan, Point
from fairstream.engine.simulation import Simulation, inputs_of
from fairstream.errors import FairstreamError
from fairstream.model.design import Design, changed, put, taken
from fairstream.model.measures import measure
from fairstream.solvers.solve import apply_rule, target_met
from fairstream.storage import shards
from fairstream.storage.inputs import Fingerprint
from fairstream.storage.shards import read_designs

_TRIALS_AT_ONCE = 2**13


def kept_designs(plan: Plan, point: Point, count: int, wanted: np.ndarray) -> Design:
    """Of these among the `count` trials that the point ran. Only their shards are read."""
    wanted = with_samples(wanted, point.cell.source.samples)
    parts = _parts(plan, point, count, wanted)
    places, part = next(parts)
    design = taken(part, np.zeros(len(wanted), int))
    put(design, places, part)
    for places, part in parts:
        put(design, places, part)
    return design


def with_samples(trials: np.ndarray, samples: int) -> np.ndarray:
    """Their positions along the first axis of inputs and designs."""
    return (trials[:, None] * samples + np.arange(samples)).ravel()


def _parts(
    plan: Plan, point: Point, count: int, wanted: np.ndarray
) -> Iterator[tuple[np.ndarray, Design]]:
    """Some of the designs at a time, with their places in `wanted`."""

    def within(entries: range) -> np.ndarray:
        return np.flatnonzero((entries.start <= wanted) & (wanted < entries.stop))

    inventory, samples = Inventory(plan), point.cell.source.samples
    for trials in point.shards(count):
        entries = range(trials.start * samples, trials.stop * samples)
        if not len(within(entries)):
            continue
        name = inventory.holders(point.cell, trials, [DESIGN]).get(DESIGN)
        if not name:
            raise FairstreamError(
                f"{plan.folder} has no designs of this row. Run {point.experiment} with "
                "save_designs: true, or compute one trial again by replay()."
            )
        with shards.reading(plan.folder, name) as shard:
            for some in pieces(entries, _TRIALS_AT_ONCE):
                if len(places := within(some)):
                    rows = slice(some.start - entries.start, some.stop - entries.start)
                    read, _ = read_designs(shard, point.cell.setting, rows)
                    yield places, taken(read, wanted[places] - some.start)


@dataclass(frozen=True)
class Replay:
    """One trial. Every array keeps an axis of trials, so that it fits the other functions."""

    H: np.ndarray  # as the design's variables make it, if it has any
    H_estimate: np.ndarray  # what the design saw
    U0: np.ndarray
    design: Design  # after the fairness rule
    sinr: np.ndarray


def stored_inputs(
    plan: Plan, cell: Cell, jobs: pd.DataFrame, trials: range, versions: dict[str, str]
) -> Inputs:
    """As the cell's jobs saw them. Inputs that are not on disk are redrawn, and checked."""
    source, files = cell.source, plan.input_files(cell.source, trials)
    if files and all((plan.folder / name).exists() for name in files):
        return inputs_of(plan, source, trials, files)
    for job in jobs.drop_duplicates("first_trial").itertuples():
        shard = range(job.first_trial, job.first_trial + job.trials)
        if shard.start < trials.stop and trials.start < shard.stop:
            parts = pieces(shard, source.block)
            redrawn = (Fingerprint.of(plan.channels(source).inputs(part), part) for part in parts)
            if not sum(redrawn, Fingerprint()).agrees_with(Fingerprint.stored(job._asdict(), 0)):
                raise FairstreamError(
                    f"the inputs of {job.shard} were not saved, and redrawing gives others. "
                    f"{_why_draws_differ(versions)} Replay where the study ran, or run it again."
                )
    return plan.channels(source).inputs(trials)


def _why_draws_differ(versions: dict[str, str]) -> str:
    cause = "A processor that rounds differently, such as one without FMA, changes their last bits."
    libraries = (name for name in ("numpy", "llvmlite") if versions[name] != version(name))
    others = [f"{name} {versions[name]}, not {version(name)}" for name in libraries]
    return f"{cause} The run also had {', and '.join(others)}." if others else cause


def replay(plan: Plan, cell: Cell, rule_name: str, inputs: Inputs, trial: int) -> Replay:
    simulation = Simulation(replace(plan))  # which loads the methods as they now are
    block = simulation.block(cell, inputs, range(trial, trial + 1))
    parts = (part for part in plan.parts.values() if isinstance(part, MeasuresPart))
    codes = [cell.code, *(str(part.code) for part in parts if part.rule == rule_name)]
    if any(map(plan.changes, codes)):
        warnings.warn("the code has changed since this run, so the replay may differ", stacklevel=3)
    rule = simulation.method("rule", rule_name)
    design = apply_rule(rule, block.seen, simulation.design(cell, block)[0])
    metrics = measure(block.true, design)
    design = changed(design, target_met=target_met(rule, metrics))
    H, estimate = (problem.under(design).H for problem in (block.true, block.seen))
    return Replay(H, estimate, starts_of(block), design, metrics.sinr["sf_prime"])


def starts_of(inputs: Inputs | Block) -> np.ndarray:
    """U0, with an axis of starts only where there are several."""
    return inputs.U0 if len(inputs.U0) > 1 else inputs.U0[0]
