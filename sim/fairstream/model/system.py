"""The shape of an interference channel: its users' antennas and streams."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import NamedTuple

import numpy as np

from fairstream import limits
from fairstream.errors import FairstreamError

_GROUP = r"\((\d{1,9})[x×*](\d{1,9}),(\d{1,9})\)(?:\^\{?(\d{1,9})\}?)?"


class User(NamedTuple):
    M: int  # transmit antennas
    N: int  # receive antennas
    d: int  # streams


@dataclass(frozen=True)
class System:
    """K users. Arrays are padded with zeros to the largest M, N and d.

    >>> system = System.parse("(4×4, 2)^2 (3x2,1)")
    >>> str(system), system.K, system.channel_shape
    ('(4x4,2)^2(3x2,1)', 3, (3, 3, 4, 4))
    """

    users: tuple[User, ...]

    def __post_init__(self) -> None:
        if not 1 <= self.K <= limits.USERS:
            raise FairstreamError(f"a system has 1 to {limits.USERS} users")
        for M, N, d in self.users:
            if min(M, N, d) < 1 or max(M, N) > limits.ANTENNAS:
                raise FairstreamError(
                    f"({M}x{N},{d}): a user has 1 to {limits.ANTENNAS} antennas at each end, "
                    "and at least one stream"
                )
            if d > min(M, N):
                raise FairstreamError(
                    f"({M}x{N},{d}) has more streams than antennas. "
                    f"The nearest valid choice is ({M}x{N},{min(M, N)})."
                )
        if self.K**2 * self.N * self.M > limits.CHANNEL_ENTRIES:
            raise FairstreamError(
                f"{self} has over {limits.CHANNEL_ENTRIES:,} channel entries in a trial, "
                "which is the limit (32 users with 64 antennas)"
            )

    @classmethod
    def parse(cls, text: str | System) -> System:
        if isinstance(text, System):
            return text
        compact = re.sub("[⁰¹²³⁴-⁹]+", r"^\g<0>", "".join(str(text).lower().split()))
        compact = compact.translate(str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹", "0123456789"))
        if not re.fullmatch(f"(?:{_GROUP})+", compact):
            raise FairstreamError(
                f"cannot read the system {text!r}. Write (MxN,d)^K, such as (4x4,2)^3."
            )
        users: list[User] = []
        for M, N, d, K in re.findall(_GROUP, compact):
            if not 1 <= int(K or 1) <= limits.USERS - len(users):
                raise FairstreamError(f"{text}: a system has 1 to {limits.USERS} users")
            users += [User(int(M), int(N), int(d))] * int(K or 1)
        return cls(tuple(users))

    def __str__(self) -> str:
        groups = ((user, len(list(run))) for user, run in groupby(self.users))
        return "".join(f"({M}x{N},{d})" + f"^{K}" * (K > 1) for (M, N, d), K in groups)

    @property
    def K(self) -> int:
        return len(self.users)

    @property
    def M(self) -> int:
        return max(user.M for user in self.users)

    @property
    def N(self) -> int:
        return max(user.N for user in self.users)

    @property
    def d(self) -> int:
        return max(user.d for user in self.users)

    @property
    def has_equal_users(self) -> bool:
        return len(set(self.users)) == 1

    @property
    def channel_shape(self) -> tuple[int, int, int, int]:
        return self.K, self.K, self.N, self.M

    @cached_property
    def stream_mask(self) -> np.ndarray:
        """[user, stream]: false on padding."""
        return self._mask("d")

    @cached_property
    def channel_mask(self) -> np.ndarray:
        """[rx, tx, N, M]: false on padding."""
        return self._mask("N")[:, None, :, None] & self._mask("M")[None, :, None, :]

    @cached_property
    def precoder_mask(self) -> np.ndarray:
        """[user, M, stream]: false on padding."""
        return self._mask("M")[:, :, None] & self.stream_mask[:, None, :]

    def _mask(self, size: str) -> np.ndarray:
        return np.arange(getattr(self, size)) < [[getattr(user, size)] for user in self.users]
