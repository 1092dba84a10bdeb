"""One algorithm on one system, by fairstream and by its peers, checked to be the same work."""

from contextlib import ExitStack
from typing import NamedTuple

import numpy as np
from measure import Runner, race
from peers import running

import fairstream as fs
import reference
from fairstream.model.system import System
from reference.power_control import wmmse_powers

PAPER, SNR_DB, ITERATIONS = "(4x4,2)^3", 20, 50
STOP = f"iter={ITERATIONS}"


class Work(NamedTuple):
    algorithm: str
    system: str
    batch: int  # the trials of NumPy and JAX: as many as suit the caches best

    def ours(self, stop: str = STOP, snr_db: float = SNR_DB) -> Runner:
        """With more trials, so that all runs are about as long and as often disturbed."""
        H, U0 = fs.draw(self.system, 16 * self.batch)
        return lambda: self._design(H, U0, stop, snr_db).iterations.sum()

    def numpy(self, iterations: int = ITERATIONS, snr_db: float = SNR_DB, **values: bool) -> Runner:
        (H, U0), system = fs.draw(self.system, self.batch), System.parse(self.system)
        gains, stop = abs(H[..., 0, 0]) ** 2, f"iter={iterations}"
        options = {"algorithm": self.algorithm, "snr_db": snr_db, "stop": stop, "values": values}

        def precoders() -> np.ndarray:
            if system.M == system.N == 1:
                return np.sqrt(wmmse_powers(gains, 10 ** (snr_db / 10), iterations))[
                    ..., None, None
                ]
            design = reference.beamform(H, U0, **options, transmitter=system.transmitter)
            return design.precoders * np.sqrt(design.powers)[:, :, None]

        self._require_same(precoders()[0], stop, snr_db)
        return lambda: len(precoders()) * iterations

    def seconds(self, repeats: int, peers: tuple[str, ...]) -> dict[str, float]:
        """Of one iteration of one trial, for fairstream and those of the peers that apply."""
        system, runners = System.parse(self.system), {"fairstream": self.ours()}
        if "NumPy" in peers:
            runners["NumPy"] = self.numpy()
        if (
            "NumPy in the subspace" in peers
            and self.algorithm == "wmmse"
            and system.K * system.d < system.M
        ):
            runners["NumPy in the subspace"] = self.numpy(subspace=True)
        with ExitStack() as stack:
            if "JAX" in peers and self.algorithm in ("max_sinr", "wmmse"):
                H, U0 = fs.draw(system, self.batch)
                terms = {"algorithm": self.algorithm, "snr_db": SNR_DB, "iterations": ITERATIONS}
                runners["JAX"], answer = stack.enter_context(running("jax", H=H, U0=U0, **terms))
                runners["JAX"]()
                self._require_same(np.array(answer["F"]).view(complex), STOP, SNR_DB)
            return race(repeats, **runners)

    def _design(self, H: np.ndarray, U0: np.ndarray, stop: str, snr_db: float) -> fs.Design:
        return fs.beamform(
            H, U0, algorithm=self.algorithm, snr_db=snr_db, stop=stop, system=self.system
        )

    def _require_same(self, F: np.ndarray, stop: str, snr_db: float) -> None:
        """The first trial's rates."""
        H, U0 = fs.draw(self.system, 1)
        theirs = fs.Design.of(H, F[None], snr_db=snr_db, system=self.system)
        ours = self._design(H, U0, stop, snr_db)
        np.testing.assert_allclose(fs.user_rates(H, theirs), fs.user_rates(H, ours), atol=1e-6)
