"""A user's methods against built-in ones and against NumPy: the second table of docs/speed.md.

Run `python benchmarks/speed.py --only own_methods`.
"""

import re
import runpy
from collections.abc import Callable, Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from time import process_time
from typing import Any

import numpy as np
from measure import Row, Runner, figure, race

import fairstream as fs
from fairstream.lanes.kernel import Kernel
from reference.sites import wmmse_with_sites

ROOT = Path(__file__).parents[1]


@fs.algorithm
def priced_in_numpy(problem: Any, *, price: float = 4.0) -> Iterator[np.ndarray]:
    H, F = problem.H, problem.start
    users, streams, P = range(H.shape[1]), F.shape[-1], 10 ** (problem.snr_db / 10)
    while True:
        V = fs.Design.of(H, F, snr_db=problem.snr_db).receivers
        filtered = V[:, :, None].conj().mT @ H
        gains = filtered.conj().mT @ filtered
        own = gains[:, users, users]
        gains[:, users, users] = 0
        _, U = np.linalg.eigh(own - price * np.sqrt(P) * gains.sum(axis=1))
        yield (F := np.sqrt(P / streams) * U[..., -streams:])


@fs.algorithm
def power_control(problem: Any) -> Iterator[np.ndarray]:
    """WMMSE for single antennas, on the real gains."""
    gains, most = abs(problem.H[..., 0, 0]) ** 2, np.sqrt(problem.budgets)
    own, v = np.sqrt(gains.diagonal(axis1=1, axis2=2)), abs(problem.start[:, :, 0, 0])
    while True:
        u = own * v / (1 + (gains @ (v * v)[..., None])[..., 0])
        w = 1 / (1 - u * own * v)
        v = np.minimum(w * u * own / (((w * u * u)[:, None] @ gains)[:, 0] + 1e-300), most)
        yield v[..., None, None]


@fs.algorithm
def damped_in_numpy(problem: Any, *, step: float = 0.5) -> Iterator[np.ndarray]:
    H, F, budgets = problem.H, problem.start, problem.budgets[:, None, None]
    users = range(problem.system.K)
    while True:
        heard = H @ F[:, None]  # [trial, rx, tx, N, d]
        own, covariance = heard[:, users, users], (heard @ heard.conj().mT).sum(2)
        G = np.linalg.solve(np.eye(H.shape[3]) + covariance, own)
        W = np.linalg.inv(np.eye(F.shape[3]) - G.conj().mT @ own)
        back = H.conj().mT @ G[:, :, None]
        values, vectors = np.linalg.eigh((back @ W[:, :, None] @ back.conj().mT).sum(1))
        values = np.where(values > 1e-13 * values[..., -1:], values, np.inf)[..., None]
        wanted = vectors.conj().mT @ back[:, users, users] @ W
        low, high = 1e-30, 1e9
        for _ in range(60):  # bisect, in logarithms, for the least μ within the budget
            mu = np.sqrt(low * high)
            fits = (abs(wanted / (values + mu)) ** 2).sum((2, 3), keepdims=True) <= budgets
            low, high = np.where(fits, low, mu), np.where(fits, mu, high)
        F = (1 - step) * F + step * vectors @ (wanted / (values + high))
        yield F


def damped_of(page: str, folder: Path) -> Any:
    """The method `damped`, as this page of the manual prints it."""
    text = (ROOT / "docs" / page).read_text(encoding="utf-8")
    file = (folder / page).with_suffix(".py")
    file.write_text(re.findall(r"```python\n(.*?)```", text, re.DOTALL)[0], encoding="utf-8")
    return runpy.run_path(str(file))["damped"]


def running(algorithm: Any, system: str, trials: int, stop: str | None = "iter=50") -> Runner:
    H, U0 = fs.draw(system, trials)

    def run() -> float:
        fs.beamform(H, U0, algorithm=algorithm, snr_db=20, stop=stop, system=system)
        return trials

    return run


def ratio(work: str, unit: str, repeats: int, first: Runner, second: Runner) -> Row:
    times = race(repeats, process_time, first=first, second=second)
    basis = " µs against ".join(figure(1e6 * seconds) for seconds in times.values())
    return Row(work, times["first"] / times["second"], unit, f"{basis} µs a trial")


def counting(trials: int, work: Callable[[], Any]) -> Runner:
    return lambda: (work(), trials)[1]


def rows(repeats: int) -> Iterator[Row]:
    with TemporaryDirectory() as folder:
        yield from _formulas(Path(folder), repeats)
    yield _traces(repeats)
    yield from _numpy(repeats)
    yield _sites(repeats)


def _formulas(folder: Path, repeats: int) -> Iterator[Row]:
    damped, from_blocks = (damped_of(page, folder) for page in ("formulas.md", "tutorial.md"))
    priced = runpy.run_path(str(ROOT / "examples/priced/priced.py"))["priced"]
    pairs = {"damped": (damped_in_numpy, damped), "priced": (priced_in_numpy, priced)}
    slowest = 0.0
    for system, trials in ("(4x4,2)^3", 256), ("(8x8,4)^4", 64):
        for name, (in_numpy, formula) in pairs.items():
            before = Kernel.compile_seconds
            runners = running(in_numpy, system, trials), running(formula, system, 4 * trials)
            runners[1]()
            slowest = max(slowest, Kernel.compile_seconds - before)
            work = f"`{name}` as a formula, `{system}`"
            yield ratio(work, " × as fast as in NumPy", repeats, *runners)
    yield Row("compiling a formula", slowest, " s", "the slowest of these, with the cache as it is")
    for stop in "iter=50", "rate=1e-4":
        methods = damped.using(step=1), "wmmse"
        runners = [running(method, "(4x4,2)^3", 512, stop) for method in methods]
        yield ratio(f"`damped(step=1)`, `{stop}`", " × the time of `wmmse`", repeats, *runners)
    runners = [running(method, "(4x4,2)^3", 256) for method in (damped_in_numpy, from_blocks)]
    yield ratio("`damped` from building blocks", " × as fast as in NumPy", repeats, *runners)


def _traces(repeats: int) -> Row:
    experiment = {"system": "(4x4,2)^3", "snr_db": 20, "trials": 300, "stop": "iter=50"}
    experiment["algorithm"] = damped_in_numpy
    least = {}
    for trace in [0, 20] * repeats:
        jobs = fs.run({"experiments": {"e": experiment | {"trace": trace}}}).jobs
        least[trace] = min(least.get(trace, np.inf), jobs.seconds.sum())
    basis = f"{least[20]:.2f} s with the traces, and {least[0]:.2f} s without"
    return Row(
        "`trace: 20` on a NumPy method", least[20] / least[0] - 1, " × its 300 trials", basis
    )


def _numpy(repeats: int) -> Iterator[Row]:
    problem = fs.problem(system := "(1x1,1)^10", 2000, snr_db=20)

    def bare_loop() -> None:
        for _ in zip(range(50), power_control(problem), strict=False):
            pass

    runners = running(power_control, system, 2000), counting(2000, bare_loop)
    yield ratio(f"NumPy power control, `{system}`", " × its bare loop", repeats, *runners)


def _sites(repeats: int) -> Row:
    H, U0 = fs.draw(system := "(128x(1,1)^16)^1", 128)
    options = {"algorithm": "wmmse(leap=false)", "snr_db": 20, "stop": "iter=20", "system": system}
    start = fs.beamform(H, U0, sites=64, **options | {"stop": "iter=0"}).F[..., 0].mT

    def on_lanes() -> np.ndarray:
        return fs.beamform(H, U0, sites=64, **options).F[..., 0].mT

    def in_numpy() -> np.ndarray:
        return wmmse_with_sites(H[:, :, 0, 0], start, 100, 64, 20)

    np.testing.assert_allclose(abs(on_lanes()), abs(in_numpy()), atol=1e-6)
    runners = counting(128, in_numpy), counting(128, on_lanes)
    work = f"`wmmse(leap=false)` on 64 sites, `{system}`"
    return ratio(work, " × as fast as in NumPy", repeats, *runners)
