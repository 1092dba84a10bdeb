"""The noise of an experiment that gives its powers in dBm."""

import math
from typing import Annotated, Any

from pydantic import Field, ValidationError

from fairstream.study.fields import Read, Section, real, refusal_of

DBM = real("a power", -300, 300, "dBm")


class Noise(Section):
    """The noise power is density + 10 log10(bandwidth_hz) + figure_db."""

    density: Annotated[float, real("density", -300, 300, "dBm/Hz")] = Field(
        -174.0, description="In dBm/Hz."
    )
    bandwidth_hz: Annotated[float, real("bandwidth_hz", 1, 10**12)] = Field(
        description="The width of the channel."
    )
    figure_db: Annotated[float, real("figure_db", 0, 100, "dB")] = Field(
        0.0, description="The receivers' noise figure."
    )

    @property
    def dbm(self) -> float:
        return self.density + 10 * math.log10(self.bandwidth_hz) + self.figure_db


def _noise(value: Any) -> float:
    if not isinstance(value, dict):
        return DBM.convert(value)
    try:
        return Noise.model_validate(value).dbm
    except ValidationError as errors:
        raise refusal_of(errors) from None


_KEYS = {"properties": dict.fromkeys(Noise.model_fields, {"type": ["number", "string"]})}  # noqa: RUF024
NOISE = Read(
    _noise, {"anyOf": [DBM.schema, {"type": "object", "additionalProperties": False, **_KEYS}]}
)
