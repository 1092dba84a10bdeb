"""The study's keys for the look of its figures.

Matplotlib checks their values. It is slow to import, so only a study that uses them loads it.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, PlainValidator, ValidationInfo, WithJsonSchema

from fairstream.study.fields import Refusal, Section, read_by, single

STYLES = "default", "ieee"
# By the ends of Matplotlib's keys. Sizes, widths and pads are in points.
_RANGES = {
    "dpi": (10, 1200),
    "pad_inches": (0, 2),
    **dict.fromkeys(["size", "width", "pad"], (-100, 100)),
}


def _style(value: Any, info: ValidationInfo) -> str | dict[str, Any]:
    """A file is kept as its settings, so that an edit redraws and the results need no file."""
    if not isinstance(value, dict) and str(single(value)).lower() in STYLES:
        return str(value).lower()
    import matplotlib as mpl

    try:
        if isinstance(value, dict):
            settings = mpl.RcParams(value)
        else:
            path = (info.context or {}).get("base", Path()) / Path(str(value)).expanduser()
            if not path.is_file():
                raise FileNotFoundError(f"{value} is not default, ieee or a file")
            settings = mpl.rc_params_from_file(path, fail_on_error=True, use_default_template=False)
    except (KeyError, OSError, ValueError) as error:
        raise Refusal(f"cannot read the style: {error}") from None
    if settings.get("text.usetex"):
        raise Refusal("text.usetex is not supported. Write math: true for formulas in labels.")
    _require_drawable(settings)
    kept: dict[str, Any] = {key: x for key, x in settings.items() if not key.startswith("backend")}
    if "axes.prop_cycle" in kept:
        kept["axes.prop_cycle"] = repr(kept["axes.prop_cycle"])
    return kept


def _require_drawable(settings: Mapping[Any, Any]) -> None:
    """Larger values would fill the memory with one image."""
    for key, value in settings.items():
        for ending, (low, high) in _RANGES.items():
            if key.endswith(ending) and isinstance(value, float) and not low <= value <= high:
                raise Refusal(f"{key} must be between {low} and {high:,}, not {value:g}")


_STYLE_SCHEMA = {"type": ["string", "object"], "examples": list(STYLES)}
FigureStyle = Annotated[Any, PlainValidator(_style), WithJsonSchema(_STYLE_SCHEMA)]


def _line_property(name: str, examples: str) -> BeforeValidator:
    def convert(value: Any) -> str:
        from matplotlib.lines import Line2D

        typed = str(single(value))
        try:
            Line2D([], []).set(**{name: typed})
        except ValueError:
            raise Refusal(f"Matplotlib has no {name} {typed!r}. Examples are {examples}.") from None
        return typed

    return read_by(convert, {"type": ["string", "number"]})


class CurveStyle(Section):
    """How one method or channel is drawn, in Matplotlib's terms."""

    color: Annotated[str | None, _line_property("color", 'red, C3 and "#0072b2"')] = Field(
        None, description='Such as `red` or `"#0072b2"`. `C3` is the fourth colour of the palette.'
    )
    marker: Annotated[str | None, _line_property("marker", "o, s, x and none")] = Field(
        None, description="Such as `o`, `s`, `x` or `none`."
    )
    linestyle: Annotated[str | None, _line_property("linestyle", "solid and dashed")] = Field(
        None, description='Such as `solid`, `dotted` or `"--"`.'
    )
