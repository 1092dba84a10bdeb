"""The parameters of a channel model."""

from __future__ import annotations

from dataclasses import dataclass, fields

from fairstream.values import spell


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
    rician_k: float = 0.0  # line-of-sight over scattered power
    tx_correlation: float = 0.0  # between neighbouring antennas
    rx_correlation: float = 0.0
    gain_db: tuple[tuple[float, ...], ...] | None = None  # [rx][tx]
    cross_gain_db: float = 0.0  # of every interfering link
    csi_error: float = 0.0  # the share of the estimate's power that is error

    def __post_init__(self) -> None:
        if isinstance(self.variable, list):  # as JSON gives it back
            object.__setattr__(self, "variable", tuple(self.variable))

    def __str__(self) -> str:
        values = ((field.name, getattr(self, field.name)) for field in fields(self))
        return ",".join(f"{name}={_text(value)}" for name, value in values if value) or "rayleigh"


def _text(value: str | float | tuple) -> str:
    if isinstance(value, tuple):
        return f"[{' '.join(map(_text, value))}]"
    return value if isinstance(value, str) else spell(value)
