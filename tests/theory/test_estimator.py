import numpy as np
import pytest
from scipy import linalg, stats

import raftoolbox as raf
from raftoolbox import theory
from tests.plants import impulse_error, paired, random_model, record

PLANT = paired([0.9 * np.exp(0.5j), 0.88 * np.exp(0.8j)], [0.5j, 0.4], delay=1)
SECTOR = raf.Sector((0.85, 0.95), (0.3, 1.0))


def test_it_is_the_gaussian_process_at_the_likeliest_scales():
    data = record(PLANT, np.random.default_rng(0), n=80, noise=0.2)
    y = data.y[:, 0].copy()
    y[[5, 40]] = np.nan
    found = theory.kernel_estimate(raf.TimeData(data.u, y), SECTOR | raf.RealInterval(0, 0.8))
    assert found.model.delay == 1
    known = np.isfinite(y)
    U = linalg.toeplitz(data.u[:, 0], np.zeros(80))[known, 1:]
    K = found.scale.item() * theory.disk_kernel(found.model.poles, 79, weights=found.weights)

    def covariance(prior=1.0, noise=1.0):
        return prior * U @ K @ U.T + noise * found.noise_std.item() ** 2 * np.eye(78)

    def likelihood(*scales):
        return stats.multivariate_normal(cov=covariance(*scales)).logpdf(y[known])

    assert found.log_likelihood == pytest.approx(likelihood())
    for scales in [(1.1, 1), (0.9, 1), (1, 1.1), (1, 0.9)]:
        assert likelihood(*scales) < likelihood()
    gain = np.linalg.solve(covariance(), U @ K).T
    np.testing.assert_allclose(found.model.impulse(80)[1:], gain @ y[known], atol=1e-9)
    spread = np.sqrt(np.diag(K - gain @ U @ K))
    np.testing.assert_allclose(found.impulse_std(80), np.append(0, spread), atol=1e-8)


def test_the_right_measure_is_likelier_and_better():
    data = record(PLANT, np.random.default_rng(1), n=150, noise=0.3)
    right, vague = theory.kernel_estimate(data, SECTOR), theory.kernel_estimate(data)
    assert right.log_likelihood > vague.log_likelihood
    assert impulse_error(right.model, PLANT) < impulse_error(vague.model, PLANT) < 0.25


def test_several_channels_and_experiments_in_any_units():
    rng = np.random.default_rng(2)
    plant = random_model(rng, 2, 2, dt=0.1)
    records = [record(plant, rng, n=200, noise=0.01) for _ in range(2)]
    found = theory.kernel_estimate(records, atoms=80)
    error = found.model.impulse(60) - plant.impulse(60)
    assert np.linalg.norm(error) < 0.03 * np.linalg.norm(plant.impulse(60))
    a, b = np.array([1e-4, 1e3]), np.array([1e5, 1.0])
    scaled = theory.kernel_estimate([raf.TimeData(r.u * a, r.y * b) for r in records], atoms=80)
    back = scaled.model.impulse(60) * a / b[:, None]
    np.testing.assert_allclose(back, found.model.impulse(60), atol=1e-6)
    assert found.impulse_std(60).shape == (60, 2, 2)


def test_exact_impulse_data_with_the_true_poles():
    found = theory.kernel_estimate(raf.ImpulseData(PLANT.impulse(50)), PLANT.poles)
    np.testing.assert_allclose(found.model.impulse(99), PLANT.impulse(99), atol=1e-9)


def test_bad_arguments():
    with pytest.raises(raf.DataError, match="zero throughout"):
        theory.kernel_estimate(raf.TimeData(np.ones(9), np.zeros(9)))
    with pytest.raises(raf.OptionError, match="'auto'"):
        theory.kernel_estimate(raf.TimeData(np.ones(9), np.ones(9)), delay="atuo")
