"""A channel carries no more streams than its rank. The rest would point along rounding errors."""

import numpy as np

from fairstream.lanes.array import Array, total
from fairstream.lanes.code import only_if
from fairstream.lanes.eigen import eigh
from fairstream.lanes.hermitian import IdentityPlus, gram
from fairstream.lanes.kernel import kernel
from fairstream.lanes.matrix import Stored, identity
from fairstream.lanes.numbers import real, where
from fairstream.model.design import Design, changed
from fairstream.model.problem import Problem
from fairstream.model.system import ROUNDING


def ranks(H: np.ndarray) -> np.ndarray:
    """Of matrices [..., N, M]. A matrix that overflows keeps its full rank, and fails later."""
    *stack, N, M = H.shape
    if min(N, M) == 1:
        return H.any((-2, -1)).astype(int)
    matrices = H.reshape(-1, N, M)
    found = np.zeros(len(matrices))
    _count_modes(N, M, H=matrices, rank=found)
    return found.reshape(stack).astype(int)


@kernel("rank")
def _count_modes(N: int, M: int, H: Array, rank: Array) -> None:
    X, size = Stored(H, N, M), min(N, M)
    G = gram(X if N <= M else X.H)
    floor = ROUNDING**2 * total(M, X.norm2)
    # Full rank is usual, and shows sooner than eigenvalues: G − floor I has positive pivots.
    pivots = IdentityPlus(G - identity(size) * floor, identity=False).D
    is_full = total(size, lambda i: where(pivots[i] > 0, 0, 1)).equals(0)
    rank.set(real(size))
    with only_if((~is_full).any()):
        gains = eigh(G).values
        counted = total(size, lambda i: where(gains[i] - floor <= 0, 0, 1))
        rank.set(where(is_full, rank.value, counted))


def carried_streams(problem: Problem) -> np.ndarray:
    """[trial, user, stream]: true for as many of a user's streams as its own channel has rank."""
    system = problem.system
    return (np.arange(system.d) < ranks(system.own(problem.H))[..., None]) & system.stream_mask


def sending_only(streams: np.ndarray, design: Design, U0: np.ndarray) -> Design:
    """The other streams have no power, and point as in the start."""
    is_off = ~streams & design.system.stream_mask
    if not is_off.any():
        return design
    precoders = np.where(is_off[:, :, None], U0, design.precoders)
    return changed(design, precoders=precoders, powers=design.powers * streams)
