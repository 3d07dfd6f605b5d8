"""Continuous models, and the continuous equivalents of sampled ones."""

import control
import numpy as np
import pytest

import raftoolbox as raf
from tests.plants import markov, paired, record

POLES, RESIDUES = np.array([-0.1 + 2j, -3]), np.array([0.5 - 1j, 2])


def example(scale=1.0):
    return paired(POLES * scale, RESIDUES * scale, direct=0.7, dt=0)


@pytest.mark.filterwarnings("ignore:Polynomials cannot hold")  # python-control's own ss(tf)
@pytest.mark.parametrize("scale", [1e-12, 1.0, 1e10])
def test_responses_and_exports_follow_the_definition(scale):
    model, omega = example(scale), scale * np.array([0, 0.3, 2, 50])
    s = 1j * omega[:, None]
    expected = 0.7 + (model.residues[:, 0, 0] / (s - model.poles)).sum(axis=1)
    np.testing.assert_allclose(model.frequency_response(omega), expected)
    assert model.dc_gain() == pytest.approx(expected[0].real) and model.order == 3
    for system in (model.to_ss(), model.to_ss(continuous=True), model.to_tf()):
        assert system.dt == 0
        np.testing.assert_allclose(system(1j * omega), expected)
    bound = raf.certify_hinf(model)
    assert bound.status == "proved" and bound.system.dt == 0
    assert bound.bound == pytest.approx(control.linfnorm(example().to_ss())[0], rel=1e-5)


def test_modes_match_closed_forms():
    pair, real = example().modes()
    assert (pair.pole, real.time_constant) == (POLES[0], pytest.approx(1 / 3))
    assert pair.damping == pytest.approx(0.1 / abs(POLES[0]))
    energy = [
        control.norm(paired([p], [c], dt=0).to_ss(), 2) ** 2
        for p, c in zip(POLES, RESIDUES, strict=True)
    ]
    assert pair.energy == pytest.approx(energy[0] / sum(energy))


def test_certificates_read_the_continuous_convention():
    assert raf.certify_passive(raf.ModalModel([-2.0], [3.0], 0.1, dt=0)).status == "proved"
    assert raf.certify_passive(raf.ModalModel([-2.0], [-3.0], 1.4, dt=0)).status == "refuted"
    assert raf.certify_hinf(raf.ModalModel([0.5], [1.0], dt=0), 100).status == "refuted"


@pytest.mark.parametrize("fast", [-3.0, 0.0, -1e4])
def test_sampling_matches_python_control(fast):
    model = paired([POLES[0], fast], RESIDUES * [1, max(1, -fast)], direct=0.7, dt=0)
    expected = markov(model.to_ss().sample(0.1), 40)[:, 0, 0]
    np.testing.assert_allclose(
        model.sample(0.1).impulse(40), expected, atol=1e-7 if fast < -9 else 1e-13
    )


def test_what_needs_samples_says_so():
    for call in (lambda m: m.impulse(5), lambda m: m.step(5), lambda m: m.simulate(np.ones(5))):
        with pytest.raises(raf.OptionError, match=r"sample\(dt\)"):
            call(example())
    with pytest.raises(raf.OptionError, match="cannot have a delay"):
        raf.ModalModel([-1.0], [1.0], dt=0, delay=2)
    with pytest.raises(raf.OptionError, match="discrete already"):
        example().sample(0.1).sample(0.2)


def test_a_sampled_record_gives_the_continuous_plant():
    plant = control.tf([2, 6], np.poly([-0.5 + 2j, -0.5 - 2j, -1]))
    data = record(plant.sample(0.1), np.random.default_rng(0), noise=0)
    fraction = raf.identify(data, continuous=True).model.to_tf(continuous=True)
    np.testing.assert_allclose(fraction.den_array[0, 0], plant.den_array[0, 0], rtol=1e-6)
    np.testing.assert_allclose(fraction(1j * np.arange(20)), plant(1j * np.arange(20)), rtol=1e-5)
