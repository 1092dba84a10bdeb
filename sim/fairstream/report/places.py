"""Some of a grid's points, in a few words."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from fairstream.figures.words import Words
from fairstream.views.grid import varied

_MOST_PARTS, _MOST_LETTERS = 2, 90
_LEVELS = "snr_db", "power_dbm"
_PREPOSITIONS = {
    "system": "on ",
    "channel": "on ",
    "stop": "under ",
    "interference": "",
    "algorithm": "for ",
}


def listed(names: Iterable[str], word: str = "and", most: int = 4) -> str:
    """
    >>> listed("a"), listed("abc"), listed("abcdef", "or")
    ('a', 'a, b and c', 'a, b, c or 3 others')
    """
    items = list(dict.fromkeys(names))
    if len(items) > most:
        items[most - 1 :] = [f"{len(items) - most + 1} others"]
    return f" {word} ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def where(words: Words, points: pd.DataFrame, chosen: np.ndarray, keys: Sequence[str]) -> str:
    """Such as " at 0 dB to 20 dB with iter=50". It is empty if there is only one point."""
    if len(points) == 1:
        return ""
    if chosen.all():
        return f" at all {len(points):,} points" if len(points) > 2 else " at both points"
    points, keys = words.as_typed(points, keys)
    keys = sorted(keys, key=lambda key: key not in _LEVELS)
    text = _described(words, points.assign(chosen=chosen), keys)
    if text is not None and len(text) <= _MOST_LETTERS:
        return f" {text}"
    box = _box(words, points, points[chosen], keys)
    common = f", all {box}" * (0 < len(box) <= _MOST_LETTERS)
    return f" at {chosen.sum():,} of {len(points):,} points{common}"


def _described(words: Words, points: pd.DataFrame, keys: list[str]) -> str | None:
    chosen = points[points.chosen]
    if _is_box(points, chosen, keys):
        return _box(words, points, chosen, keys)
    key = min(reversed(varied(chosen, keys)), key=lambda key: points[key].nunique())
    rest, parts = [each for each in keys if each != key], dict[str, list]()
    for value in chosen[key].unique():
        if (text := _described(words, points[points[key] == value], rest)) is None:
            return None
        parts.setdefault(text, []).append(value)
        if len(parts) > _MOST_PARTS:
            return None
    phrases = (
        f"{text} {_phrase(words, points, chosen[chosen[key].isin(values)], key)}".strip()
        for text, values in parts.items()
    )
    return ", and ".join(phrases)


def _box(words: Words, points: pd.DataFrame, chosen: pd.DataFrame, keys: list[str]) -> str:
    """What the chosen points have in common."""
    phrases = (_phrase(words, points, chosen, key) for key in keys)
    return " ".join(filter(None, phrases))


def _is_box(points: pd.DataFrame, chosen: pd.DataFrame, keys: list[str]) -> bool:
    """Whether the chosen points are all those with their values of these keys."""
    for key in keys:
        points = points[points[key].isin(chosen[key])]
    return len(points) == len(chosen)


def _phrase(words: Words, points: pd.DataFrame, chosen: pd.DataFrame, key: str) -> str:
    if chosen[key].nunique() == points[key].nunique():
        return ""
    values = chosen.drop_duplicates(key)
    if key not in _LEVELS:
        return _PREPOSITIONS.get(key, "with ") + listed(words.values(values, key), "or", most=100)
    names = words.values(values := values.sort_values(key), key)
    is_run = points[key][points[key].between(*values[key].iloc[[0, -1]])].nunique() == len(values)
    return (
        f"from {names[0]} to {names[-1]}"
        if is_run and names[2:]
        else f"at {listed(names, most=100)}"
    )
