"""Each method against a plain statement of what it solves."""

import control
import cvxpy as cp
import numpy as np
import pytest
from scipy import linalg, optimize, signal

import raftoolbox as raf
from raftoolbox import baselines
from tests.plants import impulse_error, markov, paired, random_model, record, respond

PLANT = paired([0.85 * np.exp(0.6j), 0.7], [0.5 + 0.3j, 1.0], delay=1)
DATA = record(PLANT, np.random.default_rng(0), n=150, noise=0.15)
U, Y = DATA.u[:, 0], DATA.y[:, 0]


def squares(system, data=DATA):
    return np.sum((data.y - respond(system, data.u)) ** 2)


def test_pem_reaches_the_minimum_that_scipy_finds_from_the_truth():
    truth = PLANT.to_tf()
    start = np.append(truth.num[0][0], truth.den[0][0][1:])
    plain = optimize.least_squares(
        lambda x: Y - signal.lfilter([0, *x[:3]], [1, *x[3:]], U), start, xtol=1e-12
    )
    assert squares(baselines.pem(DATA, order=3)) == pytest.approx(2 * plain.cost, rel=1e-5)


@pytest.mark.parametrize("rule", ["bic", "hankel"])
@pytest.mark.parametrize("method", [baselines.pem, baselines.krm_red])
def test_the_rules_find_the_order_of_a_clear_plant(method, rule):
    plant = paired([0.85 * np.exp(0.6j), 0.8 * np.exp(2j)], [0.5, 0.6j], delay=1)
    assert method(record(plant, np.random.default_rng(1), n=500), order=rule).nstates == 4


def test_pem_is_exact_without_noise_and_shares_states_among_outputs():
    rng = np.random.default_rng(2)
    plant = random_model(rng, 3, 2, rank=1, strictly_proper=True)
    exact = baselines.pem(record(plant, rng, n=200, noise=0), order=5)
    assert impulse_error(exact, plant) < 1e-8
    assert baselines.pem(record(plant, rng, n=300), max_order=7).nstates == 5


def test_pem_realizes_slow_repeated_poles_with_a_contraction():
    u = np.random.default_rng(3).normal(size=600)
    y = signal.lfilter([0, 1], np.poly([0.95] * 4), u)
    system = baselines.pem(raf.TimeData(u, y), order=4)
    assert np.linalg.norm(system.A, 2) < 1 + 1e-12
    np.testing.assert_allclose(respond(system, u)[:, 0], y, atol=1e-6 * y.std())


def test_pem_stays_stable_on_an_unstable_plant():
    data = raf.TimeData(U, signal.lfilter([0, 1], [1, -1.02], U))
    assert 0.99 < abs(baselines.pem(data, order=2).poles()).max() < 1


@pytest.mark.parametrize("kernel", ["tc", "dc"])
def test_krm_matches_a_dense_gaussian_process(kernel):
    lags, X = np.arange(40), linalg.toeplitz(U, np.zeros(41))[:, 1:]

    def parts(x):
        a = 1 / (1 + np.exp(-x[2]))
        r = a if kernel == "tc" else np.tanh(x[3])
        K = np.exp(x[0]) * a ** np.add.outer(lags, lags) * r ** abs(np.subtract.outer(lags, lags))
        covariance = X @ K @ X.T + np.exp(x[1]) * np.eye(len(Y))
        return K, covariance, np.linalg.solve(covariance, Y)

    def cost(x):
        _, covariance, solved = parts(x)
        return Y @ solved + np.linalg.slogdet(covariance)[1]

    K, _, solved = parts(optimize.minimize(cost, [0, -1, 2, 1]).x)
    found = markov(baselines.krm(DATA, kernel=kernel, lags=40), 42)[:, 0, 0]
    np.testing.assert_allclose(found, [0, *(K @ X.T @ solved), 0], atol=5e-4)


def test_krm_red_is_slicots_balanced_truncation():
    import slycot

    full = baselines.krm(DATA, lags=40)
    _, a, b, c, _ = slycot.ab09ad("D", "B", "N", 40, 1, 1, full.A, full.B, full.C, nr=3)
    reduced = baselines.krm_red(DATA, lags=40, order=3)
    np.testing.assert_allclose(
        markov(reduced, 80), markov(control.ss(a, b, c, 0, 1), 80), atol=1e-9
    )


def test_anm_reaches_the_convex_optimum_on_a_fine_grid_and_keeps_to_its_region():
    region, bound = raf.Sector((0.8, 0.9), (0.4, 0.8)), 1.5
    poles = np.outer(np.linspace(0.8, 0.9, 11), np.exp(1j * np.linspace(0.4, 0.8, 31))).ravel()
    size = np.sqrt(np.mean(Y**2) / np.mean(U**2))
    X = size * np.transpose([signal.lfilter([0, 1 - abs(p) ** 2], [1, -p], U) for p in poles])
    c = cp.Variable(len(poles), complex=True)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(Y - cp.real(X @ c))), [cp.norm1(c) <= bound])
    plain = problem.solve(cp.CLARABEL)
    system = baselines.anm(DATA, region=region, bound=bound)
    assert plain < 0.5 * Y @ Y
    assert squares(system) == pytest.approx(plain, rel=3e-3)
    assert region.contains(system.poles()).all()
    np.testing.assert_array_equal(system.A, baselines.anm(DATA, region=region, bound=bound).A)


def test_bad_options():
    with pytest.raises(raf.OptionError, match="'hankel'"):
        baselines.pem(DATA, order="hankle")
    with pytest.raises(raf.OptionError, match="more parameters"):
        baselines.pem(DATA, order=100)
    with pytest.raises(raf.OptionError, match="'tc', 'dc'"):
        baselines.krm(DATA, kernel="ss")
    with pytest.raises(raf.OptionError, match="not a region"):
        baselines.anm(DATA, region=0.9)
