"""A Monte Carlo laboratory for MIMO interference networks.

The names below are the public interface. Each is imported on first use, so that a job or
`fairstream --help` loads only what it needs.
"""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from fairstream.channels.files import load_channels as load_channels
    from fairstream.channels.forms import channel as channel
    from fairstream.channels.forms import layout as layout
    from fairstream.channels.forms import path_loss as path_loss
    from fairstream.channels.knowledge import estimator as estimator
    from fairstream.checks import check as check
    from fairstream.errors import FairstreamError as FairstreamError
    from fairstream.model.design import Design as Design
    from fairstream.model.measures import leakage as leakage
    from fairstream.model.measures import sinr as sinr
    from fairstream.model.measures import sum_rate as sum_rate
    from fairstream.model.measures import user_rates as user_rates
    from fairstream.results.reader import open_results as open_results
    from fairstream.runner import run as run
    from fairstream.solvers.alignment import feasible as feasible
    from fairstream.solvers.formula import formula as formula
    from fairstream.solvers.solve import beamform as beamform
    from fairstream.solvers.solve import equalize as equalize
    from fairstream.solvers.user_forms import algorithm as algorithm
    from fairstream.solvers.user_forms import metric as metric
    from fairstream.solvers.user_forms import rule as rule
    from fairstream.study.drawing import draw as draw
    from fairstream.study.drawing import problem as problem
    from fairstream.transmission.detection import bit_errors as bit_errors

_HOMES = {
    "Design": "model.design",
    "FairstreamError": "errors",
    "algorithm": "solvers.user_forms",
    "beamform": "solvers.solve",
    "bit_errors": "transmission.detection",
    "channel": "channels.forms",
    "check": "checks",
    "draw": "study.drawing",
    "equalize": "solvers.solve",
    "estimator": "channels.knowledge",
    "feasible": "solvers.alignment",
    "formula": "solvers.formula",
    "layout": "channels.forms",
    "leakage": "model.measures",
    "load_channels": "channels.files",
    "metric": "solvers.user_forms",
    "open_results": "results.reader",
    "path_loss": "channels.forms",
    "problem": "study.drawing",
    "rule": "solvers.user_forms",
    "run": "runner",
    "sinr": "model.measures",
    "sum_rate": "model.measures",
    "user_rates": "model.measures",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name == "linalg":
        return import_module("fairstream.linalg")
    if name not in _HOMES:
        raise AttributeError(f"module 'fairstream' has no attribute {name!r}")
    module = f"fairstream.{_HOMES[name]}"
    sys.audit("fairstream.uses", module)  # so that an edit of it reruns a user's method
    return getattr(import_module(module), name)


def __dir__() -> list[str]:
    return __all__
