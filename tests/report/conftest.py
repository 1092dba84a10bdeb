"""One small study that has some of everything."""

import pytest

from studies import run_in_process

MINE = '''
import numpy as np
import fairstream as fs

@fs.algorithm
def faint(problem, *, share: float = 0.5):
    return problem.start * np.sqrt(share)

@fs.metric
def spent(problem, design):
    """The power spent (mW)."""
    return design.powers.sum((1, 2))
'''
STUDY = """
experiments:
  main:
    system: (4x4,2)^3
    snr_db: [0, 10, 20]
    trials: 60
    algorithm: [dia, {name: max_sinr, label: Max-SINR}, max_sinr_modified]
    stop: rate=1e-1
    fairness: [none, dpca]
    ber: {detector: [hard, ml], symbols: 4}
    trace: 5
  sweep:
    system: (4x4,2)^3
    snr_db: 10
    trials: 60
    algorithm: [{name: mine.py:faint, share: [0.25, 0.5, 1], label: Ours}, eigen, random]
    metrics: mine.py:spent
  sizes:
    system: [(4x4,1), (4x4,1)^2, (2x2,1), (2x2,1)^2]
    snr_db: 60
    trials: 10
    algorithm: eigen
    ber: true
    save_trials: false
"""


@pytest.fixture(scope="session")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("figures")
    (folder / "mine.py").write_text(MINE)
    return run_in_process(STUDY, folder)
