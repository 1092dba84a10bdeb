"""A case as an experiment of a study, with the files that it names."""

import tempfile
from functools import cache
from itertools import count
from pathlib import Path

import numpy as np

import fairstream as fs
from combinations.dimensions import DIMENSIONS, FIXED, SECTIONS, Choice
from combinations.own_methods import ESTIMATORS, MODELS
from fairstream.model.system import LINKS, System

MANY_TRIALS = 1000  # for the laws about means
GIVE_ONLY_PRECODERS = "random", "random_powers", "slnr", "from_file"  # in an uplink
END_WITH_MMSE = "wmmse", "min_sum_mse", "min_max_mse", "proportional", "cca", "waterfilling"
AXES = "trial rx tx N M"

_folder, _numbers = tempfile.TemporaryDirectory(prefix="combinations-"), count()


class Case(dict):
    """A value for each dimension."""

    @classmethod
    def plain(cls):
        return cls({key: values[0] for key, values in DIMENSIONS.items()})

    def __or__(self, changes):
        return Case({**self, **changes})

    def __str__(self):
        unusual = (key for key, value in self.items() if value != DIMENSIONS[key][0])
        return ", ".join(f"{key}: {self[key]}" for key in unusual)

    @property
    def system(self):
        """In the case's direction."""
        return self.downlink.on(self["link"] or "down")

    @property
    def downlink(self):
        return System.parse(self["system"])

    @property
    def has_estimate(self):
        ways = self["csi_error"], self["estimate"], self["estimator"]
        return any(ways) or self["model"] == Choice("estimated")

    @property
    def knows_the_errors(self):
        is_unknown = self["estimate"] == "noisy copy" or str(self["estimator"]) in ESTIMATORS
        return self.has_estimate and not is_unknown

    @property
    def needs_the_errors(self):
        """Whether any of its methods uses what is known of the estimate's errors."""
        is_robust = ("robust", True) in self["algorithm"].arguments
        finds_filters = (
            self["detector"].name in ("lmmse", "ml_whitened") and not self["detector.csi"]
        )
        is_bound = str(self["metrics"]) in ("sum_rate_bound", "rate_instant")
        name = self["algorithm"].name
        is_mmse = name == "mmse" or (self["link"] and name in GIVE_ONLY_PRECODERS + END_WITH_MMSE)
        is_mmse = is_mmse or (str(self["algorithm.start"]) == "mmse" and not self["link"])
        return self.has_estimate and (is_robust or is_bound or finds_filters or is_mmse)

    @property
    def changes_its_receivers(self):
        """Those of its iterations take the estimate for the truth, and the array's do not."""
        is_robust = ("robust", True) in self["algorithm"].arguments
        ends_with_mmse = self["link"] and self["algorithm"].name in END_WITH_MMSE
        return ends_with_mmse and self.has_estimate and not is_robust

    @property
    def fits_in_files(self):
        """They state the channels, an estimate that is their mean, and one variance."""
        if self.needs_the_errors:
            gains = "gain_db", "cross_gain_db", "direct_gain_db", "shadowing_db", "layout"
            return bool(self["estimate"]) and not any(self[key] for key in gains)
        uses_the_mean = self["link"] or not self["detector.csi"]
        return not (self["csi_error"] and uses_the_mean)  # its mean is not its estimate

    @property
    def samples(self):
        return self["samples"] or 1

    @property
    def has_full_rank(self):
        is_low = self["tx_correlation"] == 1 or "rank one" in str(self["file"])
        return not (is_low or str(self["model"]) in ("keyhole", "multipath") or self["estimator"])

    def method(self, key):
        """With the parameters that are dimensions of their own."""
        shared = {
            name.removeprefix(f"{key}."): value
            for name, value in self.items()
            if name.startswith(f"{key}.") and value is not None
        }
        return self[key].using(**shared)


def experiment(case, loss_db=0):
    """`loss_db` is added to the case's SNR, to make up for a path loss."""
    system, keys = case.system, _section(case, "experiment")
    keys |= {"channel": channel_of(case, loss_db), "ber": _section(case, "ber")}
    keys["snr_db"] += loss_db
    keys["trials"] //= case.samples
    if case["budget_db"]:
        keys["budget_db"] = np.linspace(-4, 2, system.C).tolist()
    if case["weights"]:
        keys["weights"] = np.linspace(2, 0.5, system.K).tolist()
    if "path=file" in keys["algorithm"]:
        path = _precoder_file(system, keys["snr_db"], tuple(keys.get("budget_db", [0])))
        keys["algorithm"] = keys["algorithm"].replace("path=file", f"path={path}")
    return keys


def channel_of(case, loss_db=0):
    keys, system = _section(case, "channel"), case.downlink
    if case["file"]:
        keys |= {"file": _channel_file(system, case["file"], 0), "axes": AXES}
    if case["estimate"]:
        keys["estimate"] = _channel_file(system, case["file"], 0.3)
    if case["estimate"] == "with its variance":
        keys["error_variance"] = 0.3**2 / (1 + 0.3**2)
    if case["csi_error"]:
        keys["csi_error"] = 0.5
        if case["file"] or keys.get("model") in MODELS:
            is_by_trial = "each trial" in case["csi_error"] and _has_enough_values(case)
            keys["mean_power"] = "by_trial" if is_by_trial else "overall"
    if case["estimator"]:
        with_power = case["estimator"]
        if not case["link"]:
            with_power = with_power.using(snr_db=case["snr_db"] + loss_db)
        keys["estimator"] = ESTIMATORS.get(keys["estimator"], str(with_power))
    if case["gain_db"]:
        gains = np.random.default_rng(1).uniform(-12, 6, (system.K, system.C))
        keys["gain_db"] = gains.round().tolist()
    if keys.get("model") in MODELS:
        keys["model"] = MODELS[keys["model"]]
    return keys


def _has_enough_values(case):
    sites = {None: 1, 2: 2, "antennas": case.downlink.M}[case["sites"]]
    return case.samples * case.downlink.channel_mask.sum((2, 3)).min() // sites >= 16


def _section(case, name):
    keys = {}
    for key in SECTIONS[name].model_fields:
        value = FIXED.get(key, case.get(key))
        if isinstance(value, Choice):
            keys[key] = str(case.method(key))
        elif value is not None:
            keys[key] = value
    return keys


def saved(array):
    np.save(path := Path(_folder.name, f"{next(_numbers)}.npy"), array)
    return str(path)


@cache
def _channel_file(system, kind, error):
    is_full = kind != "rank one in single precision"
    channel = None if is_full else {"model": MODELS["keyhole"]}
    H = fs.draw(system, MANY_TRIALS, seed=2, channel=channel)[0]
    H = (H + error * fs.draw(system, MANY_TRIALS, seed=3)[0]) / (1 + error**2)
    return saved(H if is_full else H.astype(np.complex64))


@cache
def _precoder_file(system, snr_db, budget_db):
    """Every antenna sends equally much, so that they fit any sites."""
    F = np.sign(fs.draw(system.downlink, MANY_TRIALS, seed=4, link=LINKS[system.is_uplink])[1])
    entries = system.by_transmitter(system.precoder_mask.sum((1, 2)))
    powers = 0.9 * 10 ** ((snr_db + np.array(budget_db)) / 10) / entries
    return saved(F * np.sqrt(powers)[system.transmitter, None, None])
