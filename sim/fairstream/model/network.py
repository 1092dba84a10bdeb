"""A problem and its design as a kernel sees them: one trial, at each user's true sizes."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, NamedTuple, Protocol

import numpy as np

from fairstream import limits
from fairstream.errors import FairstreamError
from fairstream.lanes.array import Array, total, variable, vector
from fairstream.lanes.code import cached
from fairstream.lanes.eigen import eigh
from fairstream.lanes.functions import TINY, maximum, ratio, sqrt
from fairstream.lanes.hermitian import Hermitian, IdentityPlus, Updated, add_gram, gram
from fairstream.lanes.index import Size, capacity, each
from fairstream.lanes.kernel import Kernel, kernel
from fairstream.lanes.matrix import (
    Matrix,
    Stored,
    Window,
    identity,
    inner_product,
    normalised,
    zeros,
)
from fairstream.lanes.numbers import ALL, Mask, Real, real, where
from fairstream.lanes.orthogonal import fixed_phase, range_basis
from fairstream.model import indices
from fairstream.model.indices import gathered
from fairstream.model.problem import DesignVariables, Problem
from fairstream.model.system import System


class Link:
    """Receiver k, optionally behind a filter with orthonormal columns."""

    def __init__(self, network: Network, k: Size, behind: Matrix | None = None) -> None:
        self.network, self.k, self.behind = network, k, behind
        self.d, self.p = indices.streams(network.system, k), network.p[k]
        self.U, self.V = network.precoders(k), network.receivers(k)
        self.size = self.V.rows if behind is None else behind.columns

    def others(self) -> Iterator[Size]:
        return indices.others(self.network.system, self.k)

    def designed(self) -> Link:
        """In an uplink the filter is the design, and so the link is that behind it."""
        if not self.network.system.is_uplink:
            return self
        return self.network.link(self.k, behind=range_basis(self.V))

    def heard(self, j: Size) -> Stored:
        """H_kj U_j."""
        signal = self.network.channel(self.k, j) @ self.network.precoders(j)
        return signal if self.behind is None else self.behind.H @ signal

    def send(self, F: Matrix, only: Mask = ALL) -> None:
        """Change the user's own precoders. What it hears of the others stays."""
        self.network.send(self.k, F, only)
        cached.forget(self, "A", "signal", "B_plus_R", "gain", "W", "mmse_filter")

    @property
    def weight(self) -> Real:
        return self.network.weights[self.k]

    @property
    def direct(self) -> Matrix:
        return self.network.channel(self.k, self.k)

    @cached
    def A(self) -> Stored:
        return self.heard(self.k)

    @cached
    def signal(self) -> Stored:
        """A √P."""
        return (self.A * self.network.amplitudes(self.k)).stored()

    @cached
    def interference(self) -> Hermitian:
        """B − I."""
        network, covariance = self.network, Hermitian.zeros(self.size)
        if network.gains is not None and self.behind is None:
            power = gathered(network.gains, self.k, network.is_reversed, lambda j: network.p[j, 0])
            covariance[0, 0] = power
        else:
            for j in self.others():
                add_gram(covariance, self.heard(j), network.p[j])
        if network.errors is not None:
            covariance.triangle.assign(covariance.triangle + self.error_noise)
        return covariance

    @cached
    def error_noise(self) -> Matrix:
        """What all users' precoders bring over the errors of the channels."""
        return self._noise_from(each(self.network.system.K, unroll=False))

    def own_noise(self) -> Matrix:
        """B − I, if no other user were sending."""
        if self.network.errors is None:
            return zeros(self.size, self.size)
        return self._noise_from([self.k])

    def _noise_from(self, senders: Iterable[Size]) -> Matrix:
        noise = self.network.error_noise(self.k, senders, self.network.sent)
        return noise if self.behind is None else self.behind.H @ (noise @ self.behind)

    @cached
    def B(self) -> IdentityPlus:
        if not self.network.is_stiff:
            return IdentityPlus(self.interference)
        B = Updated(self.size)
        if self.network.errors is not None:
            B = Updated(self.size, IdentityPlus(self.error_noise))
        for j in self.others():
            B.add(self.heard(j), self.network.p[j])
        return B

    @cached
    def B_plus_R(self) -> IdentityPlus:
        if self.network.is_stiff:
            return Updated(self.size, self.B).add(self.A, self.p)
        return IdentityPlus(self.interference + gram(self.A, self.p))

    @cached
    def gain(self) -> Matrix:
        """√P Aᴴ B⁻¹ A √P, whose eigenvalues are the SINRs of the link's eigenmodes."""
        return self.B.inverse_form(self.signal)

    @cached
    def W(self) -> IdentityPlus:
        """I + gain: the inverse of the errors' covariance behind MMSE filters."""
        if self.network.is_stiff:
            return Updated(self.d).add(self.B.forward(self.signal).H, self.B.D_inverse)
        return IdentityPlus(self.gain)

    def modes(self) -> Stored:
        """Q: the eigenvectors of `gain`, strongest first."""
        return fixed_phase(eigh(self.gain).largest(self.d))

    def distinct_modes(self) -> Stored:
        """The same, but I if all modes are equally strong, where rounding would choose them."""
        Q, gain = self.modes(), self.gain
        mean = total(self.d, lambda l: gain.lower(l, l).re) / real(self.d)
        uneven = gain - identity(self.d) * mean
        Q.assign(identity(self.d), only=sqrt(total(self.d, uneven.norm2)) < _TIED * mean)
        return Q

    def rate(self) -> Real:
        """log2 det(I + B⁻¹ R)."""
        return self.W.log2_det()

    @cached
    def mmse_filter(self) -> Stored:
        """(B + R)⁻¹ A."""
        return self.B_plus_R.solve(self.A)

    def direct_energy(self) -> Real:
        if self.network.direct_energies is not None:
            return self.network.direct_energies[self.k]
        return total(self.direct.columns, self.direct.norm2)


_TIED = 1e-8  # relative: above what a rule that makes streams equal leaves between them
# Above this received energy, rounding in a sum of covariances begins to hide the noise.
_STIFF = 1e10


class LaneErrors(NamedTuple):
    """The `Covariance` of one trial's errors."""

    user_side: Array
    array_side: Array

    @property
    def groups(self) -> int:
        return max(capacity(side.shape[1]) for side in self)

    @property
    def size(self) -> int:
        return capacity(self.array_side.shape[-1])

    def terms(self, c: Size, group: Size, k: Size) -> Iterator[tuple[Stored, Stored]]:
        """The user's and the array's matrix of each term, for the link from c to user k."""

        def matrix(side: Array, term: Size) -> Stored:
            places = zip((c, group, k, term), side.shape, strict=False)
            position = tuple(at if capacity(length) > 1 else 0 for at, length in places)
            return Stored(side[position], *side.shape[-2:])

        for term in each(max(capacity(side.shape[3]) for side in self), unroll=False):
            yield matrix(self.user_side, term), matrix(self.array_side, term)


@dataclass(frozen=True)
class Network:
    system: System
    is_stiff: bool
    H: Array
    U: Array
    V: Array
    p: Array
    budgets: Array
    weights: Array
    site_size: int = 0  # as in `Setting`
    errors: LaneErrors | None = None  # where they count as noise
    gains: Array | None = None  # see single_antennas
    direct_energies: Array | None = None  # [user], where H is condensed
    is_reversed: bool = False

    @property
    def own_only(self) -> bool:
        return len(self.H.shape) == 3

    def reverse(self) -> Network:
        """The receivers transmit, over H̄_kj = H_jkᴴ."""
        return replace(self, U=self.V, V=self.U, is_reversed=not self.is_reversed)

    def link(self, k: Size, behind: Matrix | None = None) -> Link:
        return Link(self, k, behind)

    def links(self) -> Iterator[Link]:
        for k in each(self.system.K, unroll=False):
            yield self.link(k)

    def channel(self, k: Size, j: Size) -> Matrix:
        """To user k, from the transmitter of user j."""
        if self.is_reversed:
            return self.reverse().channel(j, k).H
        N, M = indices.receiving_antennas(self.system, k), indices.sending_antennas(self.system, j)
        return Stored(self.entries(k, j), N, M)

    def entries(self, k: Size, j: Size) -> Array:
        """Of that channel, with its padding."""
        if self.own_only:
            assert k is j, "this kernel was given only the users' own channels"
            return self.H[k]
        return self.H[indices.receiver(self.system, k), indices.transmitter(self.system, j)]

    def precoders(self, k: Size) -> Stored:
        antennas = indices.receiving_antennas if self.is_reversed else indices.sending_antennas
        return Stored(self.U[k], antennas(self.system, k), indices.streams(self.system, k))

    def receivers(self, k: Size) -> Stored:
        return self.reverse().precoders(k)

    def amplitudes(self, k: Size) -> Array:
        return vector(indices.streams(self.system, k), lambda l: sqrt(self.p[k, l]))

    def budget(self, k: Size) -> Real:
        """Of user k's transmitter."""
        return self.budgets[indices.transmitter(self.system, k)]

    def sites(self, k: Size) -> Size:
        """Of user k's transmitter."""
        return indices.sending_antennas(self.system, k) // self.site_size if self.site_size else 1

    def site_power(self, F: Matrix, g: Size) -> Real:
        """What these precoders send from one site."""
        if not (size := self.site_size):
            return total(F.columns, F.norm2)
        return total(size, lambda m: F.H.norm2(g * size + m))

    def loads(self, F: Callable[[Size], Matrix]) -> Array:
        """[transmitter]: the share of its budget that the fullest site would spend on F(user)."""
        system = self.system

        def load(c: Size) -> Real:
            first, fullest = indices.first_user(system, c), variable(0)
            for g in each(self.sites(first)):
                power = variable(-0.0)
                for k in indices.served(system, c):
                    power.set(power.value + self.site_power(F(k), g))
                fullest.set(maximum(power.value, fullest.value))
            return fullest.value * real(self.sites(first)) / self.budgets[c]

        found = Array.empty(system.C)
        for c in each(system.C, unroll=False):
            found[c] = load(c)
        return found

    def error_noise(
        self, k: Size, senders: Iterable[Size], sent: Callable[[Size], Matrix]
    ) -> Stored:
        """What these users' precoders bring to user k's receiver, over the channels' errors."""
        assert self.errors is not None
        system, groups, size = self.system.downlink, self.errors.groups, self.errors.size
        blocks, to_user = system.M // (groups * size), self.is_reversed == self.system.is_uplink
        heard, sending = (system.N, system.M) if to_user else (system.M, system.N)
        noise = zeros(heard, heard)
        for j in senders:
            F, own = zeros(sending, system.d), sent(j)
            Window(F, 0, 0, own.rows, own.columns).assign(own)
            user, cell = (k, j) if to_user else (j, k)
            for g in each(groups, unroll=False):
                for of_user, of_array in self.errors.terms(
                    indices.transmitter(system, cell), g, user
                ):
                    power = variable(0 if to_user else inner_product(F, of_user @ F))
                    for block in each(blocks, unroll=False):
                        first = (g * blocks + block) * size
                        if to_user:
                            X = Window(F, first, 0, size, system.d)
                            power.set(power.value + inner_product(X, of_array @ X))
                        else:
                            part = Window(noise, first, first, size, size)
                            part.assign((part + of_array * power.value).stored())
                    if to_user:
                        noise.assign(noise + of_user * power.value)
        antennas = self.receivers(k).rows
        return Stored(noise.array, antennas, antennas)

    def sent(self, k: Size) -> Matrix:
        """F = U √P."""
        return self.precoders(k) * self.amplitudes(k)

    def send(self, k: Size, F: Matrix, only: Mask = ALL) -> None:
        """Split F = U √P. A stream without power keeps its direction."""
        U = self.precoders(k)
        for l in each(F.columns):
            power = F.norm2(l)
            self.p[k, l] = where(only, power, self.p[k, l])
            scale, stays = 1 / sqrt(power), ~only | (power <= TINY)
            for i in each(F.rows):
                U[i, l] = where(stays, U[i, l], F[i, l] * scale)


class Transceivers(DesignVariables, Protocol):
    """What a kernel needs of a design."""

    precoders: np.ndarray
    receivers: np.ndarray
    powers: np.ndarray


def launch(
    body: Callable[..., Mask | None],
    problem: Problem,
    design: Transceivers,
    *constants: Hashable,
    updates: tuple[str, ...],
    observe: Callable[[], None] | None = None,
    own_only: bool = False,
    **arguments: Any,
) -> None:
    """Run `body(network, *constants, **arguments)` on every trial. It may update U, V and p too.

    Trials with very strong links get a kernel of their own, which is slower and keeps its digits.
    With `own_only`, the kernel is spared copying in the channels between different users.
    """
    problem = problem.under(design)
    system, trials = problem.system, len(problem.H)
    if problem.direct_energies is not None:
        arguments["direct_energies"] = problem.direct_energies
    arguments |= {
        "H": system.own(problem.H) if own_only else problem.H,
        "U": design.precoders,
        "V": design.receivers,
        "p": design.powers,
    }
    arguments["budgets"] = np.tile(problem.budgets, (trials, 1))
    arguments["weights"] = np.tile(problem.weights, (trials, 1))
    if problem.errors_are_noise:
        arguments |= _errors_by_trial(problem)
    run, size = network_kernel(body, updates), problem.setting.site_size
    stiff = (problem.energy > _STIFF / problem.budgets.max()) & (system.M * system.N > 1)
    if stiff.all() or not stiff.any():
        return run(system, size, bool(stiff.any()), *constants, observe=observe, **arguments)
    assert observe is None, "an observer follows one trial"
    for is_stiff in False, True:
        part = stiff == is_stiff
        some = {name: x[part] if isinstance(x, np.ndarray) else x for name, x in arguments.items()}
        run(system, size, is_stiff, *constants, **some)
        for name in updates:
            arguments[name][part] = some[name]
    return None


def _errors_by_trial(problem: Problem) -> dict[str, np.ndarray]:
    errors, shared = problem.errors()
    entries = errors.user_side[0].size + errors.array_side[0].size
    if entries > min(limits.CHANNEL_ENTRIES, limits.SAMPLED_ENTRIES // problem.samples):
        raise FairstreamError(
            f"the covariance of the estimate's error has {entries:,} entries for each sample, "
            "which is too large for this method. Use fewer antennas, users or samples."
        )
    rows = np.arange(len(problem.H)) // shared
    return {name: x[rows % len(x)].astype(complex, copy=False) for name, x in vars(errors).items()}


@cache
def network_kernel(body: Callable[..., Mask | None], updates: tuple[str, ...]) -> Kernel:
    def on_network(
        system: System, site_size: int, is_stiff: bool, *constants: Any, **rest: Any
    ) -> Mask | None:
        arrays = {name: rest.pop(name) for name in ("H", "U", "V", "p", "budgets", "weights")}
        arrays["direct_energies"] = rest.pop("direct_energies", None)
        errors = LaneErrors(*map(rest.pop, LaneErrors._fields)) if "user_side" in rest else None
        network = Network(system, is_stiff, **arrays, site_size=site_size, errors=errors)
        return body(network, *constants, **rest)

    return kernel(*updates)(on_network)


_DEAD_POWER = 1e-9  # of the budget
_DEAD_SINR = 0.01
_DEAD_GAIN = 1e-26  # of the direct channel's energy: rounding error
_FAINT_GAIN = 1e-10  # the same for channels that were saved in single precision
KINDS = ("sf_prime", "sf", "gf")


class Reception:
    def __init__(self, link: Link) -> None:
        self.link, self.V = link, normalised(link.V)
        self.own = self.V.H @ link.A
        self.energy = link.direct_energy()
        self.leakage = vector(link.d, lambda l: real(0))
        for j in link.others():
            coupled, p = self.V.H @ link.heard(j), link.network.p[j]
            for l in each(link.d):
                self.leakage[l] += _power(coupled, p, l)

    def signal(self, l: Size) -> Real:
        return self.link.p[l] * self.own[l, l].abs2()

    def is_alive(self, l: Size) -> Mask:
        # Written as a negation, so that a NaN stays a NaN and does not pass for a dead stream.
        budget, gain = self.link.network.budget(self.link.k), self.own[l, l].abs2()
        no_power = self.link.p[l] < _DEAD_POWER * budget
        unheard = self.signal(l) < _DEAD_SINR * (1 + self.leakage[l])
        # A rule would give such a stream all the power, and leave every other one as weak.
        hopeless = (gain <= _FAINT_GAIN * self.energy) & (gain * budget < _DEAD_SINR)
        return ~((no_power & unheard) | hopeless | (gain <= _DEAD_GAIN * self.energy))

    def sinr(self, l: Size, kind: str = "sf_prime") -> Real:
        p, own = self.link.p, self.own
        signal, noise = self.signal(l), 1 + self.leakage[l]
        if kind == "gf":
            signal = _power(own, p, l)
        elif kind == "sf":
            siblings = vector(self.link.d, lambda m: p[m])
            siblings[l] = 0
            noise += _power(own, siblings, l)
        return where(self.is_alive(l), ratio(signal, noise), 0)

    def sum_sinr(self) -> Real:
        return total(self.link.d, self.sinr)

    def sum_leakage(self) -> Real:
        return total(self.link.d, lambda l: self.leakage[l])


def _power(coupled: Matrix, p: Array, l: Size) -> Real:
    return total(coupled.columns, lambda m: p[m] * coupled[l, m].abs2())
