"""The precoders that algorithms start from."""

import math

import numpy as np

from fairstream.errors import FairstreamError
from fairstream.lanes.array import Array
from fairstream.lanes.functions import minimum
from fairstream.lanes.index import each
from fairstream.lanes.kernel import kernel
from fairstream.lanes.matrix import normalised
from fairstream.lanes.orthogonal import gram_schmidt
from fairstream.model.indices import precoders
from fairstream.model.random_numbers import gaussian
from fairstream.model.system import System


@kernel("U")
def _orthonormalise(system: System, U: Array) -> None:
    for k in each(system.K, unroll=False):
        X = precoders(system, U, k)
        X.assign(gram_schmidt(X))


def random_starts(system: System, seed: int, trials: range, starts: int) -> np.ndarray:
    """U0, [start, trial, user, M, stream], with orthonormal columns."""
    mask = system.precoder_mask
    U0 = np.stack([gaussian(seed, f"start {s}", system, trials, mask.shape) for s in range(starts)])
    if not system.has_equal_users:
        U0[:, :, ~mask] = 0
    _orthonormalise(system, U=U0.reshape(-1, *mask.shape))
    return U0


@kernel("U", "shortest")
def _normalise(system: System, U: Array, shortest: Array) -> None:
    shortest.set(math.inf)
    for k in each(system.K, unroll=False):
        X = precoders(system, U, k)
        for l in each(X.columns):
            shortest.set(minimum(X.norm2(l), shortest.value))
        X.assign(normalised(X))


def unit_columns(U0: np.ndarray, system: System) -> np.ndarray:
    U = U0.copy() if system.has_equal_users else U0 * system.precoder_mask
    _normalise(system, U=U, shortest=(shortest := np.zeros(len(U))))
    if not shortest.all():
        raise FairstreamError("U0 has a column of zeros. For unequal users, give system=")
    return U
