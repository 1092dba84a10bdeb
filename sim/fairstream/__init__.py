"""A Monte Carlo laboratory for MIMO interference networks.

The names below are the public interface. Each is imported on first use, so that a job or
`fairstream --help` loads only what it needs.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from fairstream.beamforming.beamform import beamform as beamform
    from fairstream.beamforming.feasibility import feasible as feasible
    from fairstream.beamforming.own import algorithm as algorithm
    from fairstream.channels.forms import channel as channel
    from fairstream.channels.forms import layout as layout
    from fairstream.channels.forms import path_loss as path_loss
    from fairstream.errors import FairstreamError as FairstreamError
    from fairstream.fairness.equalize import equalize as equalize
    from fairstream.fairness.own import rule as rule
    from fairstream.link.transmission import bit_errors as bit_errors
    from fairstream.metrics.forms import metric as metric
    from fairstream.model.design import Design as Design
    from fairstream.model.metrics import leakage as leakage
    from fairstream.model.metrics import sinr as sinr
    from fairstream.model.metrics import sum_rate as sum_rate
    from fairstream.model.metrics import user_rates as user_rates
    from fairstream.results.reader import open_results as open_results
    from fairstream.simulation.check import check as check
    from fairstream.storage.channel_files import load_channels as load_channels
    from fairstream.study.draw import draw as draw

_HOMES = {
    "Design": "model.design",
    "FairstreamError": "errors",
    "algorithm": "beamforming.own",
    "beamform": "beamforming.beamform",
    "bit_errors": "link.transmission",
    "channel": "channels.forms",
    "check": "simulation.check",
    "draw": "study.draw",
    "equalize": "fairness.equalize",
    "feasible": "beamforming.feasibility",
    "layout": "channels.forms",
    "leakage": "model.metrics",
    "load_channels": "storage.channel_files",
    "metric": "metrics.forms",
    "open_results": "results.reader",
    "path_loss": "channels.forms",
    "rule": "fairness.own",
    "sinr": "model.metrics",
    "sum_rate": "model.metrics",
    "user_rates": "model.metrics",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'fairstream' has no attribute {name!r}")
    return getattr(import_module(f"fairstream.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
