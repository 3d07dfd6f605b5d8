import numpy as np
import pytest

import raftoolbox as raf
from raftoolbox.poles import cluster_poles, default_region, disk_distance

DT = 0.01


def between(values, low, high):
    return (values >= low) & (values <= high)


def s_plane(p):
    return np.log(p) / DT


CASES = [
    (raf.Disk(0.9), lambda p: abs(p) <= 0.9),
    (raf.Annulus((0.5, 0.8)), lambda p: between(abs(p), 0.5, 0.8)),
    (
        raf.Sector(radius=(0.85, 0.95), angle=(0.3, 1.0)),
        lambda p: between(abs(p), 0.85, 0.95) & between(abs(np.angle(p)), 0.3, 1.0),
    ),
    (raf.RealInterval(-0.2, 0.7), lambda p: (p.imag == 0) & between(p.real, -0.2, 0.7)),
    (
        raf.TimeConstants(0.02, 3),
        lambda p: (s_plane(p).imag == 0) & between(-1 / s_plane(p).real, 0.02, 3),
    ),
    (
        raf.Band((20, 150), (0.02, 0.4)),
        lambda p: (
            between(abs(s_plane(p)), 20, 150)
            & between(-s_plane(p).real / abs(s_plane(p)), 0.02, 0.4)
        ),
    ),
    (
        raf.Disk(0.3) | raf.Annulus((0.8, 0.9)),
        lambda p: (abs(p) <= 0.3) | between(abs(p), 0.8, 0.9),
    ),
]


@pytest.mark.parametrize(("region", "definition"), CASES)
def test_samples_and_membership_follow_the_definition(region, definition):
    for spread in (True, False):
        poles = region.sample(200, dt=DT, spread=spread)
        assert len(poles) == 200
        assert definition(poles).all()
        assert np.all(poles.imag >= 0)
    rng = np.random.default_rng(0)
    points = rng.uniform(0, 1.1, 3000) * np.exp(1j * rng.uniform(-np.pi, np.pi, 3000))
    points = np.append(points, rng.uniform(-1, 1, 500))
    np.testing.assert_array_equal(region.contains(points, dt=DT), definition(points))


def test_seed_fixes_the_draw():
    disk = raf.Disk(0.9)
    np.testing.assert_array_equal(disk.sample(20, seed=1), disk.sample(20, seed=1))
    assert not np.array_equal(disk.sample(20, seed=1), disk.sample(20, seed=2))


def test_spread_draws_keep_apart():
    def closest(spread):
        p = raf.Disk(0.95).sample(150, spread=spread)
        return (disk_distance(p[:, None], p) + np.eye(150)).min()

    assert closest(True) > 10 * closest(False)


def test_union_draws_by_weight():
    union = raf.Union([raf.Disk(0.3), raf.Annulus((0.8, 0.9))], weights=[1, 3])
    assert np.mean(abs(union.sample(4000, spread=False)) > 0.5) == pytest.approx(0.75, abs=0.03)


def test_custom_law_is_used_and_confined():
    def law(rng, count):
        return rng.normal(0.8, 0.05, count) * np.exp(0.5j)

    poles = raf.CustomLaw(law, raf.Disk(0.8)).sample(100, spread=False)
    np.testing.assert_allclose(np.angle(poles), 0.5)
    assert abs(poles).max() <= 0.8
    hull = raf.CustomLaw(lambda rng, count: rng.uniform(0.2, 0.6, count))
    assert hull.contains([0.4, 0.7, 0.4j]).tolist() == [True, False, False]


def test_default_law_covers_slow_oversampled_and_lightly_damped_plants():
    atoms = default_region(20000).sample(600)
    for pole in (0.9995, np.exp(-0.001 + 0.004j), 0.99 * np.exp(1.3j), 0.3, -0.6):
        assert disk_distance(pole, atoms).min() < 0.8


def test_distance_is_the_sine_of_the_angle_between_atoms():
    p, q = 0.9 * np.exp(0.4j), 0.7 * np.exp(0.6j)
    a, b = p ** np.arange(2000), q ** np.arange(2000)
    cosine = abs(np.vdot(a, b)) / np.linalg.norm(a) / np.linalg.norm(b)
    assert disk_distance(p, q) == pytest.approx(np.sqrt(1 - cosine**2))


def test_clusters_use_the_disk_metric():
    # Equally far apart in the plane, but only the slow two can be told apart.
    centres = cluster_poles([0.10, 0.15, 0.94, 0.99], [1, 1, 0.5, 3])
    np.testing.assert_allclose(centres, [0.99, 0.125, 0.94], atol=1e-3)


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: raf.Sector(radius=(0.9, 0.5)), "empty"),
        (lambda: raf.Sector((0.5, 0.9), (30, 60)), "radians"),
        (lambda: raf.Sector(radius=(0.5, 0.9), angel=(0, 1)), "Did you mean 'angle'"),
        (lambda: raf.Disk(1.0), "stable"),
        (lambda: raf.Disk(0.0), "empty"),
        (lambda: raf.RealInterval(-1.0, 0.5), "stable"),
        (lambda: raf.Union([]), "empty"),
        (lambda: raf.Band((400, 500)).sample(5, dt=DT), "Nyquist"),
        (lambda: raf.TimeConstants(1e-3, 1e-2).sample(5), "unit of dt"),
        (lambda: raf.CustomLaw(lambda rng, n: np.full(n, 0.9), raf.Disk(0.5)).sample(5), "empty"),
    ],
)
def test_bad_regions_name_their_cause(build, cause):
    with pytest.raises(raf.OptionError, match=cause):
        build()
