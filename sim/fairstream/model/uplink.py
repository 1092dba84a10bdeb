"""The filters of an uplink's arrays. They know the mean of the channels, given the estimate."""

from collections.abc import Iterator

import numpy as np

from fairstream.model.inversion import energies, inverted, unit
from fairstream.model.problem import Problem
from fairstream.model.system import ROUNDING

_SILENT = 1e-40  # the received power of a stream without any, so that its filter has a direction


def mmse_filters(problem: Problem, U: np.ndarray, p: np.ndarray) -> np.ndarray:
    """V = (I + error noise + Σ_all Â Âᴴ)⁻¹ Â, with unit columns."""
    noise = problem.noise_at_receivers(U * np.sqrt(p)[:, :, None]) if problem.has_estimate else None
    return regularised_filters(problem, U, p, everyone=True, noise=noise)


def regularised_filters(
    problem: Problem, U: np.ndarray, p: np.ndarray, everyone: bool, noise: np.ndarray | None = None
) -> np.ndarray:
    """The same with any noise [trial, array, M, M], and perhaps only the array's own users."""
    filters = []
    for array, (A, powers, own) in enumerate(_arrivals(problem, U, p, everyone)):
        with np.errstate(all="ignore"):
            least = _SILENT / energies(A, 1).clip(1e-200)
            X = A * np.sqrt(np.maximum(powers, least))[:, None]
        at_array = None if noise is None else noise[:, array]
        V, is_accurate, _ = inverted(X, own, 1, at_array)
        if (rest := ~is_accurate).any():
            V[rest] = _by_svd(X[rest], own, None if at_array is None else at_array[rest])
        filters.append(V)
    return _by_user(problem, filters)


def nulling_filters(problem: Problem, U: np.ndarray, p: np.ndarray, everyone: bool) -> np.ndarray:
    """Each stream's Â without its part along the other streams. It is zero if nothing is left."""
    filters = []
    for A, powers, own in _arrivals(problem, U, p, everyone):
        X = unit(A, 1) * (powers > 0)[:, None]
        V, is_accurate, _ = inverted(X, own, 0)
        if (rest := ~is_accurate).any():
            V[rest] = np.stack([_residual(X[rest], i) for i in range(X.shape[2])[own]], axis=2)
        filters.append(V)
    return _by_user(problem, filters)


def matched_filters(problem: Problem, U: np.ndarray) -> np.ndarray:
    return unit(problem.system.own(problem.H_mean) @ U, 2)


def _arrivals(
    problem: Problem, U: np.ndarray, p: np.ndarray, everyone: bool
) -> Iterator[tuple[np.ndarray, np.ndarray, slice]]:
    """For each array: H U [trial, antenna, stream], the streams' powers, and which are its own."""
    system = problem.system
    firsts = np.cumsum([0, *(user.d for user in system.users)])
    for array, cell in enumerate(system.downlink.cells):
        users = slice(0, system.K) if everyone else slice(cell.start, cell.stop)
        H, is_stream = problem.H_mean[:, array, users], system.stream_mask[users]
        A = H * U[:, users] if system.M == 1 else H @ U[:, users]  # NumPy is slow at tiny products
        own = slice(*(firsts[[cell.start, cell.stop]] - firsts[users.start]))
        yield A.mT[:, is_stream].mT, p[:, users][:, is_stream], own


def _by_user(problem: Problem, filters: list[np.ndarray]) -> np.ndarray:
    system = problem.system
    V = np.zeros((len(problem.H), *system.receiver_mask.shape), complex)
    V.mT[:, system.stream_mask] = unit(np.concatenate(filters, axis=2), 1).mT
    return V if system.has_equal_users else V * system.receiver_mask


def _by_svd(X: np.ndarray, own: slice, noise: np.ndarray | None) -> np.ndarray:
    """As `inverted`, without forming X Xᴴ, beside which rounding would hide the identity."""
    is_finite, whitener = np.isfinite(X).all((1, 2)), np.eye(X.shape[1])
    if noise is not None:
        is_finite &= np.isfinite(noise).all((1, 2))
        whitener = inverse_root(np.where(is_finite[:, None, None], noise, 0))
    left, values, right = np.linalg.svd(whitener @ np.where(is_finite[:, None, None], X, 0), False)
    with np.errstate(over="ignore"):
        V = whitener @ (left * (values / (1 + values**2))[:, None]) @ right[:, :, own]
    # Rounding in the decomposition would drown a stream that is far weaker than the rest.
    white = whitener @ X[:, :, own]
    along = left.conj().mT @ white
    is_weak = energies(white, 1) < 1e-6
    direct = whitener @ (white - left * (1 - 1 / (1 + values**2))[:, None] @ along)
    return np.where(is_finite[:, None, None], np.where(is_weak[:, None], direct, V), np.nan)


def inverse_root(noise: np.ndarray) -> np.ndarray:
    """(I + noise)^(−1/2)."""
    values, vectors = np.linalg.eigh(noise)
    return vectors / np.sqrt(1 + values.clip(0))[..., None, :] @ vectors.conj().mT


def _residual(X: np.ndarray, column: int) -> np.ndarray:
    """Of one unit column, outside the span of the others."""
    residual, is_finite = X[:, :, [column]], np.isfinite(X).all((1, 2))[:, None, None]
    basis, values, _ = np.linalg.svd(np.where(is_finite, np.delete(X, column, axis=2), 0), False)
    basis *= values[:, None] > ROUNDING
    for _ in range(2):  # the second pass removes what rounding left of the first
        residual = residual - basis @ (basis.conj().mT @ residual)
    return residual[..., 0] * (np.linalg.norm(residual, axis=1) > ROUNDING)
