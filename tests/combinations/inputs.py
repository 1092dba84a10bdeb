"""A case's inputs as arrays that a law can change, and the designs that follow from them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

import fairstream as fs
import reference
from combinations.dimensions import FIXED
from combinations.experiment import saved
from fairstream.model.covariance import Covariance
from fairstream.model.problem import Knowledge, Problem
from fairstream.model.setting import Setting
from fairstream.model.system import System
from fairstream.plugins.catalogue import resolve
from fairstream.solvers.solve import best_start
from fairstream.solvers.stops import Stop
from numerics import written_out
from reference.scene import Scene


def is_sound(design):
    """[trial]: whether it has not failed."""
    return np.isfinite(design.F).all((1, 2, 3)) & np.isfinite(design.receivers).all((1, 2, 3))


def rates_of(H, design):
    """[trial, user, what]: the user's rate, and each of its streams' rates. Phases do not show."""
    return np.dstack([reference.user_rates(H, design), np.log2(1 + reference.sinr(H, design))])


@dataclass(frozen=True)
class Inputs:
    """In an uplink, each user has its own copy of its array's channels, as the reference needs."""

    system: System
    H: np.ndarray
    seen: np.ndarray  # by the algorithm and the rule
    mean: np.ndarray | None  # of H, given an estimate
    errors: Covariance | str | None  # about that mean, with a row for each sample
    samples: int
    U0: np.ndarray  # [start, trial, user, M, stream]
    snr_db: float
    budget_db: np.ndarray
    weights: np.ndarray
    sites: int | str | None
    algorithm: object
    stop: str
    rule: str

    @classmethod
    def of(cls, case, keys, trials):
        """`trials` counts all samples."""
        system, drawing = case.system, {"channel": keys["channel"], "samples": case.samples}
        drawing |= {
            "system": case.downlink,
            "trials": trials // case.samples,
            "link": keys.get("link", "down"),
        }
        H, U0 = fs.draw(starts=keys.get("starts", 1), **drawing)
        told = fs.problem(snr_db=keys["snr_db"], budget_db=keys.get("budget_db"), **drawing)
        errors = "they are unknown" if case.has_estimate else None
        if case.knows_the_errors:
            errors, shared = told.errors()
            errors = errors.of_rows(np.arange(trials) // shared)
        return cls(
            system=system,
            H=H[:, system.receiver],
            seen=told.H[:, system.receiver],
            mean=told.H_mean[:, system.receiver] if case.has_estimate else None,
            errors=errors,
            samples=case.samples,
            U0=U0,
            snr_db=keys["snr_db"],
            budget_db=np.array(keys.get("budget_db", [0] * system.C)),
            weights=np.array(keys.get("weights", [1] * system.K)),
            sites=None if system.is_uplink else case["sites"],
            algorithm=keys["algorithm"],
            stop=keys["stop"],
            rule=keys["fairness"],
        )

    @cached_property
    def covariance(self):
        """Of the errors, as the reference takes it. Zero if they are unknown."""
        shape = *self.H.shape, *self.H.shape[-2:]
        if not isinstance(self.errors, Covariance):
            return np.zeros(shape)
        whole = written_out(self.errors, self.system.downlink)
        if self.system.is_uplink:
            whole = whole.conj().transpose(0, 2, 1, 4, 3, 6, 5)[:, self.system.receiver]
        return np.broadcast_to(whole, shape)

    def by_receiver(self, H):
        """As fairstream takes the channels."""
        return np.ascontiguousarray(H[:, np.unique(self.system.receiver, return_index=True)[1]])

    def with_errors(self, change):
        """The same change of both sides of their covariance."""
        if not isinstance(self.errors, Covariance):
            return self
        return self.but(errors=Covariance(*map(change, vars(self.errors).values())))

    def but(self, **changes):
        return replace(self, **changes)

    def with_channels(self, change):
        """The same change of the true channels and of all that is known of them."""
        mean = None if self.mean is None else change(self.mean)
        return self.but(H=change(self.H), seen=change(self.seen), mean=mean)

    @property
    def precoder_file(self):
        """Of an algorithm or a start that reads one."""
        return self.algorithm.partition("path=")[2].partition(")")[0]

    def with_stored_precoders(self, change):
        if not (path := self.precoder_file):
            return self
        return self.but(algorithm=self.algorithm.replace(path, saved(change(np.load(path)))))

    @property
    def is_robust(self):
        return "robust=True" in str(self.algorithm) and self.mean is not None

    @cached_property
    def site_shares(self):
        """[transmitter, site]: each one's share of the budget."""
        if self.sites is None or self.system.M == 1:
            return None
        system = self.system
        antennas = np.array([[system.users[k].M] for k in system.first_users[:-1]])
        counts = antennas if self.sites == "antennas" else np.full_like(antennas, self.sites)
        return (np.arange(counts.max()) < counts) / counts

    def scene(self, trials=slice(None)):
        """These trials as the algorithm sees them, for the reference."""
        H, covariance = (self.mean, self.covariance) if self.is_robust else (self.seen, None)
        terms = self.system.transmitter, self.snr_db, self.budget_db, self.weights
        return Scene(H, self.system.users, *terms, self.site_shares, covariance)[trials]

    def for_reference(self, design, trials):
        arrays = (x[trials] for x in (design.precoders, design.receivers, design.powers))
        terms = self.snr_db, self.system.transmitter, self.budget_db, self.site_shares
        return reference.Design(*arrays, *terms)

    def step_of_rule(self, trial):
        """For the reference: the channels that the rule saw, and the designs before and after."""
        designs = (self.for_reference(design, [trial]) for design in (self.design, self.fair))
        return self.seen[[trial]], *designs

    def rates(self, design):
        """As `rates_of` on the true channels, with NaN for failed trials."""
        found = np.full(np.add(design.powers.shape, [0, 0, 1]), np.nan)
        if (sound := is_sound(design)).any():
            found[sound] = rates_of(self.H[sound], self.for_reference(design, sound))
        return found

    @cached_property
    def design(self):
        """As `fs.beamform` gives it, which cannot be told about the errors of an estimate."""
        terms = self.system, self.snr_db, self.budget_db, self.weights, self.sites
        seen, U0 = self.by_receiver(self.seen), np.ascontiguousarray(self.U0)
        known = (
            None if self.mean is None else Knowledge(seen, self.by_receiver(self.mean), self.errors)
        )
        problem = Problem(seen, Setting.checked(*terms), knowledge=known, samples=self.samples)
        stop = Stop.parse(self.stop, FIXED["max_iterations"])
        return best_start(resolve("algorithm", self.algorithm), problem, U0, stop)[0]

    @cached_property
    def fair(self):
        """The design after the rule."""
        return fs.equalize(self.by_receiver(self.seen), self.design, rule=self.rule)
