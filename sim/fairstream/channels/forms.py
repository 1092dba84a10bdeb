"""Channel models, layouts and path losses: how they are declared, run and checked."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple

import numpy as np

from fairstream.model.problem import Draw, NamedArrays, Problem
from fairstream.plugins.guard import Guard
from fairstream.plugins.parameters import Between
from fairstream.plugins.record import Method, declares

_RESERVED = "U0", "H_estimate", "H_mean"  # in a file of inputs


@dataclass(frozen=True)
class Fading:
    is_standard: bool = False  # it gives CN(0, 1), and needs no checks
    effective: Callable | None = None

    def run(self, method: Method, draw: Draw) -> dict[str, np.ndarray]:
        """H, and whatever else the model gives."""
        if self.is_standard:
            return {"H": method(draw)}
        guard, draw = Guard(method, draw), draw.drawing_for("channel")
        given = guard.call(lambda some: method(draw.part(some)))
        return checked_inputs(guard, given if isinstance(given, Mapping) else {"H": given}, draw)

    def changed_by(self, method: Method, problem: Problem, arrays: NamedArrays) -> np.ndarray:
        """The channels under a design's variables."""
        if not (effective := self.effective):
            return problem.H

        def attempt(some: np.ndarray) -> Any:
            part = problem.part(some)
            return effective(part.H, part.side, arrays.map(lambda array: array[some]))

        shapes = ", ".join(f"{name} of the shape {array.shape}" for name, array in arrays.items())
        guard = Guard(method, problem, f"the effective channel of {method.name}, for {shapes},")
        H = guard.array("H", guard.call(attempt), problem.system.channel_shape, complex)
        return H * problem.system.channel_mask


def checked_inputs(guard: Guard, given: Mapping, draw: Draw) -> dict[str, np.ndarray]:
    system, found = draw.system, {}
    if "H" not in given:
        raise guard.fault(f"its mapping needs the key H, and has {', '.join(map(str, given))}")
    if "error_variance" in given and "estimate" not in given:
        raise guard.fault("it gives an error_variance, but no estimate")
    for name, value in given.items():
        if name in ("H", "estimate"):
            found[name] = guard.array(name, value, system.channel_shape, complex)
        elif name == "error_variance":
            found[name] = guard.array(name, value, (system.K, system.C), float)
            guard.refuse(found[name] < 0, "error_variance is negative")
        elif name in _RESERVED:
            raise guard.fault(f"{name} is the name of another input. Rename that side array.")
        else:
            found[name] = guard.further_array(name, value)
    return found


def channel(function: Callable | None = None, *, effective: Callable | None = None) -> Any:
    """Declare `f(draw, *, parameters)` a channel model, which gives H [trial, rx, tx, N, M].

    It may give a mapping instead, with `H`, optionally an `estimate` and its `error_variance`,
    and any side arrays. `effective(H, side, arrays)` gives the channels under a design that has
    further arrays, such as a surface's phases.

    >>> @channel
    ... def keyhole(draw, *, rank: int = 1):
    ...     K, C, N, M = draw.system.channel_shape
    ...     return draw.normal(K, C, N, rank) @ draw.normal(K, C, rank, M) / rank**0.5
    """
    declare = declares("channel", Fading(effective=effective))
    return declare if function is None else declare(function)


class Positions(NamedTuple):
    """In metres."""

    transmitters: np.ndarray  # [trial, transmitter, 2]
    users: np.ndarray  # [trial, user, 2]
    distances: np.ndarray  # [trial, user, transmitter]


def layout(function: Callable, **abilities: Any) -> Method:
    """Declare `f(draw, *, parameters)` a layout.

    It gives the positions of the transmitters [trial, transmitter, 2] and of the users
    [trial, user, 2] in metres, and may add distances [trial, user, transmitter] of its own.

    >>> @layout
    ... def anywhere(draw, *, side_m: float = 100.0):
    ...     return side_m * draw.uniform(draw.system.C, 2), side_m * draw.uniform(draw.system.K, 2)
    """
    return declares("layout", place, **abilities)(function)


def place(method: Method, draw: Draw) -> Positions:
    guard, draw, system = Guard(method, draw), draw.drawing_for("layout"), draw.system
    given = guard.call(lambda some: method(draw.part(some)))
    if not isinstance(given, tuple) or len(given) != 3:
        given = *guard.parts(given, "transmitters", "users"), None
    # A layout may give each site a place of its own.
    by_site = guard.as_array("transmitters", given[0]).ndim == 4
    senders = (system.C, draw.sites) if by_site else (system.C,)
    transmitters = guard.array("transmitters", given[0], (*senders, 2), float)
    users = guard.array("users", given[1], (system.K, 2), float)
    if (distances := given[2]) is None:
        points = users[:, :, None, None] if by_site else users[:, :, None]
        distances = np.linalg.norm(points - transmitters[:, None], axis=-1)
    distances = guard.array("distances", distances, (system.K, *senders), float)
    return Positions(transmitters, users, distances)


def path_loss(function: Callable) -> Method:
    """Declare `f(distance_m, *, parameters)` a path loss. It gives decibels, for each distance.

    >>> @path_loss
    ... def free_space(distance_m, *, carrier_ghz: float = 2.4):
    ...     return 32.45 + 20 * np.log10(carrier_ghz * distance_m)
    """
    return declares("path_loss", loss_db)(function)


def loss_db(method: Method, draw: Draw, distances: np.ndarray) -> np.ndarray:
    """Distances count as at least 1 m."""
    guard = Guard(method, draw)
    loss = guard.call(lambda some: method(np.maximum(distances[some], 1)))
    return guard.array("the loss", loss, distances.shape[1:], float)


Metres = Annotated[float, Between(0, 10**8)]


def redrawn_until(
    propose: Callable[[], np.ndarray], is_inside: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """Each position is its first proposal that lies inside, however long the others take."""
    positions = propose()
    while not (inside := is_inside(positions)).all():
        positions = np.where(inside, positions, propose())
    return positions


def coordinates(positions: np.ndarray) -> np.ndarray:
    return np.stack([positions.real, positions.imag], axis=-1)
