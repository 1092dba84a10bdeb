"""Write a finished run's tables, with the record of what made them."""

import json
import platform
from contextlib import ExitStack, closing
from importlib.metadata import version
from typing import Any

import h5py
import numpy as np

from fairstream.planning.plan import Plan
from fairstream.planning.schedule import Schedule
from fairstream.results import columns
from fairstream.results.aggregate import rows_of
from fairstream.simulation.cell import file_name
from fairstream.storage import folder, hdf5
from fairstream.storage.files import atomically, write_json
from fairstream.storage.tables import TableWriter

_LIBRARIES = ("fairstream", "numpy", "scipy", "llvmlite", "h5py", "pyarrow", "snakemake")
_SHORT_TEXT = 16  # any modulation, detector or digest


def publish(plan: Plan) -> None:
    """Provenance goes first and comes back last, so a folder that has it is whole."""
    (plan.folder / folder.PROVENANCE).unlink(missing_ok=True)
    unreviewed, trials = Schedule(plan).progress()
    assert unreviewed is None, "the points' trial counts are not settled"
    provenance, widths = _provenance(plan), _text_widths(plan)
    with ExitStack() as stack:
        file = stack.enter_context(hdf5.writing(plan.folder / folder.HDF5, sealed=False))
        _describe(file, provenance)
        writers = {}
        for name, names in columns.tables([each.shape for each in plan.sources.values()]).items():
            path = stack.enter_context(atomically(plan.folder / folder.TABLES[name]))
            writer = TableWriter(path, file.create_group(name), names, widths, plan.tables_digest)
            writers[name] = stack.enter_context(closing(writer))
        for point, count in zip(plan.points, trials, strict=True):
            for name, values in rows_of(plan, point, count):
                writers[name].append(**values)
    write_json(plan.folder / folder.PROVENANCE, provenance)


def _provenance(plan: Plan) -> dict[str, Any]:
    return {
        "format_version": folder.FORMAT_VERSION,
        "digest": plan.tables_digest,
        "seed": plan.study["seed"],
        "study": plan.study,
        "versions": {"python": platform.python_version()}
        | {name: version(name) for name in _LIBRARIES},
        "code_digests": {"tables": plan.code["tables"]}
        | {name: owner.code for name, owner in (plan.sources | plan.cells).items()},
        "plan": plan.to_json(),
    }


def _describe(file: h5py.File, provenance: dict[str, Any]) -> None:
    """As datasets, since Octave reads no attributes."""
    file.attrs.update(format_version=provenance["format_version"], seed=provenance["seed"])
    file["provenance/format_version"] = provenance["format_version"]
    file["provenance/seed"] = np.uint64(provenance["seed"])
    for name in "study", "versions", "code_digests":
        file[f"provenance/{name}"] = np.bytes_(json.dumps(provenance[name]) + "\0")


def _text_widths(plan: Plan) -> dict[str, int]:
    """Bytes for each text column, with room for the zero that ends a C string."""
    widths = dict.fromkeys([*columns.KEYS, *columns.CURVE, "inputs_digest", "shard"], _SHORT_TEXT)
    for point in plan.points:
        texts = [*point.keys.items(), *(("fairness", rule) for rule in point.rules)]
        texts.append(("shard", file_name(point.cell, range(point.trials, point.trials))))
        for name, text in texts:
            widths[name] = max(widths[name], len(str(text).encode()))
    return {name: width + 1 for name, width in widths.items()}
