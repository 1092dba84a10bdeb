"""For each line of input, run an algorithm under JAX's `jit`, in double precision."""

import json
import sys

import jax
import jax.numpy as jnp
import numpy as np

jax.config.update("jax_enable_x64", True)


def adjoint(X):
    return X.conj().mT


def hear(H, F):
    """A = H_kk F_k, and B + R. `F` is [trial, transmitter, served user, M, d]."""
    trials, K, _, N, _ = H.shape
    heard = jnp.einsum("tkcnm,tcsmd->tkcsnd", H, F).reshape(trials, K, K, N, -1)
    everything = jnp.einsum("tkjnd,tkjod->tkno", heard, heard.conj()) + jnp.eye(N)
    return heard[:, np.arange(K), np.arange(K)], everything


def orthonormal(X):
    columns = []
    for x in jnp.moveaxis(X, -1, 0):
        for q in columns:
            x = x - q * jnp.vecdot(q, x)[..., None]
        columns.append(x / jnp.linalg.norm(x, axis=-1, keepdims=True))
    return jnp.stack(columns, -1)


def max_sinr(H, F, budget):
    for side in H, adjoint(H).swapaxes(1, 2):
        A, everything = hear(side, F)
        F = orthonormal(jnp.linalg.solve(everything, A))[:, :, None] * (budget / F.shape[-1]) ** 0.5
    return F


def wmmse(H, F, budget):
    (trials, C, served, M, d), K = F.shape, H.shape[1]
    A, everything = hear(H, F)
    G = jnp.linalg.solve(everything, A)
    W = jnp.linalg.inv(jnp.eye(d) - adjoint(G) @ A)
    root = jnp.linalg.cholesky(W)
    X = jnp.einsum("tkcnm,tknd->tcmkd", H.conj(), G @ root).reshape(trials, C, M, K * d)
    basis, X = jnp.linalg.qr(X) if K * d < M else (None, X)
    own = jnp.einsum("tcmcsd->tcsmd", X.reshape(trials, C, -1, C, served, d))
    values, E = jnp.linalg.eigh(X @ adjoint(X))
    parts = adjoint(E)[:, :, None] @ own @ adjoint(root).reshape(trials, C, served, d, d)
    values = jnp.where(values > 1e-13 * values[..., -1:], values, jnp.inf)
    mu = least_mu(values, (abs(parts) ** 2).sum((2, 4)), budget)
    F = E[:, :, None] @ (parts / (values + mu)[:, :, None, :, None])
    return F if basis is None else basis[:, :, None] @ F


def least_mu(values, energies, budget):
    def excess(mu):
        return jnp.maximum(jnp.sqrt(moment(mu, 2) / budget) - 1, 0)

    def moment(mu, order):
        return (energies / (values + mu) ** order).sum(-1, keepdims=True)

    return jax.lax.while_loop(
        lambda mu: (excess(mu) > 1e-14).any(),
        lambda mu: mu + excess(mu) * moment(mu, 2) / moment(mu, 3),
        jnp.maximum(jnp.sqrt(energies / budget) - values, 0).max(-1, keepdims=True),
    )


def power_control(gains, v, budget):
    """`wmmse` on real gains and amplitudes."""
    direct = jnp.sqrt(jnp.diagonal(gains, axis1=1, axis2=2))
    signal, everything = direct * v, 1 + jnp.einsum("tkj,tj->tk", gains, v * v)
    u, uw = signal / everything, signal / (everything - signal * signal)
    return jnp.minimum(direct * uw / jnp.einsum("tkj,tk->tj", gains, u * uw), budget**0.5)


def main():
    inputs = dict(np.load(sys.argv[1]))
    H, U0, iterations = inputs["H"], inputs["U0"], int(inputs["iterations"])
    (trials, K, C, N, M), budget = H.shape, 10 ** (float(inputs["snr_db"]) / 10)
    step = {"max_sinr": max_sinr, "wmmse": wmmse}[str(inputs["algorithm"])]
    start = U0.reshape(trials, C, K // C, M, -1) * (budget * C / K / U0.shape[-1]) ** 0.5
    if M == N == 1:
        step, H, start = power_control, abs(H[..., 0, 0]) ** 2, abs(start).reshape(trials, K)
    solve = jax.jit(
        lambda H, F: jax.lax.fori_loop(0, iterations, lambda _, F: step(H, F, budget), F)
    )
    H, start = jnp.asarray(H), jnp.asarray(start)
    for _ in sys.stdin:
        first = np.asarray(solve(H, start))[0].astype(complex).reshape(U0.shape[1:])
        answer = {"iterations": trials * iterations, "F": first.view(float).tolist()}
        print(json.dumps(answer | {"version": jax.__version__}), flush=True)


if __name__ == "__main__":
    main()
