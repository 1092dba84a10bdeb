"""A long step for the MSE algorithms, where a transmitter has sites and the SINRs are high.

Their usual step changes a stream's gain by only about 1/SINR of itself. So a site that has power
to spare would take thousands of iterations to spend it. The term that holds a user back is its
own, X_k X_kᴴ. Without it, the same condition for an optimum reads

    F_k = (Σ_j≠k X_j X_jᴴ + diag μ)⁻¹ X_k E_k,    with E_k = C_k − X_kᴴ F_k.

The right side is the goal of a leap. It lies uphill from F, but beyond the optimum.
"""

from fairstream.lanes.array import Array, variable, vector
from fairstream.lanes.functions import is_finite, maximum, sqrt
from fairstream.lanes.hermitian import IdentityPlus, gram
from fairstream.lanes.index import Size, capacity, each
from fairstream.lanes.matrix import Stored, Window, identity, inner_product, zeros
from fairstream.lanes.numbers import Mask, real, where
from fairstream.model import indices
from fairstream.model.network import Network

HIGH_SINR = 100  # below this, the usual step is quick enough
SHARES = 0.5, 0.125  # of the way to the goal
LEAD = 4  # how many times the usual step's gain a leap must bring: haste ends in poor optima
_ROUNDS = 8
_LEAST_PRICE = 1e-8


def find_goal(
    network: Network, c: Size, X: Stored, errors: Stored, costs: Array, prices: Array, only: Mask
) -> Stored:
    """The goals of transmitter c's users, side by side. It moves the sites' prices to fit them.

    `errors` is C − Xᴴ F, and `costs` is what each antenna's power costs beside its site's price.
    """
    system, size = network.system, network.site_size
    first, d = indices.first_user(system, c), system.d
    sites, budget = network.sites(first), network.budgets[c]

    def own(whole: Stored, k: Size, column: Size) -> Window:
        streams = indices.streams(system, k)
        return Window(whole, k * d, column * d, streams, streams)

    # Prices are kept in units of this, so that they stay right as the weights change.
    unit = variable(0)
    for k in indices.served(system, c):
        X_k, E_k = _columns(X, k * d, indices.streams(system, k)), own(errors, k, k - first)
        unit.set(unit.value + inner_product(network.sent(k), X_k @ E_k) / budget)

    goal = zeros(X.rows, errors.columns)
    for _ in each(_ROUNDS, unroll=False):
        scale = vector(X.rows, lambda m: 1 / sqrt(prices[m // size] * unit.value + costs[m]))
        Z = (X.H * scale).H.stored()
        Y = _solved(Z, first * d, goal.columns)
        for k in indices.served(system, c):
            streams, place = indices.streams(system, k), (k - first) * d
            Y_k, Z_k = _columns(Y, place, streams), _columns(Z, k * d, streams)
            # Woodbury's identity takes the user's own term out of the inverse.
            without_own = IdentityPlus(identity(streams) - Z_k.H @ Y_k, identity=False)
            whitened = Y_k @ without_own.solve(own(errors, k, k - first))
            _columns(goal, place, streams).assign((whitened.H * scale).H)
        for g in each(sites, unroll=False):
            price = prices[g] * sqrt(network.site_power(goal, g) * real(sites) / budget)
            prices[g] = where(only & is_finite(price), maximum(price, _LEAST_PRICE), prices[g])
    return goal


def _solved(Z: Stored, left: Size, count: Size) -> Stored:
    """Some columns of (I + Z Zᴴ)⁻¹ Z = Z (I + Zᴴ Z)⁻¹, by the smaller of the two inverses."""
    if capacity(Z.rows) <= capacity(Z.columns):
        return IdentityPlus(gram(Z)).solve(_columns(Z, left, count))
    chosen = _columns(identity(Z.columns).stored(), left, count)
    return Z @ IdentityPlus(gram(Z.H)).solve(chosen)


def _columns(whole: Stored, left: Size, count: Size) -> Window:
    return Window(whole, 0, left, whole.rows, count)
