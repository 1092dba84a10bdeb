"""Large arrays against batched NumPy that finds the same rates: a table of docs/speed.md.

Run `python benchmarks/speed.py --only large_arrays`.
"""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from runpy import run_path
from time import process_time
from typing import Any

import numpy as np
from measure import Row, figure, race
from own_methods import power_control
from scipy.special import jv

import fairstream as fs
from fairstream.model.design import problem_of
from fairstream.model.system import System
from fairstream.plugins.catalogue import resolve

SNR_DB, POWER = 20, 100
CELLS, ARRAY = "(64x(1,1)^12)^19", "(128x(2,2)^32)^1"
LAYOUT = Path(__file__).parents[1] / "examples/massive/square_cells.py"


def rows(repeats: int) -> Iterator[Row]:
    def row(work: str, ours: Callable[[], Any], theirs: Callable[[], Any]) -> Row:
        np.testing.assert_allclose(ours(), theirs(), rtol=1e-6, err_msg=work)
        return timed(work, repeats, ours, theirs)

    for name, system, trials in (
        *((name, ARRAY, 64) for name in ("zf", "rzf", "slnr")),
        *((name, CELLS, 16) for name in ("slnr", "eigen")),
        *(("rzf", f"(128x(1,1)^{users})^1", 256) for users in (11, 64)),
    ):
        H, U0 = fs.draw(system, trials)
        ours, theirs = partial(our_rates, name, system, H, U0), partial(numpys_rates, name, H)
        yield row(f"`{name}`, `{system}`", ours, theirs)

    for system, trials in (ARRAY, 64), (CELLS, 16):
        H, U0 = fs.draw(system, trials)
        design = fs.beamform(H, U0, algorithm="eigen", snr_db=SNR_DB, system=system)
        ours, theirs = partial(fs.user_rates, H, design), partial(rates, H, design.F)
        yield row(f"all measures over the rates alone, `{system}`", ours, theirs)
    bound, checked = resolve("metric", "interference_free"), problem_of(H, design)
    yield row(
        f"`interference_free`, `{CELLS}`",
        partial(bound, checked, design),
        lambda: np.log2(1 + POWER * (abs(own_channels(H)) ** 2).sum((2, 3))).sum(1),
    )

    for system, start, trials in ("(128x(1,1)^64)^1", "rzf", 64), ("(1x1,1)^500", "eigen", 8):
        H, U0 = fs.draw(system, trials)
        design = fs.beamform(H, U0, algorithm=start, snr_db=SNR_DB, system=system)
        yield row(
            f"the rule `stream`, `{system}`",
            lambda H=H, design=design: fs.equalize(H, design, rule="stream").powers[..., 0],
            partial(equal_sinrs, H, design.precoders),
        )

    problem = fs.problem(system := "(1x1,1)^100", 256, snr_db=SNR_DB)
    options = {"algorithm": "wmmse", "snr_db": SNR_DB, "stop": "iter=50"}
    H, U0 = fs.draw(system, 256)
    yield row(
        f"`wmmse`, `{system}`",
        lambda: fs.beamform(H, U0, **options).powers.sum((1, 2)),
        lambda: ([*zip(range(50), power_control(problem), strict=False)][-1][1] ** 2).sum(
            (1, 2, 3)
        ),
    )
    yield published_case(repeats)


def timed(work: str, repeats: int, ours: Callable[[], Any], theirs: Callable[[], Any]) -> Row:
    runners = {"ours": lambda: (ours(), 1)[1], "theirs": lambda: (theirs(), 1)[1]}
    times = race(repeats, process_time, **runners)
    basis = " ms against ".join(figure(1e3 * seconds) for seconds in times.values())
    return Row(work, times["ours"] / times["theirs"], " × NumPy's time", f"{basis} ms")


def our_rates(name: str, system: str, H: np.ndarray, U0: np.ndarray) -> np.ndarray:
    return fs.user_rates(H, fs.beamform(H, U0, algorithm=name, snr_db=SNR_DB, system=system))


def own_channels(H: np.ndarray) -> np.ndarray:
    K, C = H.shape[1:3]
    return H[:, np.arange(K), np.arange(K) // (K // C)]


def numpys_rates(name: str, H: np.ndarray) -> np.ndarray:
    """Each user has as many streams as antennas."""
    trials, K, C, N, M = H.shape
    own, ridge = own_channels(H), (name != "zf") * N * (K // C) / POWER
    X = own.reshape(trials, C, -1, M)
    if name == "slnr" and C > 1:
        heard = H.swapaxes(1, 2).reshape(trials, C, -1, M)
        X = np.linalg.solve(heard.conj().mT @ heard + ridge * np.eye(M), X.conj().mT).conj().mT
    elif name != "eigen":
        X = np.linalg.solve(X @ X.conj().mT + ridge * np.eye(X.shape[2]), X)
    U = X.reshape(own.shape).conj().mT
    if N > 1:
        U = U @ np.linalg.eigh(U.conj().mT @ U if name == "zf" else own @ U)[1]
    return rates(H, U * np.sqrt(POWER * C / K / N) / np.linalg.norm(U, axis=2, keepdims=True))


def heard_streams(H: np.ndarray, F: np.ndarray) -> np.ndarray:
    """[trial, user, N, stream of any user]."""
    trials, K, C, N, M = H.shape
    if M == N == 1:
        return H[..., 0, 0, None].mT * F[:, None, None, :, 0, 0]
    sent = F.mT.reshape(trials, C, -1, M).mT
    heard = H.swapaxes(1, 2).reshape(trials, C, K * N, M) @ sent
    return heard.swapaxes(1, 2).reshape(trials, K, N, -1)


def rates(H: np.ndarray, F: np.ndarray) -> np.ndarray:
    heard, own = heard_streams(H, F), own_channels(H) @ F
    total = np.eye(H.shape[3]) + heard @ heard.conj().mT
    return np.log2(np.linalg.det(total).real / np.linalg.det(total - own @ own.conj().mT).real)


def equal_sinrs(H: np.ndarray, U: np.ndarray) -> np.ndarray:
    """The powers of single-antenna users, by the rule's iteration and to its tolerance."""
    trials, K, C = H.shape[:3]
    gains = abs(heard_streams(H, U)[:, :, 0]) ** 2
    own, p = gains.diagonal(axis1=1, axis2=2).copy(), np.full((trials, K), POWER * C / K)
    gains[:, range(K), range(K)] = 0
    while True:
        needed = (1 + (gains @ p[..., None])[..., 0]) / own
        before, p = p, POWER * needed / needed.reshape(trials, C, -1).sum(2).max(1, keepdims=True)
        if (abs(p - before) <= 1e-10 * p).all():
            return p


def published_case(repeats: int) -> Row:
    """Five drops of the gallery's `massive`, with its three filters. Each side draws its own."""
    system, samples, layout = "(100x(1,1)^10)^16", 20, run_path(str(LAYOUT))["square_cells"]
    channel = {"layout": layout, "model": "local_scattering"}
    channel["estimator"] = "pilots(length=10,coherence=200)"
    experiment = {"system": system, "link": "up", "snr_db": 114, "channel": channel}
    experiment |= {"trials": 5, "samples": samples, "metrics": "rate_instant"}
    experiment |= {"algorithm": ["eigen", "rzf", "mmse"], "save_inputs": False}
    side = fs.problem(system, 5, snr_db=114, channel=channel, link="up").side
    gains, angles = 10**11.4 * side["gains"], np.radians(side["angle_deg"])

    def ours() -> np.ndarray:
        return fs.run({"experiments": {"e": experiment}}).summary.rate_instant.to_numpy()

    def theirs() -> np.ndarray:
        drops = zip(gains, angles, strict=True)
        return np.mean([uplink_rates(System.parse(system), *x, samples) for x in drops], axis=0)

    np.testing.assert_allclose(ours(), theirs(), rtol=0.02)  # the fading differs
    work = "the gallery's `massive` with 100 antennas and 20 samples, through `fs.run`"
    return timed(work, 1, ours, theirs)


def uplink_rates(system: System, gains: np.ndarray, angles: np.ndarray, samples: int) -> np.ndarray:
    """The mean of `rate_instant` behind `eigen`, `rzf` and `mmse`. Gains are [user, array]."""
    (K, C), M, pilots, random = gains.shape, system.M, 10, np.random.default_rng(1)
    orders, lag = np.arange(-50, 51), np.subtract.outer(range(M), range(M))
    series = jv(orders[:, None], np.pi * np.arange(1 - M, M))
    series = series * np.exp(-((orders[:, None] * np.radians(10)) ** 2) / 2)

    def normal(*shape: int) -> np.ndarray:
        return random.standard_normal((*shape, 2)).view(complex)[..., 0] / np.sqrt(2)

    found = np.zeros(3)
    for c in range(C):
        R = (gains[:, c, None] * np.exp(1j * orders * angles[:, c, None]) @ series)[:, lag + M - 1]
        root = np.linalg.cholesky(R + 1e-11 * gains[:, c, None, None] * np.eye(M))
        h, R = (root @ normal(K, M, samples)).reshape(C, pilots, M, -1), R.reshape(C, pilots, M, M)
        y = np.sqrt(pilots) * h.sum(0) + normal(pilots, M, samples)
        weights = R @ np.linalg.inv(np.eye(M) + pilots * R.sum(0))
        noise = np.eye(M) + (R - pilots * weights @ R).sum((0, 1))
        A = np.sqrt(pilots) * (weights @ y).reshape(K, M, samples).T
        own = A[..., pilots * c : pilots * (c + 1)]
        rzf = own @ np.linalg.inv(np.eye(pilots) + own.conj().mT @ own)
        for i, V in enumerate([own, rzf, np.linalg.solve(noise + A @ A.conj().mT, own)]):
            heard = abs(V.conj().mT @ A) ** 2
            total = heard.sum(2) + np.vecdot(V, noise @ V, axis=1).real
            signal = heard[:, range(pilots), pilots * c + np.arange(pilots)]
            found[i] += 0.95 * np.log2(total / (total - signal)).mean() / C
    return found
