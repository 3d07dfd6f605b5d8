"""Peaks, dips and passivity indices against dense sweeps and closed forms."""

import control
import numpy as np
import pytest

import raftoolbox as raf
from benchmarks.certificates import random_system
from raftoolbox.certificates import gain_peaks, passivity_dips

s, z = control.tf("s"), control.tf("z")


def sampled(system, omega):
    points = np.exp(1j * omega) if system.dt else 1j * omega
    pencils = points[:, None, None] * np.eye(system.nstates) - system.A
    return system.C @ np.linalg.solve(pencils, system.B[None]) + system.D


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("search", [gain_peaks, passivity_dips])
def test_every_local_extremum_beyond_the_level_is_listed(search, seed):
    ports, discrete = 1 + seed // 4, bool(seed % 2)
    system = random_system(np.random.default_rng(seed), 8 + seed, ports, ports, discrete, 2e-2)
    omega = np.linspace(0, np.pi, 8001) if discrete else np.geomspace(1e-4, 1e4, 16001)
    G = sampled(system, omega)
    if search is gain_peaks:
        sign, curve = 1, np.linalg.norm(G, 2, axis=(1, 2))
    else:
        sign, curve = -1, -np.linalg.eigvalsh(G + G.conj().mT)[:, 0] / 2
    level, span = np.quantile(curve, 0.6), np.ptp(curve)
    found = search(system.A, system.B, system.C, system.D, discrete, sign * level)
    walled = np.pad(curve, 1, constant_values=-np.inf)
    tops = curve[(curve > walled[:-2]) & (curve > walled[2:]) & (curve > level)]
    np.testing.assert_allclose(sign * found.values, -np.sort(-tops), atol=1e-3 * span)
    assert sign * found.value >= curve.max() - 1e-10 * span
    assert found.frequency == found.frequencies[0]


def test_no_peak_is_listed_below_the_level():
    found = gain_peaks(0.5, 1, 1, 0, True, 2.1)
    assert (found.value, found.frequency, len(found.frequencies)) == (pytest.approx(2), 0, 0)


@pytest.mark.parametrize(
    ("matrices", "message"), [((2, 1, 1, 0), "not stable"), ((0.5, [[1, 1]], 1, 0), "shapes")]
)
def test_unusable_matrices_are_refused(matrices, message):
    with pytest.raises(raf.DataError, match=message):
        gain_peaks(*matrices, True)


@pytest.mark.parametrize(
    ("system", "nu", "rho"),
    [
        (s / (s**2 + 0.2 * s + 1), 0, 0.2),
        ((s + 2) / (s + 1), 1, 0.5),
        (1 / (s + 1) ** 2, -1 / 8, -np.inf),
        (1 / (s + 1) ** 3, -1 / 4, -np.inf),
        (1 / z, -1, -1),
        ((z + 1) / z, 0, 0.5),
        (control.tf(2, 1), 2, 0.5),
        (control.tf(0, 1), 0, np.inf),
        (control.ss(-1, [[1, 1]], [[1], [1]], 0), 0, 0.5),
    ],
)
def test_indices_in_closed_form(system, nu, rho):
    found = raf.passivity_indices(system)
    assert (found.input, found.output) == pytest.approx((nu, rho), abs=1e-9)


@pytest.mark.parametrize("discrete", [True, False])
def test_indices_are_the_edge_of_what_can_be_proved(discrete):
    system = random_system(np.random.default_rng(3), 6, 2, 2, discrete, 1e-2)
    system = system + 1.2 * control.linfnorm(system)[0] * np.eye(2)
    found = raf.passivity_indices(system)
    for name, index in (("excess", found.input), ("output_excess", found.output)):
        assert raf.certify_passive(system, **{name: index * 0.9999}).status == "proved"
        assert raf.certify_passive(system, **{name: index * 1.0001}).status == "refuted"
