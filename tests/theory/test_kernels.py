import numpy as np
import pytest
from scipy import integrate

import raftoolbox as raf
from raftoolbox import theory

SECTOR = raf.Sector((0.85, 0.95), (0.3, 1.0))
LAWS = [
    SECTOR,
    raf.Disk(0.99),
    raf.Annulus((0.5, 0.9)),
    raf.RealInterval(-0.3, 0.9),
    raf.TimeConstants(0.2, 5.0),
    raf.Band((0.5, 20.0), (0.01, 1.0)),
    raf.Union([SECTOR, raf.Disk(0.6)], [1, 3]),
]


def test_kernel_of_poles_is_the_weighted_sum_of_moments():
    poles, weights = [0.9j, 0.5 - 0.2j, 0.0, -1.0], [1.0, 2.0, 3.0, 0.5]
    pairs = list(zip(weights, poles, strict=True))
    expected = [
        [sum(w * p**s * np.conj(p) ** t for w, p in pairs) for t in range(6)] for s in range(6)
    ]
    np.testing.assert_allclose(theory.disk_kernel(poles, 6, weights=weights), expected, atol=1e-14)
    assert theory.disk_kernel([0.5j, -0.5j], 4).dtype == float


@pytest.mark.parametrize(("s", "t"), [(0, 0), (3, 1), (10, 40), (149, 0)])
def test_sector_kernel_matches_adaptive_integration(s, t):
    a, b = np.arctanh(SECTOR.radius)
    value = integrate.dblquad(
        lambda angle, x: np.tanh(x) ** (s + t) * np.cos(angle * (s - t)), a, b, 0.3, 1, epsabs=1e-13
    )[0]
    assert theory.disk_kernel(SECTOR, 150)[s, t] == pytest.approx(value / 0.7 / (b - a), abs=1e-11)


def test_band_kernel_matches_adaptive_integration():
    def moment(tilt, frequency):
        pole = np.exp(1j * np.exp(frequency) * np.exp(1j * np.exp(tilt)))
        return (pole**59 * np.conj(pole) ** 4).real

    box = np.log([0.05, 3.0, np.arcsin(0.002), np.arcsin(0.7)])
    value = integrate.dblquad(moment, *box, epsabs=1e-11)[0] / np.prod(np.diff(box)[::2])
    kernel = theory.disk_kernel(raf.Band((0.05, 3.0), (0.002, 0.7)), 60)
    assert kernel[59, 4] == pytest.approx(value, abs=1e-10)


def test_a_circle_gives_a_diagonal_kernel():
    circle = raf.Sector((0.8, 0.8), (1e-8, np.pi - 1e-8))
    expected = np.diag(0.64 ** np.arange(30))
    np.testing.assert_allclose(theory.disk_kernel(circle, 30), expected, atol=1e-7)


@pytest.mark.parametrize("law", LAWS, ids=repr)
def test_draws_of_every_law_converge_to_its_kernel(law):
    exact = theory.disk_kernel(law, 12, dt=0.1)
    assert abs(theory.empirical_kernel(law, 12, 100_000, dt=0.1) - exact).max() < 0.01
    assert theory.check_disk_kernel(exact).status == "consistent"


@pytest.mark.parametrize("law", [*LAWS, [0.5j, 0.0, -0.7]], ids=repr)
def test_amls_form_is_the_papers_mixture(law):
    form, kernel = theory.amls_form(law, n=20, dt=0.1), theory.disk_kernel(law, 20, dt=0.1)
    for s, t in [(1, 0), (7, 7), (2, 19)]:
        terms = np.exp(-form.decay * (s + t)) * np.exp(1j * form.frequency * (s - t))
        assert form.weights @ terms == pytest.approx(kernel[s, t], abs=1e-12)
    np.testing.assert_allclose(form.kernel(20), kernel, atol=1e-12)


def test_convergence_bound_and_its_inverse():
    horizon = 9  # the paper's lags run from 0 to the horizon
    expected = 4 * (horizon + 1) ** 2 * np.exp(-9000 * 0.1**2 / 8)
    assert theory.convergence_bound(9000, horizon + 1, 0.1) == pytest.approx(expected)
    assert theory.convergence_bound(10, 10, 0.1) == 1
    atoms = theory.atoms_needed(10, 0.2, probability=0.1)
    assert theory.convergence_bound(atoms, 10, 0.2) <= 0.1
    assert theory.convergence_bound(atoms - 1, 10, 0.2) > 0.1


def test_the_error_keeps_within_the_bound_and_falls_as_the_root():
    exact, atoms = theory.disk_kernel(SECTOR, 10), theory.atoms_needed(10, 0.3)

    def errors(count):
        draws = (theory.empirical_kernel(SECTOR, 10, count, seed=k) for k in range(40))
        return np.array([abs(draw - exact).max() for draw in draws])

    assert errors(atoms).max() < 0.3
    assert errors(100).mean() / errors(1600).mean() == pytest.approx(4, rel=0.3)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: theory.disk_kernel([1.1], 3), "outside the unit circle"),
        (lambda: theory.disk_kernel([], 3), "empty"),
        (lambda: theory.disk_kernel([0.5], 0), "at least 1"),
        (lambda: theory.disk_kernel([0.5], 3, weights=[-1]), "at least 0"),
        (lambda: theory.disk_kernel(SECTOR, 3, weights=[1]), "Union"),
        (lambda: theory.disk_kernel(raf.CustomLaw(lambda r, n: r.random(n) / 2), 3), "empirical"),
        (lambda: theory.empirical_kernel([0.5], 3, 10), "not a region"),
        (lambda: theory.atoms_needed(3, 0.1, probability=1), "below 1"),
    ],
)
def test_bad_arguments(call, words):
    with pytest.raises(raf.OptionError, match=words):
        call()
