"""What a law is given: a case, its inputs, and the tables of its study."""

import warnings
from functools import cache, cached_property

import numpy as np

import fairstream as fs
from combinations.covering import CASES
from combinations.dimensions import FIXED
from combinations.experiment import AXES, channel_of, experiment, saved
from combinations.inputs import Inputs, is_sound
from reference.uplink import turned

TRIALS = FIXED["trials"]
# A study takes ten times as long to begin and to end as one of these experiments does.
_CASES_IN_A_STUDY = 8


class Run:
    def __init__(self, number):
        self.number, self.case = number, CASES[number]

    @cached_property
    def keys(self):
        """Of its experiment. The case's SNR is that of a typical direct link."""
        H = fs.draw(
            self.case.downlink, TRIALS, channel=channel_of(self.case), samples=self.case.samples
        )[0]
        gains = (abs(H[:, self.case.downlink.direct_mask]) ** 2).mean((-2, -1))
        return experiment(self.case, loss_db=round(-10 * np.log10(np.median(gains))))

    @cached_property
    def inputs(self):
        return Inputs.of(self.case, self.keys, TRIALS)

    @cached_property
    def sound(self):
        """For each sample: whether its trial has not failed."""
        return self.of_trials(is_sound(self.inputs.fair), np.all).repeat(self.case.samples)

    def of_trials(self, values, reduce=np.mean):
        """From the values of the samples."""
        return reduce(values.reshape(-1, self.case.samples, *values.shape[1:]), axis=1)

    @cached_property
    def keys_with_files(self):
        """The same experiment, with its channels saved and read back."""

        def file_of(H):
            H = self.inputs.by_receiver(H)
            return saved(turned(H) if self.case["link"] else H)

        channel = {"file": file_of(self.inputs.H), "axes": AXES}
        if self.case.has_estimate:
            channel["estimate"] = file_of(self.inputs.seen)
        if self.case.needs_the_errors:
            channel["error_variance"] = self.inputs.covariance.real.max()
        if self.case["sites"]:
            channel["sites"] = self.case["sites"]
        return self.keys | {"channel": channel}

    def table(self, name, experiment="drawn"):
        table = getattr(_study(self.number // _CASES_IN_A_STUDY), name)
        return table[table.experiment == f"{experiment}-{self.number}"]

    def __repr__(self):
        return f"<case {self.number}: {self.case}>"


RUNS = [Run(number) for number in range(len(CASES))]


@cache
def _study(number):
    experiments = {}
    for run in RUNS[number * _CASES_IN_A_STUDY :][:_CASES_IN_A_STUDY]:
        experiments[f"drawn-{run.number}"] = run.keys
        if run.case.fits_in_files:
            experiments[f"saved-{run.number}"] = run.keys_with_files
    with warnings.catch_warnings(action="ignore"):  # advice on a study's scale and its trials
        return fs.run({"experiments": experiments})
