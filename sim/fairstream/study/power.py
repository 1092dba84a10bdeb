"""The noise of an experiment that gives its powers in dBm."""

import math
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from fairstream.study.fields import Read, Section, real, validated

DBM = real("a power in dBm", -300, 300, decibels=True)


class Noise(Section):
    """The noise power is density + 10 log10(bandwidth_hz) + figure_db."""

    density: Annotated[float, real("density", -300, 300, decibels=True)] = Field(
        -174.0, description="In dBm/Hz."
    )
    bandwidth_hz: Annotated[float, real("bandwidth_hz", 1, 10**12)] = Field(
        description="The width of the channel."
    )
    figure_db: Annotated[float, real("figure_db", 0, 100, decibels=True)] = Field(
        0.0, description="The receivers' noise figure."
    )

    @property
    def dbm(self) -> float:
        return self.density + 10 * math.log10(self.bandwidth_hz) + self.figure_db


def _noise(value: Any) -> float:
    if not isinstance(value, dict):
        return DBM.convert(value)
    return validated(Noise, value, Path(), lambda *keys: ".".join(keys) or "the noise").dbm


_KEYS = {"properties": dict.fromkeys(Noise.model_fields, {"type": ["number", "string"]})}  # noqa: RUF024
NOISE = Read(
    _noise, {"anyOf": [DBM.schema, {"type": "object", "additionalProperties": False, **_KEYS}]}
)
