"""Channel models, layouts and path losses: how they are declared, run and checked."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple

import numpy as np

from fairstream.model.problem import Draw, NamedArrays, Problem
from fairstream.plugins.guard import Guard
from fairstream.plugins.parameters import Between
from fairstream.plugins.record import Method, declares

_RESERVED = "U0", "H_estimate", "H_mean"  # in a file of inputs
_PLACED = "transmitters", "users"


@dataclass(frozen=True)
class Fading:
    effective: Callable | None = None
    # Of a built-in model, which is Gaussian: from the drops and its parameters, its `Spatial`.
    covariance: Callable | None = None
    uses_angles: bool = False
    states: tuple[str, ...] = ()  # the correlation keys that it replaces

    def run(self, method: Method, draw: Draw) -> dict[str, np.ndarray]:
        """H, and whatever else the model gives."""
        guard, draw = Guard(method, draw), draw.drawing_for("channel")
        if self.covariance:
            return {"H": method(draw)}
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
            found[name] = checked_variance(guard, value)
        elif name in _RESERVED:
            raise guard.fault(f"{name} is the name of another input. Rename that side array.")
        else:
            found[name] = guard.further_array(name, value)
    return found


def checked_variance(guard: Guard, given: Any) -> np.ndarray:
    """With the five axes of H, from one by link, by site or by entry."""
    K, C, N, M = guard.batch.system.channel_shape
    shapes = {4: (K, C, guard.batch.sites), 5: (K, C, N, M)}
    shape = shapes.get(guard.as_array("error_variance", given).ndim, (K, C))
    variance = guard.array("error_variance", given, shape, float)
    guard.refuse(variance < 0, "error_variance is negative")
    if variance.ndim == 5:
        return variance
    return variance.reshape(len(variance), K, C, 1, math.prod(shape[2:]))


def channel(function: Callable | None = None, *, effective: Callable | None = None) -> Any:
    """Declare `f(draw, *, parameters)` a channel model, which gives H [trial, rx, tx, N, M].

    It may give a mapping instead, with `H`, optionally an `estimate` and its `error_variance`,
    and any side arrays. `draw.side` has the drop's `gains` and `angle_deg`.
    `effective(H, side, arrays)` gives the channels under a design that has further arrays, such as
    a surface's phases.

    >>> @channel
    ... def keyhole(draw, *, rank: int = 1):
    ...     K, C, N, M = draw.system.channel_shape
    ...     return draw.normal(K, C, N, rank) @ draw.normal(K, C, rank, M) / rank**0.5
    """
    declare = declares("channel", Fading(effective=effective))
    return declare if function is None else declare(function)


class Positions(NamedTuple):
    """Where sites stand apart, an axis of sites follows that of the transmitters."""

    transmitters: np.ndarray  # [trial, transmitter, 2], in metres
    users: np.ndarray  # [trial, user, 2]
    distances: np.ndarray  # [trial, user, transmitter]
    angles: np.ndarray  # the same, in degrees from the array's broadside
    path_gain_db: np.ndarray | None  # the same
    has_own_angles: bool


def layout(function: Callable, **abilities: Any) -> Method:
    """Declare `f(draw, *, parameters)` a layout. It is called with one entry for each trial.

    It gives the positions in metres of the `transmitters` [trial, transmitter, 2] and of the
    `users` [trial, user, 2], as a pair or as a mapping. The mapping may add `path_gain_db`,
    `distances` and `angle_deg`, each [trial, user, transmitter]. For sites that stand apart, an
    axis of sites follows that of the transmitters.

    >>> @layout
    ... def anywhere(draw, *, side_m: float = 100.0):
    ...     return side_m * draw.uniform(draw.system.C, 2), side_m * draw.uniform(draw.system.K, 2)
    """
    return declares("layout", place, **abilities)(function)


def place(method: Method, draw: Draw) -> Positions:
    guard, draw, system = Guard(method, draw), draw.drawing_for("layout"), draw.system
    given = guard.call(lambda some: method(draw.part(some)))
    if isinstance(given, tuple) and len(given) == 3:
        given = dict(zip(("transmitters", "users", "distances"), given, strict=True))
    elif not isinstance(given, Mapping):
        given = dict(zip(_PLACED, guard.parts(given, *_PLACED), strict=True))
    guard.require_keys(given, _PLACED, ["path_gain_db", "distances", "angle_deg"])

    def by_site(name: str, before: tuple[int, ...], after: tuple[int, ...] = ()) -> np.ndarray:
        has_sites = guard.as_array(name, given[name]).ndim == 2 + len(before) + len(after)
        sites = (draw.sites,) if has_sites else ()
        return guard.array(name, given[name], (*before, *sites, *after), float)

    def of_links(name: str) -> np.ndarray | None:
        return None if given.get(name) is None else by_site(name, (system.K, system.C))

    transmitters = by_site("transmitters", (system.C,), (2,))
    users = guard.array("users", given["users"], (system.K, 2), float)
    points = users[:, :, None, None] if transmitters.ndim == 4 else users[:, :, None]
    offsets = points - transmitters[:, None]
    distances, angles, gain_db = map(of_links, ("distances", "angle_deg", "path_gain_db"))
    if transmitters.ndim == 4 and angles is not None and angles.ndim == 3:  # still apart
        angles = np.broadcast_to(angles[..., None], offsets.shape[:-1])
    return Positions(
        transmitters,
        users,
        np.linalg.norm(offsets, axis=-1) if distances is None else distances,
        direction_deg(offsets) if angles is None else angles,
        gain_db,
        has_own_angles=angles is not None,
    )


def direction_deg(offsets: np.ndarray) -> np.ndarray:
    """From an array's broadside, which lies along x."""
    return np.degrees(np.arctan2(offsets[..., 1], offsets[..., 0]))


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
