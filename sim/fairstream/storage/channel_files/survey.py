"""One pass over a channel file, and reading some of its trials later on the strength of that."""

import hashlib
from dataclasses import dataclass

import numpy as np

from fairstream.storage.channel_files.trial_file import TrialFile

_PIECE_VALUES = 2**16
_MOST_PIECES = 512
_DIGITS = 16


@dataclass(frozen=True)
class Survey:
    trials: int
    content: str  # the digests of equal pieces of the values, so that a piece can be checked alone
    link_power: np.ndarray  # [rx, tx]: the mean of an entry
    doubts: list[str]


def survey(file: TrialFile) -> Survey:
    file.check_finished()
    mask = file.arranged.mask
    count = min(-(-len(file) * mask.size // _PIECE_VALUES), len(file), _MOST_PIECES)
    size = -(-len(file) // count)
    digests, power, signs = [], np.zeros(mask.shape), Signs()
    for piece in file.pieces(size):
        digests.append(_digest(piece))
        with np.errstate(over="ignore"):
            power += (piece.real**2 + piece.imag**2).sum(0)
        signs.note(piece)
    link_power = power.sum((2, 3)) / (len(file) * np.maximum(mask.sum((2, 3)), 1))
    return Survey(len(file), "".join(digests), link_power, signs.doubts(file))


def unchanged(file: TrialFile, content: str, trials: range) -> np.ndarray | None:
    """The trials, or None unless they are those that a survey found."""
    size = -(-len(file) // (len(content) // _DIGITS))
    first, last = trials.start // size, -(-trials.stop // size)
    if trials.stop > len(file):
        return None
    H = file.read(range(first * size, min(last * size, len(file))))
    found = "".join(_digest(H[start : start + size]) for start in range(0, len(H), size))
    if found != content[first * _DIGITS : last * _DIGITS]:
        return None
    return H[trials.start - first * size : trials.stop - first * size]


def _digest(H: np.ndarray) -> str:
    return hashlib.sha256(H.data).hexdigest()[:_DIGITS]


class Signs:
    """What suggests that values are not the amplitudes that they are read as."""

    def __init__(self) -> None:
        self.trials, self.silent = 0, list[int]()
        self.is_complex = self.has_negative = self.has_positive = False

    def note(self, H: np.ndarray) -> None:
        self.is_complex = self.is_complex or bool(H.imag.any())
        if not self.is_complex:
            self.has_negative |= bool((H.real < 0).any())
            self.has_positive |= bool((H.real > 0).any())
        self.silent += (self.trials + np.flatnonzero(~H.reshape(len(H), -1).any(1))[:1]).tolist()
        self.trials += len(H)

    def doubts(self, file: TrialFile) -> list[str]:
        doubts = []
        if not file.values and not self.is_complex and self.has_negative != self.has_positive:
            lacking = "positive" if self.has_negative else "negative"
            doubts.append(
                f"{file.path} has no {lacking} or complex entry, and is read as amplitudes. For "
                "gains, set values to power or db. If it does hold amplitudes, set it to amplitude."
            )
        if self.silent:
            doubts.append(f"{file.path}: trial {self.silent[0]} (counted from 0) is all zeros")
        return doubts
