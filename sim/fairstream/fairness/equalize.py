"""Apply a fairness rule to a finished design."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fairstream import catalogue
from fairstream.errors import at_trials
from fairstream.fairness import power
from fairstream.model import plugins
from fairstream.model.design import Design, as_channels, changed, kernel_arguments, taken
from fairstream.model.metrics import Metrics, measure
from fairstream.model.system import System


class Rule:
    """A rule by name, by `file.py:name`, or as a function. Refuses a system it cannot serve."""

    def __init__(self, rule: str | Callable, system: System) -> None:
        self.module: Any = None
        if isinstance(rule, str) and not catalogue.is_plugin(rule):
            name = catalogue.rule_name(rule)
            self.module = catalogue.module(catalogue.RULES, name)
            self.value = 10 ** (float(name.partition("=")[2] or 0) / 10)
        else:
            plugins.require_equal_users(system)
            self.own = plugins.Plugin(plugins.load(rule) if isinstance(rule, str) else rule)

    def apply(self, H: np.ndarray, design: Design, observe: power.Observer | None = None) -> Design:
        if hasattr(self.module, "update"):
            return power.run(self.module, H, design, self.value, observe)
        return self.module.apply(H, design) if self.module else self._apply_own(H, design)

    @property
    def has_target(self) -> bool:
        return hasattr(self.module, "target_met")

    def target_met(self, metrics: Metrics) -> np.ndarray:
        return self.module.target_met(metrics, self.value)

    def _apply_own(self, H: np.ndarray, design: Design) -> Design:
        """`rule(H, U, V, p, P)` gives p, or (U, V, p). It is spared the failed trials."""
        result = taken(design, np.arange(len(H)))
        sound = np.flatnonzero(np.isfinite(design.precoders.sum((1, 2, 3))))
        given = taken(design, sound)
        if not len(sound):
            return result
        with at_trials(sound):
            p = self.own(*kernel_arguments(H[sound], given).values(), design.budget)
            if isinstance(p, tuple):
                U, V, p = self.own.parts(p, "U", "V", "p")
                result.precoders[sound] = self.own.filters("U", U, given.precoders)
                result.receivers[sound] = self.own.filters("V", V, given.receivers)
            result.powers[sound] = self.own.powers(p, given)
        return result


def equalize(H: np.ndarray, design: Design, *, rule: str | Callable) -> Design:
    """The design after a fairness rule: a name, or your own function `rule(H, U, V, p, P)`.

    >>> import fairstream as fs
    >>> H, U0 = fs.draw("(4x4,2)^3", trials=5)
    >>> design = fs.beamform(H, U0, algorithm="max_sinr", snr_db=10, stop="iter=16")
    >>> sinr = fs.sinr(H, fs.equalize(H, design, rule="dpca"))
    >>> np.allclose(sinr[..., 0], sinr[..., 1])
    True
    """
    H, chosen = as_channels(H, design), Rule(rule, design.system)
    fair = chosen.apply(H, design)
    met = chosen.target_met(measure(H, fair)) if chosen.has_target else None
    return changed(fair, target_met=met)
