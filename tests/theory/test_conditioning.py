import cvxpy as cp
import numpy as np
import pytest
from scipy.signal import butter, lfilter

import raftoolbox as raf
from raftoolbox import theory
from tests.plants import paired

POLES = np.array([0.9 * np.exp(0.4j), 0.9 * np.exp(-0.4j), 0.9j, -0.9j, -0.8])


def design(poles, u):
    columns = np.array([np.convolve(p ** np.arange(min(len(u), 500)), u)[: len(u)] for p in poles])
    return columns.T / np.sqrt(np.mean(abs(columns) ** 2, axis=1))


def test_gram_and_coherence_match_the_explicit_sums():
    poles = np.append(POLES, [0, 1, 1j, -1, 1 - 1e-13])
    atoms = poles ** np.arange(37)[:, None]
    gram = atoms.conj().T @ atoms
    np.testing.assert_allclose(theory.gram_matrix(poles, 37), gram, atol=1e-12)
    lengths = np.linalg.norm(atoms, axis=0)
    expected = abs(gram) / np.outer(lengths, lengths)
    np.testing.assert_allclose(theory.coherence(poles, 37), expected, atol=1e-13)


def test_coherence_over_all_time_is_the_pseudo_hyperbolic_geometry():
    p, q = POLES[:, None], POLES
    distance = abs((p - q) / (1 - p.conj() * q))
    np.testing.assert_allclose(1 - theory.coherence(POLES) ** 2, distance**2, atol=1e-14)
    np.testing.assert_allclose(theory.gram_matrix(POLES), theory.gram_matrix(POLES, 2000))
    assert theory.coherence([0.99, 0.999], 20)[0, 1] > 0.99 > theory.coherence([0.99, 0.999])[0, 1]


@pytest.mark.parametrize("seed", range(10))
def test_gershgorin_bounds_the_least_eigenvalue(seed):
    rng = np.random.default_rng(seed)
    poles = rng.uniform(0.96, 0.99, 4) * np.exp(1j * (1.5 * np.arange(4) + rng.random(4) / 2))
    least = np.linalg.svd(design(poles, np.eye(200)[0]) / np.sqrt(200))[1][-1] ** 2
    assert 0.5 < theory.gershgorin_bound(poles, 200) <= least
    bare = theory.design_conditioning(poles, np.eye(200)[0])
    assert bare.eigenvalue == pytest.approx(least)
    assert bare.gershgorin == pytest.approx(theory.gershgorin_bound(poles, 200))


def test_the_realized_design_matches_convolution_and_suffers_from_a_narrow_input():
    white = np.random.default_rng(0).normal(size=5000)
    found = theory.design_conditioning(POLES, raf.TimeData(1e6 * white, white), support=[0, 1])
    Z = design(POLES, white)
    np.testing.assert_allclose(found.gram, Z.conj().T @ Z / 5000, atol=1e-12)
    assert found.condition == pytest.approx(np.linalg.cond(Z[:, :2]))
    spill = abs(np.linalg.lstsq(Z[:, :2], Z[:, 2:])[0]).sum(axis=0).max()
    assert found.irrepresentability == pytest.approx(spill)
    assert 0 < found.proved_eigenvalue <= found.eigenvalue
    rate = 0.1 / found.eigenvalue * np.sqrt(2 * np.log(5) / 5000)
    assert found.error_rate(0.1) == pytest.approx(rate)
    narrow = theory.design_conditioning(POLES, lfilter(*butter(6, 0.1), white))
    assert narrow.condition > 100 * theory.design_conditioning(POLES, white).condition


@pytest.mark.parametrize("samples", [200, 3200])
def test_the_lasso_error_follows_the_rate(samples):
    rng = np.random.default_rng(samples)
    poles, u = np.array([-0.9, -0.3, 0.5, 0.95]), rng.normal(size=samples)
    Z, truth, c = design(poles, u), np.array([1.0, 0, 0, -1]), cp.Variable(4)
    y = Z @ truth + 0.3 * rng.normal(size=samples)
    weight = 0.3 * np.sqrt(2 * np.log(4) / samples)
    cost = cp.sum_squares(y - Z @ c) / (2 * samples) + weight * cp.norm1(c)
    cp.Problem(cp.Minimize(cost)).solve(cp.CLARABEL)
    found, error = theory.design_conditioning(poles, u, support=[0, 3]), c.value - truth
    assert (
        0.2 * found.error_rate(0.3) < np.linalg.norm(error) < 2 * found.error_rate(0.3, proved=True)
    )


def test_duplicate_poles_and_several_inputs():
    u = np.random.default_rng(0).normal(size=(300, 2))
    twice = theory.design_conditioning([0.5, 0.5], u)
    assert twice.gram.shape == (4, 4)
    assert twice.condition == twice.error_rate(1.0) == np.inf


def test_coherent_poles_lists_each_close_pair_once():
    assert theory.coherent_poles(POLES) == theory.coherent_poles([]) == []
    near = 0.9 * np.exp(0.41j)
    found = theory.coherent_poles([*POLES, near, near.conjugate(), 0.3 + 1e-3j, 0.3 - 1e-3j, 1.0])
    assert [pair[:2] for pair in found] == [(0.3 + 1e-3j, 0.3 - 1e-3j), (POLES[0], near)]
    assert found[1][2] == pytest.approx(theory.coherence([POLES[0], near])[0, 1])


def test_continuous_poles_have_the_coherence_of_their_exponentials():
    [(p, q, found)] = theory.coherent_poles(raf.ModalModel([-100, -110, -3, 0], [1] * 4, dt=0))
    assert {p, q} == {-100, -110}
    assert found == pytest.approx(2 * np.sqrt(100 * 110) / 210)


def summary_of(model):
    ny, nu = model.shape
    transients = np.zeros((1, len(model.poles), ny))
    levels = np.zeros((1, ny)), np.zeros((1, nu))
    return raf.Fit(model, np.ones(ny), *levels, transients, np.ones(ny), np.ones(1)).summary()


def test_the_summary_warns_of_coherent_poles_only():
    assert "0.9000 and 0.9050 are too coherent" in summary_of(paired([0.9, 0.905], [5, -4]))
    assert "coherent" not in summary_of(paired([0.9, 0.5, 0.8j], [5, -4, 1]))
    assert "coherent" not in summary_of(raf.ModalModel([], [], 1.0))
    apart, alike = [[[1], [1e6]], [[1], [-1e6]]], [[[1], [1e6]], [[-2], [-2e6]]]
    assert "coherent" not in summary_of(paired([0.9, 0.905], apart))
    assert "coherent" in summary_of(paired([0.9, 0.905], alike))


def test_bad_arguments():
    with pytest.raises(raf.OptionError, match="finite horizon"):
        theory.coherence([1.0, 0.5])
    with pytest.raises(raf.OptionError, match="from 0 to 4"):
        theory.design_conditioning(POLES, np.ones(9), support=[5])
    with pytest.raises(raf.DataError, match="zero throughout"):
        theory.design_conditioning(POLES, np.zeros(9))
