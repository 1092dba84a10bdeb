"""The lanes and their compiler, against NumPy."""

import os
import subprocess
import sys

import numpy as np
import pytest
from scipy.stats import unitary_group

from fairstream.lanes.compiler import WIDTH
from fairstream.lanes.eigen import eigh
from fairstream.lanes.functions import exp2, log2, power
from fairstream.lanes.hermitian import IdentityPlus
from fairstream.lanes.kernel import kernel
from fairstream.lanes.matrix import Stored


@kernel("x")
def logarithm(x):
    x.set(log2(x.value))


@kernel("x")
def count_down(x):
    x[0], x[1] = x[0] - 1, x[1] + 1
    return x[0] <= 0


@kernel("vectors", "solved")
def factorise(n, A, vectors, solved):
    Stored(vectors, n, n).assign(eigh(Stored(A, n, n)).smallest(n))
    Stored(solved, n, n).assign(IdentityPlus(Stored(A, n, n)).solve(Stored(A, n, n)))


@pytest.mark.parametrize("n", [2, 3, 4, 7, 16])
def test_eigenvectors_of_hard_spectra(n):
    """Repeated, zero, negative and graded eigenvalues, dense and in matrices that split."""
    random = np.random.default_rng(n)
    spectra = [np.zeros(n), np.ones(n), np.arange(n) // 2, np.logspace(-30, 0, n)]
    spectra += [1 + 1e-14 * np.arange(n), *(random.normal(size=n) * s for s in (1e-100, 1, 1e100))]
    bases = [np.eye(n), np.eye(n)[random.permutation(n)], np.eye(n, dtype=complex)]
    bases[2][1:, 1:] = unitary_group.rvs(n - 1, random_state=random) if n > 2 else 1j
    bases += list(unitary_group.rvs(n, size=20, random_state=random))
    A = np.array([Q * values @ Q.conj().T for values in spectra for Q in bases])
    E = np.zeros_like(A)
    factorise(n, A=A, vectors=E, solved=np.zeros_like(A))
    residual = abs(A @ E - E * np.linalg.eigvalsh(A)[:, None]).max((1, 2))
    assert (residual <= 1e-13 * abs(A).max((1, 2))).all()
    assert abs(E.conj().mT @ E - np.eye(n)).max() < 1e-13


def test_log2():
    x = np.concatenate([2.0 ** np.linspace(-1070, 1000, 9999), 1 + np.logspace(-15, 0, 500)])
    found, bad = x.copy(), np.array([0, -1, np.inf, np.nan])
    logarithm(x=found)
    logarithm(x=bad)
    np.testing.assert_allclose(found, np.log2(x), rtol=1e-15)
    assert np.isnan(bad).all()


def test_exp2_and_power():
    @kernel("found")
    def evaluate(x, y, found):
        found[0], found[1] = exp2(y.value), power(x.value, y.value)

    random, edges = np.random.default_rng(0), [0, 5e-324, 0.5, 1, 2, 1e308, np.inf, np.nan]
    x = 2 ** np.concatenate([random.uniform(-s, s, 5000) for s in (1e-6, 1, 1000)])
    y = random.uniform(-1, 1, len(x)) * random.choice([1, 1000], len(x)) / np.log2(x)
    corners = np.reshape(np.meshgrid(edges, [*edges, *np.negative(edges)]), (2, -1))
    x, y = np.concatenate([[x, y], corners, [[-2, -2], [0.5, 3]]], axis=1)
    evaluate(x=x, y=y, found=(found := np.zeros((len(x), 2))))
    with np.errstate(all="ignore"):
        expected = np.column_stack([np.exp2(y), x**y])
    np.testing.assert_allclose(found, expected, rtol=2 * np.finfo(float).eps, atol=5e-324)


@pytest.mark.parametrize("trials", [0, 1, 8, 29])
def test_lanes_are_refilled_and_survive_pauses(trials):
    steps = np.random.default_rng(0).integers(1, 10_000, trials)
    x = np.column_stack([steps, 0.0 * steps])
    count_down(x=x)
    np.testing.assert_array_equal(x[:, 1], steps)
    assert count_down.passes <= steps.sum() / WIDTH + steps.max(initial=0)


@pytest.mark.parametrize("n", [1, 2, 3, 4, 5, 6, 7, 12])
def test_eigenvectors_and_solutions(n):
    X = np.random.default_rng(n).standard_normal((19, n, 2 * n)).view(complex)
    A = X @ X.conj().mT
    A[:3] = np.zeros((n, n)), np.eye(n), np.ones((n, n))  # repeated eigenvalues
    vectors, solved = np.zeros_like(A), np.zeros_like(A)
    factorise(n, A=np.tril(A), vectors=vectors, solved=solved)
    np.testing.assert_allclose(A @ vectors, vectors * np.linalg.eigvalsh(A)[:, None], atol=1e-12)
    np.testing.assert_allclose(vectors.conj().mT @ vectors - np.eye(n), 0, atol=1e-13)
    np.testing.assert_allclose(solved, np.linalg.solve(np.eye(n) + A, np.tril(A)), atol=1e-12)


def test_a_damaged_or_unwritable_cache_is_harmless(tmp_path):
    def draw(cache):
        code = "import fairstream as fs; print(fs.draw('(2x2,1)', 1)[1])"
        environment = os.environ | {"FAIRSTREAM_CACHE": str(cache)}
        return subprocess.check_output([sys.executable, "-c", code], env=environment)

    expected = draw(tmp_path)
    entry = min(tmp_path.glob("*.o"))
    whole = entry.read_bytes()
    entry.write_bytes(whole[:-100])
    assert draw(tmp_path) == expected
    assert entry.read_bytes() == whole
    assert draw(entry / "not a folder") == expected


IN_A_SHAPE = """
import sys
from fairstream.lanes import compiler

compiler.AVX512, compiler.WIDTH = sys.argv[1] == "8", int(sys.argv[1])
import fairstream as fs

for system in "(4x4,2)^3", "(4x3,2)(2x4,1)(3x3,2)":
    H, U0 = fs.draw(system, trials=11)
    for algorithm in "dia", "max_sinr", "wmmse":
        design = fs.beamform(H, U0, algorithm=algorithm, snr_db=10, stop="rate=1e-3", system=system)
        fair = fs.equalize(H, design, rule="dpca")
        print(fs.sinr(H, fair).tolist(), fs.bit_errors(H, fair, symbols=20).tolist())
print(f"<{compiler.WIDTH} x double>" == sys.modules["fairstream.lanes.code"].VECTOR)
"""


def test_kernels_shaped_for_avx512_and_for_avx2_give_the_same_bits():
    wide, narrow = (
        subprocess.check_output([sys.executable, "-c", IN_A_SHAPE, width], text=True)
        for width in "84"
    )
    assert wide == narrow and wide.endswith("True\n")
