import dataclasses
import warnings

import control
import numpy as np
import pytest

import raftoolbox as raf
from tests.plants import markov, paired, random_model, respond

SHAPES = [(1, 1), (2, 1), (1, 2), (3, 2)]


def by_definition(model, n):
    h = np.einsum("tm,mij->tij", model.poles ** np.arange(n)[:, None], model.residues).real
    h[0] += model.direct
    return np.concatenate([np.zeros((model.delay, *model.shape)), h])[:n]


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("delay", [0, 1, 4])
def test_responses_and_exports_follow_the_definition(shape, delay):
    rng = np.random.default_rng(delay)
    model = random_model(rng, *shape, dt=0.05, delay=delay)
    h = by_definition(model, 1500)
    np.testing.assert_allclose(model.impulse(1500).reshape(h.shape), h, atol=1e-12)
    np.testing.assert_allclose(model.step(1500).reshape(h.shape), h.cumsum(axis=0), atol=1e-10)
    np.testing.assert_allclose(
        model.dc_gain(), h.sum(axis=0).squeeze() if shape == (1, 1) else h.sum(axis=0)
    )
    omega = np.array([0.0, 3.0, 40.0])
    transform = np.einsum("wt,tij->wij", np.exp(-1j * np.outer(omega * 0.05, range(1500))), h)
    np.testing.assert_allclose(model.frequency_response(omega).reshape(3, *shape), transform)
    u = rng.normal(size=(200, shape[1]))
    y = np.array([np.einsum("tij,tj->i", h[: t + 1], u[t::-1]) for t in range(200)])
    np.testing.assert_allclose(model.simulate(u), y, atol=1e-11)
    for system in (model.to_ss(), model.to_tf()):
        assert system.dt == 0.05
        np.testing.assert_allclose(respond(system, u), y, atol=1e-9 * abs(y).max())


def test_siso_responses_are_flat():
    model = raf.ModalModel([0.5], [2.0])
    assert model.impulse(3).tolist() == [2.0, 1.0, 0.5]
    assert model.simulate([1, 0, 0]).shape == (3,)
    assert model.simulate([[1], [0], [0]]).shape == (3, 1)
    assert model.dc_gain() == 4.0
    assert model.residues.shape == (1, 1, 1)


@pytest.mark.parametrize(
    ("model", "states"),
    [
        (random_model(np.random.default_rng(0), 3, 3, rank=1), 5),
        (random_model(np.random.default_rng(0), 3, 3, rank=2), 10),
        (random_model(np.random.default_rng(0), 1, 3, delay=2), 7),
        (raf.ModalModel([0.5, 0.5, 0.0, 0.3], [1, 2, 4, 0]), 1),
        (raf.ModalModel([], [], direct=1, delay=5), 5),
        (paired([0.5j], [0.4], delay=2), 2),  # 0.8 / (z^2 + 0.25)
        (paired([0.5j], [0.4], delay=3), 3),
        (raf.ModalModel([], [], direct=[[1, 2], [2, 4]], delay=3), 3),
    ],
)
def test_realization_is_minimal(model, states):
    h = by_definition(model, 60)
    hankel = np.block([[h[1 + i + j] for j in range(25)] for i in range(25)])
    assert model.to_ss().nstates == model.order == np.linalg.matrix_rank(hankel) == states
    np.testing.assert_allclose(markov(model, 60), h, atol=1e-12)


def test_rank_does_not_depend_on_units():
    residue = np.diag([1e9, 1e-9]) @ np.array([[1.0, 2.0], [3.0, 4.0]]) @ np.diag([1e-6, 1e6])
    model = raf.ModalModel([0.5], [residue])
    assert model.order == 2
    np.testing.assert_allclose(markov(model, 5), by_definition(model, 5), rtol=1e-12)


def test_gain_is_split_evenly_between_b_and_c():
    system = paired([0.6 + 0.3j, 0.2], [1e8j, 1e-8]).to_ss()
    assert np.linalg.norm(system.B) == pytest.approx(np.linalg.norm(system.C))


def test_delay_cancels_zeros_at_the_origin_in_the_transfer_function():
    system = paired([0.5j], [0.4], delay=2).to_tf()
    np.testing.assert_allclose(system.num[0][0], [0.8])
    np.testing.assert_allclose(system.den[0][0], [1, 0, 0.25], atol=1e-15)


def test_clustered_poles_warn_as_polynomials_but_not_as_states():
    model = raf.ModalModel(np.linspace(0.98, 0.999, 14), np.ones(14))
    with pytest.warns(raf.AccuracyWarning, match="to_ss"):
        model.to_tf()
    np.testing.assert_allclose(markov(model, 300), by_definition(model, 300), atol=1e-12)


@pytest.mark.parametrize("scale", [1e-12, 1e-6, 1.0, 1e6])
def test_a_silent_to_tf_is_exact_at_any_scale(scale):
    base = random_model(np.random.default_rng(3))
    model = dataclasses.replace(base, residues=base.residues * scale, direct=base.direct * scale)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        system = model.to_tf()
    np.testing.assert_allclose(markov(system, 80), by_definition(model, 80), atol=1e-9 * scale)


def test_names_reach_python_control():
    model = raf.ModalModel([0.5], [[[1, 2]]], input_names=["a.b", "a_b"], output_names="speed")
    for system in (model.to_ss(), model.to_tf()):
        assert system.input_labels == ["a_b", "a_b_"]
        assert system.output_labels == ["speed"]


def test_modes_match_closed_forms():
    dt, s = 0.1, 3.0 * (-0.2 + 1j * np.sqrt(1 - 0.04))
    model = paired([np.exp(s * dt), np.exp(-dt / 2), -0.5], [1 + 1j, 0.3, 2.0], dt=dt)
    slow, pair, ringing = model.modes()
    assert (slow.time_constant, slow.damping, slow.frequency) == pytest.approx((2, 1, 0.5))
    assert (pair.frequency, pair.damping) == pytest.approx((3.0, 0.2))
    assert ringing.frequency == pytest.approx(np.hypot(np.log(0.5), np.pi) / dt)
    parts = [paired([m.pole], [c]) for m, c in ((slow, 0.3), (pair, 1 + 1j), (ringing, 2.0))]
    energy = np.array([np.sum(by_definition(part, 2000)[1:] ** 2) for part in parts])
    np.testing.assert_allclose([m.energy for m in model.modes()], energy / energy.sum())
    assert "-0.50000" in repr(model.modes())


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("method", ["zoh", "tustin"])
def test_continuous_equivalent_samples_back(shape, method):
    model = random_model(np.random.default_rng(1), *shape, dt=0.2)
    for export in (model.to_ss, model.to_tf):
        system = control.ss(export(continuous=True, method=method))
        assert system.dt == 0
        sampled = control.sample_system(system, 0.2, method)
        np.testing.assert_allclose(markov(sampled, 50), by_definition(model, 50), atol=1e-8)


def test_continuous_delay_needs_a_choice():
    model = raf.ModalModel([0.9], [1.0], direct=-1.0, dt=0.5, delay=4)
    with pytest.raises(raf.OptionError, match="pade"):
        model.to_ss(continuous=True)
    ratio = model.to_ss(continuous=True, pade=5)(0.7j) / model.to_ss(continuous=True, pade=0)(0.7j)
    assert ratio == pytest.approx(np.exp(-0.7j * 2.0))


def test_negative_pole_has_no_hold_equivalent():
    with pytest.raises(raf.OptionError, match="negative real pole"):
        raf.ModalModel([-0.5], [1.0]).to_ss(continuous=True)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (([0.5j], [1.0]), "conjugate"),
        (([0.5j, -0.5j], [1j, 1j]), "conjugate"),
        (([0.5], [1j]), "real residue"),
        (([0.5, 0.2], [1.0]), "do not match"),
        (([np.nan], [1.0]), "finite"),
        (([0.5], [1.0], [1, 2]), "direct"),
        (([0.5], [1.0], 0, -1.0), "dt"),
        (([0.5], [1.0], 0, 1.0, 1.5), "delay"),
    ],
)
def test_bad_models_name_their_cause(arguments, cause):
    with pytest.raises(raf.OptionError, match=cause):
        raf.ModalModel(*arguments)


def test_model_is_frozen():
    model = raf.ModalModel([0.5], [1.0])
    with pytest.raises(dataclasses.FrozenInstanceError):
        model.dt = 2.0
    with pytest.raises(ValueError, match="read-only"):
        model.poles[0] = 0.1
