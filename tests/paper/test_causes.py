"""The causes and probes that docs/reproduction.md gives."""

import numpy as np
import pytest
from click.testing import CliRunner
from scipy.special import erfc

import fairstream as fs
from fairstream.paper import probes


def test_eq_5_underrates_the_second_stream_of_eq_4_and_dpca_starves_the_first():
    H, U0 = fs.draw("(4x4,2)^3", trials=10_000)
    design = fs.beamform(H, U0, algorithm="max_sinr_modified", snr_db=15, stop="iter=16")

    def bers(design):
        return fs.bit_errors(H, design, symbols=10).mean((0, 1)) / 20

    plain, fair = bers(design), bers(fs.equalize(H, design, rule="dpca"))
    predicted = (erfc(np.sqrt(fs.sinr(H, design) / 2)) / 2).mean((0, 1))
    assert predicted[1] > 2 * plain[1]
    assert fair.mean() > 2 * plain.mean() and fair[0] > 4 * fair[1]

    # Only the powers change: they come from the filters as they were before Gram-Schmidt.
    U = design.precoders
    matched = fs.beamform(H, U, algorithm="max_sinr_modified_noqr", snr_db=15, stop="iter=0")
    powers = fs.equalize(H, matched, rule="dpca").powers
    assert bers(fs.Design(U, design.receivers, powers, snr_db=15)).mean() < fair.mean() / 2


def test_the_probe_is_our_dia_until_a_general_eig_meets_tied_eigenvalues():
    H, U0 = fs.draw("(4x4,2)^3", trials=4)
    probed = probes.starred_dia(H, U0, 1500)

    def ours(snr, cap):
        options = {"snr_db": snr, "stop": "best(sinr_gf=1e-6)", "max_iterations": cap}
        return fs.sinr(H, fs.beamform(H, U0, algorithm="dia", **options), kind="gf").sum((1, 2))

    assert probed[40, 0] == pytest.approx(ours(0, 40))
    assert probed[40, 3] == pytest.approx(ours(30, 40))
    assert probed[-1, -1].sum() > 1.2 * ours(60, 1500).sum()


def test_the_command_prints_both_probes():
    arguments = ["--channels", "4", "--starts", "2", "--iterations", "8"]
    printed = CliRunner().invoke(probes.main, arguments, catch_exceptions=False).output
    assert all(row in printed for row in ("DIA*", "GEVD*", "by starts", "by cap"))
