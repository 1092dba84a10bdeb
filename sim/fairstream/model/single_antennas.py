"""Where every end has one antenna, interference needs only the real power gains."""

from fairstream.lanes.array import Array, Term, vector
from fairstream.lanes.code import only_if
from fairstream.lanes.index import Size, capacity, each
from fairstream.lanes.numbers import Mask, Real, fma, where
from fairstream.model.indices import transmitter
from fairstream.model.system import System

_CHAINS = 4  # sums that run side by side, so that none waits for its last addition


def cross_gains(system: System, H: Array, is_new: Mask) -> Array | None:
    """|h_kj|² between users, with zeros on the diagonal: no signal is ever subtracted."""
    if system.M * system.N > 1:
        return None
    gains = Array.lasting(2, system.K, system.K)
    with only_if(is_new.any()):
        for k in each(system.K, unroll=False):
            for j in each(system.K, unroll=False):
                gain = H[k, transmitter(system, j), 0, 0].abs2()
                gains[0, k, j] = gains[1, j, k] = where(j == k, 0, gain)
    return gains


def gathered(gains: Array, k: Size, is_reversed: bool, powers: Term) -> Real:
    """Σ_j |h_kj|² powers_j over the other users, or with |h_jk|²."""
    K = capacity(gains.shape[1])
    sums = vector(_CHAINS, lambda _: -0.0)

    def add(chain: Size, j: Size) -> None:
        sums[chain] = fma(gains[int(is_reversed), k, j], powers(j), sums[chain])

    for group in each(K // _CHAINS):
        for chain in each(_CHAINS):
            add(chain, group * _CHAINS + chain)
    for chain in each(K % _CHAINS):
        add(chain, K - 1 - chain)
    return (sums[0] + sums[1]) + (sums[2] + sums[3])
