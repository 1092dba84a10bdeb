"""The parameters of a channel model."""

from __future__ import annotations

from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from fairstream.methods.catalogue import resolve
from fairstream.methods.record import Method
from fairstream.values import spell

# The keys that name a method: its role, and the one that is meant if none is named.
METHODS = {
    "model": ("channel", "rayleigh"),
    "layout": ("layout", None),
    "path_loss": ("path_loss", "log_distance"),
}


@dataclass(frozen=True, kw_only=True)
class Channel:
    """Where channels come from. The defaults are i.i.d. Rayleigh fading, known perfectly.

    >>> str(Channel()), str(Channel(rician_k=5, csi_error=0.01))
    ('rayleigh', 'rician_k=5,csi_error=0.01')
    """

    file: str | None = None  # as typed in the study
    variable: str | tuple[str, ...] | None = None  # two are the real and imaginary parts
    axes: str | None = None
    values: str | None = None  # amplitude, power or db
    allow_zeros: bool = False  # the file's trials of zeros are meant
    rician_k: float = 0.0  # line-of-sight over scattered power
    tx_correlation: float = 0.0  # between neighbouring antennas
    rx_correlation: float = 0.0
    gain_db: tuple[tuple[float, ...], ...] | None = None  # [user][transmitter]
    cross_gain_db: float = 0.0  # of every interfering link
    csi_error: float = 0.0  # the share of the estimate's power that is error
    model: str | None = None
    layout: str | None = None
    path_loss: str | None = None
    shadowing_db: float = 0.0  # the deviation of a link's gain
    direct_gain_db: float = 0.0  # of each user's own link

    def __post_init__(self) -> None:
        if isinstance(self.variable, list):  # as JSON gives it back
            object.__setattr__(self, "variable", tuple(self.variable))
        for key, (_, default) in METHODS.items():
            if getattr(self, key) == default:
                object.__setattr__(self, key, None)

    def method_keys(self) -> dict[str, str]:
        used = ["model", "layout", "path_loss"] if self.layout else ["model"]
        return {key: getattr(self, key) or str(METHODS[key][1]) for key in used}

    def methods(self, base: Path) -> dict[str, Method]:
        """`fs.draw` may have been given the methods themselves, which the keys then carry."""
        given = {key: getattr(text, "method", text) for key, text in self.method_keys().items()}
        return {key: resolve(METHODS[key][0], method, base) for key, method in given.items()}

    def to_json(self) -> dict[str, Any]:
        """Stored files are named by this record, so a key that their release lacked is left out."""
        record = dict(vars(self))
        if not self.allow_zeros:
            del record["allow_zeros"]
        return record

    def __str__(self) -> str:
        values = ((field.name, getattr(self, field.name)) for field in fields(self))
        return ",".join(f"{name}={_text(value)}" for name, value in values if value) or "rayleigh"


def _text(value: str | float | tuple) -> str:
    if isinstance(value, tuple):
        return f"[{' '.join(map(_text, value))}]"
    if isinstance(value, bool):
        return str(value).lower()
    return str(value) if isinstance(value, str) else spell(value)
