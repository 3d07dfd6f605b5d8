"""Attempts to get a false "proved", judged in exact arithmetic."""

from dataclasses import replace
from fractions import Fraction

import control
import numpy as np
import pytest

import raftoolbox as raf
from benchmarks.certificates import random_system
from raftoolbox.certificates._realization import Realization
from tests.certificates.exact import is_proof, rational, solve


@pytest.mark.parametrize("seed", range(10))
def test_no_bound_at_or_below_the_exact_norm_is_proved(seed):
    # Lags with positive gains peak at DC, where the gain is a rational number.
    rng = np.random.default_rng(seed)
    poles, gains = 1 - 10 ** rng.uniform(-5, -0.1, 3), rng.uniform(0.1, 1, 3)
    norm = (rational(gains) / (1 - rational(poles))).sum()
    system = control.ss(np.diag(poles), np.ones((3, 1)), [gains], 0, 1)
    statuses = set()
    for distance in (-1e-9, -1e-12, -1e-15, 0, 1e-15, 1e-12, 1e-10, 1e-7):
        gamma = float(norm) * (1 + distance)
        found = raf.certify_hinf(system, gamma, method="riccati")
        statuses.add(found.status)
        assert found.status != ("refuted" if Fraction(gamma) > norm else "proved")
        if found.holds:
            assert Fraction(found.bound) > norm and is_proof(found)
    assert statuses >= {"proved", "marginal"}


@pytest.mark.parametrize("seed", range(8))
def test_verify_accepts_only_exact_proofs_at_the_edge_of_acceptance(seed):
    system = random_system(np.random.default_rng(seed), 4, 2, 2, seed % 2)
    good = raf.certify_hinf(system)
    low, high = 0.5 * good.bound, good.bound
    for _ in range(55):
        middle = (low + high) / 2
        low, high = (low, middle) if replace(good, bound=middle).verify() else (middle, high)
    assert high < good.bound
    assert is_proof(replace(good, bound=high))


@pytest.mark.parametrize("condition", [1, 1e6, 1e11])
def test_a_change_of_states_stays_within_its_stated_radius(condition):
    rng = np.random.default_rng(0)
    A, B, C, D = (rng.normal(size=shape) for shape in ((4, 4), (4, 2), (1, 4), (1, 2)))
    U, _, V = np.linalg.svd(rng.normal(size=(4, 4)))
    T = U * np.geomspace(1, condition, 4) @ V
    moved = Realization.of(A, B, C, D, True).transformed(T)
    A, B, C, D, T = map(rational, (A, B, C, D, T))
    exact = np.vstack([solve(T, np.hstack([A @ T, B])), np.hstack([C @ T, D])])
    error = abs(exact - rational(moved.matrix) - rational(moved.low))
    assert error.any() and np.all(error <= rational(moved.radius))


def test_tampered_certificates_do_not_verify():
    system = control.ss([[0.5, 0.2], [0, -0.3]], [[1], [1]], [[1, 1]], 2, 1)
    good, bad = raf.certify_hinf(system), raf.certify_hinf(system, 3)
    assert good.verify() and bad.verify()
    forgeries = [
        replace(good, level=3.0),
        replace(good, level=3.0, bound=3.0),
        replace(good, bound=-good.bound),
        replace(good, storage=-good.storage),
        replace(good, storage=good.storage * np.nan),
        replace(good, storage=None),
        replace(good, system=good.system * 1.01),
        replace(good, deviation=good.deviation + 1e-3),
        replace(good, shift=1e-6),
        replace(good, kind="gain"),
        replace(good, status="refuted", witness=0.0),
        replace(good, status="refuted", pole=2.0),
        replace(bad, witness=np.pi),
        replace(bad, status="proved"),
        replace(raf.certify_hinf(control.tf(1, 1), 1), status="proved"),
    ]
    assert [k for k, forgery in enumerate(forgeries) if forgery.verify()] == []


def test_an_indefinite_storage_does_not_prove_an_unstable_system():
    # P = -1 makes the KYP matrix of 1/(z - 2) negative definite at gamma = 2.
    template = raf.certify_hinf(control.ss(0.5, 1, 0.1, 0, 1), 2)
    assert not replace(template, system=control.ss(2, 1, 1, 0, 1), storage=[[-1.0]]).verify()
