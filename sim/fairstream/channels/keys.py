"""The keys that describe a channel."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

from fairstream.plugins.catalogue import modules, resolve
from fairstream.plugins.record import Method
from fairstream.values import spell

# The keys that name a method: its role, and the one that is meant if none is named.
METHODS = {
    "model": ("channel", "rayleigh"),
    "layout": ("layout", None),
    "path_loss": ("path_loss", "log_distance"),
    "estimator": ("estimator", None),
}
GAINS_DB = -200, 100

Loader = Callable[[str, str], Method]  # from a role and a key


class Number(NamedTuple):
    """A key that a study can sweep, and that is a column of the results."""

    label: str
    unit: str
    meaning: str
    limits: tuple[float, float] | None  # unless the study reads it in a form of its own


def _number(*declared: Any, default: Any = 0.0) -> Any:
    return field(default=default, metadata={"number": Number(*declared)})


@dataclass(frozen=True)
class FileVariable:
    """An array that goes with a file of channels."""

    file: str
    variable: str | tuple[str, ...] | None = None
    axes: str | None = None

    @classmethod
    def of(cls, given: Any) -> FileVariable:
        """From a file's name, or from a mapping such as JSON gives back."""
        if isinstance(given, dict):
            return cls(**{key: _frozen(value) for key, value in given.items()})
        return cls(given) if isinstance(given, str) else given

    def __str__(self) -> str:
        given = [f"{key}={_text(x)}" for key, x in vars(self).items() if x and key != "file"]
        return f"{self.file}({','.join(given)})" if given else self.file


@dataclass(frozen=True, kw_only=True)
class Channel:
    """Where channels come from. The defaults are i.i.d. Rayleigh fading, known perfectly.

    >>> str(Channel()), str(Channel(rician_k=5, csi_error=0.01))
    ('rayleigh', 'rician_k=5,csi_error=0.01')
    """

    # The order is that of a row's text, which must stay as it is.
    file: str | None = None  # as typed in the study
    variable: str | tuple[str, ...] | None = None  # two are the real and imaginary parts
    axes: str | None = None
    values: str | None = None  # amplitude, power or db
    allow_zeros: bool = False  # the file's trials of zeros are meant
    rician_k: float = _number(
        "Rician factor", "", "Line-of-sight over scattered power, linear.", (0, 10**6)
    )
    tx_correlation: float = _number(
        "transmit correlation", "", "The correlation of an array's neighbouring antennas.", (0, 1)
    )
    rx_correlation: float = _number(
        "receive correlation", "", "The correlation of a user's neighbouring antennas.", (0, 1)
    )
    gain_db: tuple[tuple[float, ...], ...] | None = _number(  # [user][transmitter]
        "mean link gain", "dB", "The mean of the study's matrix of link gains.", None, default=None
    )
    cross_gain_db: float = _number(
        "cross gain", "dB", "The gain of every interfering link.", GAINS_DB
    )
    csi_error: float = _number(
        "CSI error", "", "The share of the channel estimate's power that is error.", (0, 1)
    )
    model: str | None = None
    layout: str | None = None
    path_loss: str | None = None
    shadowing_db: float = _number(
        "shadowing", "dB", "The deviation of each link's log-normal shadowing.", (0, 100)
    )
    direct_gain_db: float = _number(
        "direct gain", "dB", "The gain of each user's own link.", GAINS_DB
    )
    estimate: FileVariable | None = None
    side: tuple[tuple[str, FileVariable], ...] = ()
    sites: int | str | None = None  # of each transmitter; None for one
    conjugate: bool = False  # the files were written for y = hᴴ x
    estimator: str | None = None
    error_variance: float | None = None  # of `estimate`
    mean_power: str | None = None  # overall or by_trial

    def __post_init__(self) -> None:
        """Make each channel have one form."""
        side = ((name, FileVariable.of(given)) for name, given in dict(self.side).items())
        changes = {
            "variable": _frozen(self.variable),
            "gain_db": _frozen(self.gain_db),
            "estimate": FileVariable.of(self.estimate),
            "side": tuple(sorted(side)),
            "sites": None if self.sites == 1 else self.sites,
            "mean_power": self.mean_power if self.needs_mean_power else None,
        }
        changes |= {key: None for key, (_, usual) in METHODS.items() if getattr(self, key) == usual}
        for key, value in changes.items():
            object.__setattr__(self, key, value)

    @property
    def has_statistics(self) -> bool:
        """Whether the fading is Gaussian, with a mean and a covariance that we know."""
        return not self.file and (self.model or "rayleigh").partition("(")[0] in modules("channel")

    @property
    def needs_mean_power(self) -> bool:
        return bool(self.csi_error) and not self.has_statistics

    @property
    def has_estimate(self) -> bool:
        """By its keys. A user's model may give one too."""
        return bool(self.csi_error or self.estimate or self.estimator)

    def method_keys(self) -> dict[str, str]:
        named = {key: getattr(self, key) or usual for key, (_, usual) in METHODS.items()}
        if not self.layout:
            del named["path_loss"]
        return {key: text for key, text in named.items() if text}

    def method(self, key: str, load: Loader | None = None) -> Method:
        """Where it comes straight from a study, the key carries its method."""
        role, text = METHODS[key][0], self.method_keys()[key]
        return load(role, text) if load else resolve(role, getattr(text, "method", text))

    def methods(self, load: Loader | None = None) -> dict[str, Method]:
        return {key: self.method(key, load) for key in self.method_keys()}

    def further_files(self) -> list[str]:
        return [each.file for each in (self.estimate, *dict(self.side).values()) if each]

    def __str__(self) -> str:
        given = (
            each for each in fields(self) if getattr(self, each.name) not in (each.default, None)
        )
        return ",".join(f"{x.name}={_text(getattr(self, x.name))}" for x in given) or "rayleigh"


NUMBERS: dict[str, Number] = {x.name: x.metadata["number"] for x in fields(Channel) if x.metadata}


def _frozen(value: Any) -> Any:
    return tuple(map(_frozen, value)) if isinstance(value, list) else value


def _text(value: Any) -> str:
    if isinstance(value, tuple):
        return f"[{' '.join(map(_text, value))}]"
    if isinstance(value, bool):
        return str(value).lower()
    return spell(value) if isinstance(value, int | float) else str(value)
