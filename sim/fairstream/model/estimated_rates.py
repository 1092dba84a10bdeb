"""Rates that a receiver can reach which knows only the estimates."""

import numpy as np

from fairstream.model.condensed import bases, condensed
from fairstream.model.design import Design, assembled
from fairstream.model.measures import Metrics, measure
from fairstream.model.problem import Problem
from fairstream.model.uplink import inverse_root


def measured_as_known(problem: Problem, design: Design) -> Metrics:
    """All users arrive through H_mean, and what they send over the errors is Gaussian noise."""
    if not problem.has_estimate:
        return measure(problem, design)
    system, noise = problem.system, problem.noise_at_receivers(design.F)
    known = problem.as_known(errors_are_noise=False).under(design)
    U, V = design.precoders, design.receivers
    if system.is_uplink:  # whitening all antennas of a large array would take long
        Q, cells = bases(system, V), system.downlink.cells
        at_arrays = [
            noise[:, c, None] @ Q[:, cell.start : cell.stop] for c, cell in enumerate(cells)
        ]
        noise = Q.conj().mT @ np.concatenate(at_arrays, axis=1)
        known, U, V = condensed(known, U, V)
    root = inverse_root(noise)
    white = Problem(root[:, :, None] @ known.H, known.setting)
    return measure(white, assembled(known.setting, U, np.linalg.solve(root, V), design.powers))
