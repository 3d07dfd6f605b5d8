import numpy as np
import pytest

import raftoolbox as raf
from raftoolbox import theory


def orbit_kernel(A, b, n):
    orbit = np.array([np.linalg.matrix_power(A, s) @ b for s in range(n)])
    return orbit @ orbit.conj().T


@pytest.mark.parametrize("n", [3, 4, 20])
def test_the_nilpotent_example_is_refuted_although_its_defect_is_positive(n):
    kernel = orbit_kernel(np.array([[0.0, 1], [0, 0]]), np.array([0.0, 1]), n)
    np.testing.assert_array_equal(kernel.diagonal()[:3], [1, 1, 0])
    assert np.linalg.eigvalsh(theory.radius_defect(kernel, 1.0))[0] >= 0
    result = theory.check_disk_kernel(kernel)
    assert result.status == "refuted"
    assert {"1-hyponormal", "2-hypercontractive"} <= set(result.failed)
    assert not {"positive", "radius defect"} & set(result.failed)
    assert "fails" in repr(result)


def test_depth_tells_hyponormal_from_subnormal():
    # A weighted shift is hyponormal when its weights rise, and subnormal only if the products of
    # their squares are moments: 1, 1/4, 1/8, 1/16.. are, and with a third weight of 1 they are not.
    kernel = np.diag(np.cumprod([1, 0.25, 0.5, 1, 1, 1, 1, 1, 1]))
    assert theory.check_disk_kernel(kernel, radius=None, depth=1).status == "consistent"
    assert theory.check_disk_kernel(kernel, radius=None, depth=2).failed == ("2-hyponormal",)
    bergman = np.diag(1 / np.arange(1, 10))
    assert theory.check_disk_kernel(bergman, depth=8).status == "consistent"


@pytest.mark.parametrize("seed", range(20))
def test_no_measure_is_refuted_on_its_own_disk(seed):
    rng = np.random.default_rng(seed)
    count, radius = rng.integers(1, 12), rng.uniform(0.05, 1)
    poles = radius * np.append(1, rng.random(count)) * np.exp(2j * np.pi * rng.random(count + 1))
    weights = 10 ** rng.uniform(-8, 8) * rng.uniform(0.2, 1, count + 1)
    kernel = theory.disk_kernel(poles, rng.integers(20, 50), weights=weights)
    assert theory.check_disk_kernel(kernel, radius=radius).failed == ()
    assert "radius defect" in theory.check_disk_kernel(kernel, radius=0.7 * radius).failed


def test_the_tc_kernel_passes_and_a_jordan_block_does_not():
    lags = np.arange(25)
    tc = 0.81 ** np.maximum.outer(lags, lags)
    assert theory.check_disk_kernel(tc, radius=0.9).status == "consistent"
    jordan = orbit_kernel(np.array([[0.5, 0.3], [0, 0.5]]), np.array([0.0, 1]), 10)
    assert "1-hyponormal" in theory.check_disk_kernel(jordan).failed
    assert "positive" in theory.check_disk_kernel([[1, 2], [2, 1]]).failed


def test_defect_and_normalization_follow_the_papers_identities():
    poles, radius, gain = np.array([0.7j, 0.3 + 0.1j, -0.8]), 0.8, 3.0
    kernel, lags = theory.disk_kernel(poles, 8), np.arange(7)
    defect = theory.radius_defect(kernel, radius)
    expected = theory.disk_kernel(poles, 7, weights=(radius**2 - abs(poles) ** 2) / 3)
    np.testing.assert_allclose(defect, expected, atol=1e-15)
    unit = theory.normalized_kernel(kernel, radius, gain=gain)
    np.testing.assert_allclose(unit, theory.disk_kernel(poles / radius, 8) / gain**2, atol=1e-15)
    scale = gain**2 * radius ** (lags[:, None] + lags + 2)
    np.testing.assert_allclose(theory.radius_defect(unit, 1), defect / scale, atol=1e-15)


def test_bad_kernels():
    with pytest.raises(raf.OptionError, match="square"):
        theory.check_disk_kernel(np.ones((2, 3)))
    with pytest.raises(raf.OptionError, match="Hermitian"):
        theory.radius_defect([[1, 1], [0, 1]], 1)
    with pytest.raises(raf.OptionError, match="underflows"):
        theory.normalized_kernel(np.eye(400), 0.1)
