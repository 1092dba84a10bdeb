"""The shape of a network: its antennas, its streams, and who serves whom."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import accumulate, groupby, pairwise
from typing import Any, NamedTuple

import numpy as np

from fairstream import limits
from fairstream.errors import FairstreamError
from fairstream.values import choice

LINKS = "down", "up"
# Channels are often saved in single precision or to six digits. A part that is 100 dB below the
# whole channel is taken for such rounding.
ROUNDING = 1e-5

_POWER = r"(?:\^\{?(\d{1,9})\}?)?"
_USERS = rf"\((\d{{1,9}}),(\d{{1,9}})\){_POWER}"
_GROUP = rf"\((?P<M>\d{{1,9}})[x×*](?P<users>\d{{1,9}},\d{{1,9}}|(?:{_USERS})+)\){_POWER}"


class User(NamedTuple):
    M: int  # antennas of its transmitter
    N: int  # receive antennas
    d: int  # streams


@dataclass(frozen=True)
class System:
    """K users of C transmitters. Arrays are padded with zeros to the largest M, N and d.

    An uplink has the same users with their ends swapped. Each is a transmitter, and they share
    receivers. M still counts the antennas that send. Its text is that of its downlink.

    >>> system = System.parse("(4×4, 2)^2 (3x(2,1)^1)")
    >>> str(system), system.K, system.channel_shape
    ('(4x4,2)^2(3x2,1)', 3, (3, 3, 4, 4))
    >>> cells = System.parse("(8x(2,1)(2,1))^3")
    >>> str(cells), cells.transmitter.tolist(), cells.channel_shape
    ('(8x(2,1)^2)^3', [0, 0, 1, 1, 2, 2], (6, 3, 2, 8))
    >>> cells.uplink.receiver.tolist(), cells.uplink.channel_shape
    ([0, 0, 1, 1, 2, 2], (3, 6, 8, 2))
    """

    users: tuple[User, ...]
    served: tuple[int, ...] = ()  # how many users each transmitter has; by default one
    heard: tuple[int, ...] = ()  # in an uplink, how many users each receiver has

    def __post_init__(self) -> None:
        object.__setattr__(self, "served", self.served or (1,) * self.K)
        _counted(self.K)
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
        if self.R * self.C * self.N * self.M > limits.CHANNEL_ENTRIES:
            raise FairstreamError(
                f"{self} has over {limits.CHANNEL_ENTRIES:,} channel entries in a trial, "
                "which is the limit (32 users with 64 antennas)"
            )

    @classmethod
    def parse(cls, text: str | System) -> System:
        return text if isinstance(text, System) else cls._read(str(text))

    @classmethod
    @lru_cache(256)
    def _read(cls, text: str) -> System:
        compact = re.sub("[⁰¹²³⁴-⁹]+", r"^\g<0>", "".join(text.lower().split()))
        compact = compact.translate(str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹", "0123456789"))
        if not re.fullmatch(f"(?:{_GROUP})+", compact):
            raise FairstreamError(
                f"cannot read the system {text!r}. Write (MxN,d)^K, such as (4x4,2)^3, or "
                "(Mx(N,d)^K)^C for C transmitters with K users each."
            )
        users: list[User] = []
        served: list[int] = []
        for M, listed, *_, C in re.findall(_GROUP, compact):
            cell: list[User] = []
            for N, d, K in re.findall(_USERS, listed if "(" in listed else f"({listed})"):
                cell += [User(int(M), int(N), int(d))] * _counted(int(K or 1), len(cell))
            _counted(len(cell) * int(C or 1), len(users))
            users += cell * int(C or 1)
            served += [len(cell)] * int(C or 1)
        return cls(tuple(users), tuple(served))

    def __str__(self) -> str:
        return self.downlink._spelling

    @cached_property
    def _spelling(self) -> str:
        def spelt(cell: tuple[User, ...]) -> str:
            users = _merged(f"({N},{d})" for _, N, d in cell)
            return f"({cell[0].M}x{users if len(cell) > 1 else users[1:-1]})"

        return _merged(spelt(self.users[a:b]) for a, b in pairwise(self.first_users))

    @property
    def K(self) -> int:
        return len(self.users)

    @property
    def C(self) -> int:
        return len(self.served)

    @property
    def R(self) -> int:
        """The receivers."""
        return len(self.heard) or self.K

    @property
    def is_uplink(self) -> bool:
        return bool(self.heard)

    @cached_property
    def uplink(self) -> System:
        return self if self.is_uplink else System(self._swapped, heard=self.served)

    @cached_property
    def downlink(self) -> System:
        return System(self._swapped, self.heard) if self.is_uplink else self

    def on(self, link: Any) -> System:
        """In the direction `down` or `up`."""
        return self.uplink if choice("link", link, LINKS) == "up" else self.downlink

    @property
    def _swapped(self) -> tuple[User, ...]:
        return tuple(User(N, M, d) for M, N, d in self.users)

    @cached_property
    def M(self) -> int:
        return max(user.M for user in self.users)

    @cached_property
    def N(self) -> int:
        return max(user.N for user in self.users)

    @cached_property
    def d(self) -> int:
        return max(user.d for user in self.users)

    @property
    def has_equal_users(self) -> bool:
        return len(set(self.users)) == 1

    @property
    def shares_transmitters(self) -> bool:
        return self.C < self.K

    @property
    def channel_shape(self) -> tuple[int, int, int, int]:
        return self.R, self.C, self.N, self.M

    @cached_property
    def first_users(self) -> tuple[int, ...]:
        """Of each transmitter, and then K."""
        return (0, *accumulate(self.served))

    @cached_property
    def cells(self) -> list[range]:
        """The users of each transmitter."""
        return list(map(range, self.first_users, self.first_users[1:]))

    @cached_property
    def transmitter(self) -> np.ndarray:
        """[user]: its transmitter."""
        return _fixed(np.repeat(np.arange(self.C), self.served))

    @cached_property
    def receiver(self) -> np.ndarray:
        """[user]: its receiver."""
        return _fixed(np.repeat(np.arange(self.R), self.heard or 1))

    def own(self, H: np.ndarray) -> np.ndarray:
        """[trial, user, N, M]: each user's own channel."""
        links = H.reshape(len(H), self.R * self.C, self.N, self.M)
        if self.R * self.C == self.K:  # all links are direct ones
            return links
        return links.take(self.receiver * self.C + self.transmitter, axis=1)

    @cached_property
    def direct_mask(self) -> np.ndarray:
        """[receiver, transmitter]: true on each user's own link."""
        mask = np.zeros((self.R, self.C), bool)
        mask[self.receiver, self.transmitter] = True
        return _fixed(mask)

    @cached_property
    def stream_mask(self) -> np.ndarray:
        """[user, stream]: false on padding."""
        return _fixed(self._mask("d"))

    @cached_property
    def channel_mask(self) -> np.ndarray:
        """[receiver, transmitter, N, M]: false on padding."""
        if self.is_uplink:
            return _fixed(self.downlink.channel_mask.transpose(1, 0, 3, 2).copy())
        sending = self._mask("M")[list(self.first_users[:-1])]
        return _fixed(self._mask("N")[:, None, :, None] & sending[None, :, None, :])

    @cached_property
    def precoder_mask(self) -> np.ndarray:
        """[user, M, stream]: false on padding."""
        return _fixed(self._mask("M")[:, :, None] & self.stream_mask[:, None, :])

    @cached_property
    def receiver_mask(self) -> np.ndarray:
        """[user, N, stream]."""
        return _fixed(self._mask("N")[:, :, None] & self.stream_mask[:, None, :])

    def by_transmitter(self, by_user: np.ndarray) -> np.ndarray:
        """Sums over each transmitter's users, along the last axis."""
        return np.add.reduceat(by_user, self.first_users[:-1], axis=-1)

    def require_own_transmitters(self, who: str) -> None:
        if self.downlink.shares_transmitters:
            end = "an array" if self.is_uplink else "a transmitter"
            raise FairstreamError(f"{who} needs {end} for each user, unlike {self}")

    def _mask(self, size: str) -> np.ndarray:
        return np.arange(getattr(self, size)) < [[getattr(user, size)] for user in self.users]


def _counted(more: int, before: int = 0) -> int:
    if not 1 <= more <= limits.USERS - before:
        raise FairstreamError(f"a system has 1 to {limits.USERS} users")
    return more


def _merged(texts: Iterable[str]) -> str:
    runs = ((text, len(list(run))) for text, run in groupby(texts))
    return "".join(f"{text}^{count}" if count > 1 else text for text, count in runs)


def _fixed(array: np.ndarray) -> np.ndarray:
    """Users' methods see these arrays, and must not change them for everyone."""
    array.flags.writeable = False
    return array
