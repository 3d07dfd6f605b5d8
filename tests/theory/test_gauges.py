import cvxpy as cp
import numpy as np
import pytest

import raftoolbox as raf
from raftoolbox import theory


def sampled(count, seed=0):
    upper = raf.Disk(0.9).sample(count, seed=seed)
    return np.append(upper, upper[upper.imag > 0].conj())


def powers(poles, n):
    return np.asarray(poles) ** np.arange(n)[:, None]


@pytest.mark.parametrize("seed", range(10))
def test_the_l1_bound_holds_in_the_space_of_an_atomic_measure(seed):
    rng = np.random.default_rng(seed)
    poles = sampled(3, seed)
    weights, c = rng.uniform(0.1, 3, len(poles)), rng.normal(size=len(poles))
    h = powers(poles, 400) @ c
    norm = theory.rkhs_norm(theory.disk_kernel(poles, 60, weights=weights), h[:60])
    assert norm == pytest.approx(np.sqrt(np.sum(c**2 / weights)), rel=1e-6)
    assert abs(h).sum() <= theory.l1_bound(norm, abs(poles).max(), mass=weights.sum())


def test_the_l1_bound_is_attained_by_one_real_pole():
    h = 3 * 0.8 ** np.arange(200)
    norm = theory.rkhs_norm(theory.disk_kernel([0.8], 200, weights=[4]), h)
    assert theory.l1_bound(norm, 0.8, mass=4) == pytest.approx(h.sum())
    assert theory.rkhs_norm(theory.disk_kernel([0.5], 200), h) == np.inf


def test_the_gauge_matches_plain_cvxpy():
    poles, h = sampled(30), np.random.default_rng(0).normal(size=8)
    atoms = powers(poles, 8)
    for normalize in (True, False):
        d = cp.Variable(len(poles), complex=True)
        scaled = atoms / np.linalg.norm(atoms, axis=0) if normalize else atoms
        plain = cp.Problem(cp.Minimize(cp.norm1(d)), [scaled @ d == h]).solve(cp.CLARABEL)
        gauge = theory.atomic_gauge(h, poles, normalize=normalize)
        assert gauge.value == pytest.approx(plain, rel=1e-5)
        assert gauge.lower == pytest.approx(plain, rel=1e-5)
        np.testing.assert_allclose(atoms @ gauge.residues, h, atol=1e-6)


def test_the_gauge_is_a_norm_and_falls_as_atoms_are_added():
    poles, n = sampled(40), 60
    a, b = powers(poles[[3, 11]], n).T

    def gauge(h, atoms=poles):
        return theory.atomic_gauge(h, atoms).value

    assert gauge(a) == pytest.approx(np.linalg.norm(a), rel=1e-5)
    assert gauge(-1e9j * (a + b)) == pytest.approx(1e9 * gauge(a + b), rel=1e-5)
    assert np.linalg.norm(a + b) <= gauge(a + b) <= (gauge(a) + gauge(b)) * (1 + 1e-6)
    h = 0.6 ** np.arange(n) * np.cos(np.arange(n))
    more = np.append(poles, sampled(60, 1))
    exact = np.append(more, 0.6 * np.exp([1j, -1j]))
    assert gauge(h) > gauge(h, more) > gauge(h, exact)
    assert gauge(np.zeros(n)) == 0


def test_outside_the_span_the_gauge_is_infinite():
    gauge = theory.atomic_gauge(0.9 ** np.arange(10), [0.2, 0.5])
    assert gauge.value == np.inf and gauge.residues is None and gauge.error > 0.1


def test_bad_arguments():
    with pytest.raises(raf.OptionError, match="one channel"):
        theory.atomic_gauge(np.ones((4, 2)), [0.5])
    with pytest.raises(raf.OptionError, match="below 1"):
        theory.l1_bound(1.0, 1.0)
    with pytest.raises(raf.OptionError, match="only 2 lags"):
        theory.rkhs_norm(np.eye(2), np.ones(3))
    with pytest.raises(raf.OptionError, match="semidefinite"):
        theory.rkhs_norm(-np.eye(2), np.ones(2))
