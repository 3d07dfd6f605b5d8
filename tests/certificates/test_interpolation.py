"""Nevanlinna-Pick against the Schwarz lemma, the textbook pencil and SLICOT's norm."""

import control
import numpy as np
import pytest
from scipy import linalg

import raftoolbox as raf
from tests.plants import random_model

shapes = pytest.mark.parametrize("shape", [(1, 1), (2, 2), (2, 3), (3, 1)])
pytestmark = pytest.mark.filterwarnings("error::raftoolbox.AccuracyWarning")


def at(system, points):
    return np.moveaxis(system(1 / np.asarray(points), squeeze=False), 2, 0)


def norm(system):
    assert np.all(abs(system.poles()) < 1)
    return control.linfnorm(system)[0]


def samples(shape, pairs=2, seed=0, reach=0.9):
    rng = np.random.default_rng(seed)
    system = random_model(rng, *shape).to_ss()
    upper = rng.uniform(0.3, reach, pairs) * np.exp(1j * rng.uniform(0.2, 3, pairs))
    points = np.concatenate([upper, [0.4], upper.conj()])
    return system, points, at(system, points)


def test_the_schwarz_lemma():
    pick = raf.nevanlinna_pick([0, 0.5], [0, 0.25])
    assert (pick.feasible, pick.singular) == (True, False)
    assert (pick.min_gain, pick.margin) == pytest.approx((0.5, 0.5))
    np.testing.assert_allclose(pick.matrix, [[1, 1], [1, 1.25]])
    disk = raf.nevanlinna_pick([0], [0], 2).value_set(0.3j)
    assert (disk.center, disk.radius) == pytest.approx((0, 0.6))
    assert disk.contains(0.599) and not disk.contains(0.601j)
    tight = raf.nevanlinna_pick([0, 0.5], [0, 0.25], 0.499)
    assert not tight.feasible
    with pytest.raises(raf.InfeasibleError, match=r"Raise gamma to 0\.5"):
        tight.interpolant()


@shapes
@pytest.mark.parametrize("count", [3, 5])
def test_the_least_gain_is_where_the_pick_matrix_turns_indefinite(shape, count):
    _, points, values = samples(shape)
    points, values = points[:count], values[:count]
    kernel = 1 / (1 - np.outer(points, points.conj()))
    W = linalg.block_diag(*values)
    outer, inner = (np.kron(kernel, np.eye(size)) for size in shape)
    least = np.sqrt(linalg.eigvalsh(W @ inner @ W.conj().T, outer)[-1])
    for factor in (0.9999, 1.0001):
        pick = raf.nevanlinna_pick(points, values, factor * least)
        assert pick.min_gain == pytest.approx(least, rel=1e-9)
        assert pick.feasible == (factor > 1) == (np.linalg.eigvalsh(pick.matrix)[0] > 0)


@shapes
@pytest.mark.parametrize("pairs", [2, 14])
@pytest.mark.parametrize("least", [False, True])
def test_interpolants_take_the_values_and_keep_the_bound(shape, pairs, least):
    system, points, values = samples(shape, pairs)
    pick = raf.nevanlinna_pick(points, values, None if least else norm(system), dt=0.1)
    assert pick.feasible and pick.min_gain <= norm(system) * (1 + 1e-9)
    parameters = [None, -1.0]
    if 0 not in pick.parameter_shape:
        Q = random_model(np.random.default_rng(1), *pick.parameter_shape, dt=0.1).to_ss()
        parameters.append(Q * (0.99 / norm(Q)))
        closed = pick.lft().lft(parameters[-1], *pick.parameter_shape)
        np.testing.assert_allclose(at(closed, [0.7j]), at(pick.interpolant(parameters[-1]), [0.7j]))
    for parameter in parameters:
        found = pick.interpolant(parameter)
        assert found.dt == 0.1 and found.A.dtype == float
        np.testing.assert_allclose(at(found, points), values, atol=1e-8 * pick.gamma, rtol=0)
        assert norm(found) <= pick.gamma * (1 + 1e-8)
        assert pick.evaluate(0.2j, parameter).ravel() == pytest.approx(at(found, [0.2j]).ravel())


def test_the_central_interpolant_has_the_greatest_entropy():
    system, points, values = samples((1, 1))
    pick, circle = raf.nevanlinna_pick(points, values, 1.1 * norm(system)), np.arange(512) / 512

    def entropy(G):
        return np.log(1 - abs(G(np.exp(2j * np.pi * circle)) / pick.gamma) ** 2).mean()

    others = [system, *(pick.interpolant(q) for q in (0.02, -0.02))]
    assert entropy(pick.interpolant()) > max(map(entropy, others))


def test_singular_data_give_back_their_all_pass():
    blaschke = control.tf([0.5, -0.3, 1], [1, -0.3, 0.5], 1)
    points = np.array([0.1, -0.6, 0.5j, -0.5j, 0.8])
    pick = raf.nevanlinna_pick(points, blaschke(1 / points))
    assert (pick.singular, pick.parameter_shape, pick.interpolant().nstates) == (True, (0, 0), 2)
    assert pick.interpolant()(1j) == pytest.approx(blaschke(1j))
    only = pick.value_set(0.25)
    assert only.radius == 0 and only.contains(blaschke(4)) and not only.contains(blaschke(3))


def test_a_singular_matrix_problem_keeps_its_free_part():
    pick = raf.nevanlinna_pick([0.5], [np.diag([1, 0.0])])
    assert (pick.singular, pick.parameter_shape) == (True, (1, 1))
    possible = pick.value_set(0)
    assert possible.contains(np.diag([1, 0.49])) and not possible.contains(np.diag([0.99, 0]))


@shapes
def test_the_value_set_holds_exactly_the_values_that_stay_feasible(shape):
    system, points, values = samples(shape)
    gamma, new = 1.01 * norm(system), -0.7 + 0.5j
    possible = raf.nevanlinna_pick(points, values, gamma).value_set(new)
    assert possible.contains(at(system, [new])[0])
    rng = np.random.default_rng(2)
    for size in (0.99, 1.01) * 4:
        K = rng.normal(size=shape) + 1j * rng.normal(size=shape)
        value = possible.center + possible.left @ K @ possible.right * size / np.linalg.norm(K, 2)
        extended = raf.nevanlinna_pick([*points, new], [*values, value], gamma)
        assert possible.contains(value) == (size < 1) == (linalg.eigvalsh(extended.matrix)[0] > 0)


def test_data_without_their_conjugates():
    pick = raf.nevanlinna_pick([0.5j], [0.9j])
    assert pick.min_gain == pytest.approx(0.9)
    assert pick.evaluate([0.5j], 0.3j) == pytest.approx([0.9j])
    assert raf.nevanlinna_pick([0.5j], [0.9j], real=True).min_gain == pytest.approx(1.8)
    with pytest.raises(raf.InfeasibleError, match=r"Only complex.*1\.8"):
        pick.interpolant()
    assert raf.nevanlinna_pick([0.5j], [0.9j], 2).interpolant()(-2j) == pytest.approx(0.9j)


def test_radius_and_gain_are_kept_apart():
    points = np.exp(1j * np.array([0.3, 1.0, 2.0]))
    values = 1 / (1 - 0.5 * points)
    pick = raf.nevanlinna_pick(points, values, 3.0, radius=0.8, real=True)
    assert pick.min_gain < 1 / (1 - 0.5 / 0.8)
    found = pick.interpolant(control.tf(0.3, [1, -0.5], 1))
    assert found(1 / points) == pytest.approx(values)
    assert norm(control.ss(found.A / 0.8, found.B / 0.8, found.C, found.D, 1)) <= 3
    scaled = raf.nevanlinna_pick(points, 1e9 * values, 3e9, radius=0.8, real=True)
    assert scaled.margin == pytest.approx(pick.margin)


def test_repeats_merge_and_zero_data_need_no_gain():
    assert len(raf.nevanlinna_pick([0.5, 0.5], [0.1, 0.1]).points) == 1
    pick = raf.nevanlinna_pick([0.5, 0.1], [0, 0], None)
    assert pick.feasible and pick.interpolant()(3) == 0


ONE = raf.nevanlinna_pick([0.5], [0.1])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: raf.nevanlinna_pick([np.exp(0.3j)], [0]), "on or outside"),
        (lambda: raf.nevanlinna_pick([2], [0]), "zeta = 1/z"),
        (lambda: raf.nevanlinna_pick([0.5, 0.5], [0, 0.1]), "twice"),
        (lambda: raf.nevanlinna_pick([0.5], [0.1j], real=True), "No real system"),
        (lambda: raf.nevanlinna_pick([0.5, 0.1], [[0, 0], [0, 0]]), "shape"),
        (lambda: raf.nevanlinna_pick([], []), "at least one"),
        (lambda: raf.nevanlinna_pick([0.5], [np.nan]), "finite"),
        (lambda: raf.nevanlinna_pick([0.5], [0], radius=2), "at most 1"),
        (lambda: ONE.interpolant(1.1), "Scale it down"),
        (lambda: ONE.interpolant(control.tf(0.1, [1, -2], 1)), "poles inside"),
        (lambda: ONE.interpolant(control.tf(0.1, [1, 2])), "discrete"),
        (lambda: ONE.interpolant(0.5j), "evaluate"),
        (lambda: ONE.interpolant(np.eye(2)), "shape"),
        (lambda: ONE.value_set(1), "on or outside"),
    ],
)
def test_bad_requests_name_their_cause(call, message):
    with pytest.raises(raf.RAFError, match=message):
        call()
