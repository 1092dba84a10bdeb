"""Results, with what all their figures and tables share."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

from fairstream.errors import FairstreamError
from fairstream.figures.look import Look
from fairstream.figures.words import Words
from fairstream.results.reader import Results
from fairstream.study.fields import Refusal, validated
from fairstream.study.views import View, is_several
from fairstream.views.arrangement import Arrangement, arrange

Keys = TypeVar("Keys", bound=View)


class Source:
    def __init__(self, results: Results) -> None:
        self.results = results
        self.grid = results.grid
        self.words, self.look = Words(self.grid, results.terms), Look(self.grid)

    def arranged(self, kind: type[Keys], keys: Mapping[str, Any]) -> tuple[Keys, list[Arrangement]]:
        typed = {
            key.removesuffix("_"): list(value) if is_several(value) else value
            for key, value in keys.items()
            if value is not None
        }
        view = validated(kind, typed, Path(), _place)
        try:
            return view, arrange(self.grid, view)
        except Refusal as error:
            raise FairstreamError(f"{_place(*error.keys)}: {error}") from None


def _place(*keys: str | int) -> str:
    return ".".join(key for key in keys if isinstance(key, str)) or "the keys"
