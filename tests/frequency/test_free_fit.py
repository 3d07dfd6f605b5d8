"""Fits to frequency data without priors, against the plants that made the data."""

import control
import numpy as np
import pytest

import raftoolbox as raf
from tests.frequency.responses import (
    LAGS,
    OMEGA,
    S,
    distance,
    measured,
    pole_error,
    response,
    structure,
)

pytestmark = pytest.mark.filterwarnings("error::raftoolbox.RAFWarning")
CIRCLE = np.linspace(0, np.pi / 0.1, 150)
WIDE = structure([3e-3, 0.04, 0.7, 9, 50, 400], 0.002)


@pytest.mark.parametrize(
    "plant",
    [1 / (S + 1), LAGS, (S - 2) / (S + 3), (S + 5) / (S**2 + 0.1 * S + 4) / (S + 0.2), 2 + 0 * S],
    ids=["lag", "lags", "feedthrough", "resonant", "static"],
)
def test_exact_data_give_the_plant_back(plant):
    fit = raf.identify(measured(plant))
    system = fit.model.to_ss()
    assert system.dt == 0 and system.nstates == len(plant.poles())
    assert bool(system.D.any()) == (len(plant.zeros()) == len(plant.poles()))
    assert distance(system, plant, np.logspace(-4, 4, 50)) < 1e-10
    assert fit.relative_error < 1e-10 and "continuous" in fit.summary()


@pytest.mark.parametrize("scale", [1.0, 2 * np.pi * 1e9, 1e-7])
def test_six_decades_of_light_modes_at_any_scale(scale):
    plant = control.ss(WIDE.A * scale, WIDE.B * scale, WIDE.C, 0)
    model = raf.identify(measured(plant, scale * np.logspace(-3, 3, 400))).model
    assert model.order == 12 and pole_error(model, plant) < 1e-9
    np.testing.assert_allclose([mode.damping for mode in model.modes()], 0.002, rtol=1e-6)


@pytest.mark.parametrize("weights", [None, "relative"])
@pytest.mark.parametrize("seed", range(3))
def test_noise_is_not_fitted(weights, seed):
    data = measured(WIDE, np.logspace(-3, 3, 600), 0.01, seed, weights=weights)
    fit = raf.identify(data)
    # Without weights, the noise on a peak can pass for one more mode.
    assert fit.model.order in ((12,) if weights else (12, 14))
    assert pole_error(fit.model, WIDE) < 1e-3
    assert any("relative" in note for note in fit.notes) == (weights is None)


def test_pure_noise_gets_no_poles():
    noise = np.random.default_rng(0).normal(size=(120, 2)) @ [1, 1j]
    with pytest.warns(raf.AccuracyWarning, match="no clear response"):
        assert raf.identify(raf.FrequencyData(OMEGA, noise)).model.order == 0


def test_integrators_and_repeated_poles_are_approached():
    integrating, repeated = 1 / S / (S + 1), 1 / (S + 1) ** 3
    with pytest.warns(raf.AccuracyWarning, match="integrators=1"):
        slow = raf.identify(measured(integrating)).model
    for plant, model in (integrating, slow), (repeated, raf.identify(measured(repeated)).model):
        assert model.order <= 4 and model.poles.real.max() < 0 and distance(model, plant) < 1e-6


@pytest.mark.parametrize("noise", [0.0, 0.01])
def test_mimo_models_have_the_states_of_the_plant(noise):
    plant = structure([0.3, 2, 15], 0.02, ports=3)[:2, :]
    model = raf.identify(measured(plant, noise=noise, weights="relative")).model
    assert model.shape == (2, 3) and model.order == 6
    assert distance(model, plant) < max(noise, 1e-9)


def test_units_of_the_channels_play_no_part():
    data = measured(structure([0.5, 4], 0.1, ports=2), noise=0.02)
    units = np.outer([1e-9, 1e3], [1e5, 0.01])
    plain, scaled = (
        raf.identify(raf.FrequencyData(OMEGA * k, data.response * u))
        for k, u in ((1, 1), (1e6, units))
    )
    expected = plain.model.frequency_response(OMEGA)
    np.testing.assert_allclose(scaled.model.frequency_response(OMEGA * 1e6) / units, expected, 1e-5)
    np.testing.assert_allclose(scaled.fit, plain.fit, 1e-6)


def test_reciprocal_residues_are_symmetric_and_fill_a_missing_channel():
    plant = structure([0.5, 4], 0.1, ports=2)
    values = measured(plant, noise=0.02).response.copy()
    for missing in (False, True):
        values[:, 0, 1] *= np.nan if missing else 1
        model = raf.identify(raf.FrequencyData(OMEGA, values), reciprocal=True).model
        np.testing.assert_array_equal(model.residues, model.residues.transpose(0, 2, 1))
        assert model.order == 4 and distance(model, plant) < 0.02
    with pytest.raises(raf.DataError, match="from u2 to y1 has no sample"):
        raf.identify(raf.FrequencyData(OMEGA, values))
    with pytest.warns(raf.AccuracyWarning, match="not reciprocal"):
        raf.identify(measured(plant * np.diag([1, 2.0])), reciprocal=True)


def test_weights_give_the_weighted_least_squares_minimum():
    from scipy.optimize import least_squares

    data = measured(1 / (S + 1), noise=0.05)
    variance = 1e-3 / (1 + OMEGA**2)
    model = raf.identify(data.weighted(variance=variance), order=1, feedthrough=False).model

    def errors(x):
        return ((x[0] / (1j * OMEGA - x[1]) - data.response) / np.sqrt(variance)).view(float)

    expected = least_squares(errors, [1, -1], xtol=1e-14).x
    np.testing.assert_allclose([model.residues.item(), model.poles.item()], expected, rtol=1e-4)


def test_low_coherence_silences_spoilt_samples():
    spoilt = (OMEGA > 0.5) & (OMEGA < 1.5)
    values = response(LAGS, OMEGA)[:, 0, 0] * np.where(spoilt, 2.0, 1.0)
    coherence = np.where(spoilt, 1e-4, 0.999)
    plain, weighted = (
        raf.identify(raf.FrequencyData(OMEGA, values, coherence=c), order=2).model
        for c in (None, coherence)
    )
    assert distance(weighted, LAGS) < 1e-5 < 0.05 < distance(plain, LAGS)


@pytest.mark.parametrize("delay", [0, 1, 9])
def test_discrete_data_give_the_plant_and_its_delay(delay):
    plant = LAGS.sample(0.1) * control.tf(1, np.eye(1, delay + 1)[0], 0.1)
    for option in ("auto", delay):
        model = raf.identify(measured(plant, CIRCLE), delay=option).model
        assert (model.dt, model.delay, len(model.poles)) == (0.1, delay, 2)
        assert distance(model, plant, CIRCLE) < 1e-10
    assert distance(model.to_ss(continuous=True, pade=0), LAGS) < 1e-8


def test_continuous_option_excludes_negative_poles():
    data = measured(control.tf([1, 0.2], np.poly([0.8, -0.5]), 0.1), CIRCLE, 0.01)
    with pytest.raises(raf.OptionError, match="negative real pole"):
        raf.identify(data).model.to_ss(continuous=True)
    fit = raf.identify(data, continuous=True)
    sampled = fit.model.to_ss(continuous=True).sample(0.1)
    assert distance(sampled, fit.model, CIRCLE) < 1e-8 and fit.relative_error < 0.02


def test_order_and_tolerance_limit_the_model():
    data = measured(sum(0.5**k / (S / 3.0**k + 0.05) for k in range(6)))
    errors = [raf.identify(data, order=n).relative_error for n in (1, 2, 3, 4)]
    assert errors == sorted(errors, reverse=True) and errors[3] < errors[0] / 50
    assert raf.identify(data, tolerance=1.1 * errors[2]).model.order == 3
    with pytest.warns(raf.AccuracyWarning, match="above tolerance"):
        assert raf.identify(data, order=2, tolerance=1e-9).model.order == 2


def test_regions_confine_the_poles():
    data = measured(structure([1, 5], 0.01), noise=0.001)
    with pytest.warns(raf.RegionWarning, match="edge"):
        modes = raf.identify(data, region=raf.Band((0.5, 8), (0.02, 0.5))).model.modes()
    assert all(0.5 - 1e-9 < m.frequency < 8 + 1e-9 and m.damping > 0.02 - 1e-9 for m in modes)
    model = raf.identify(measured(LAGS), region=raf.TimeConstants(0.1, 10)).model
    np.testing.assert_allclose(np.sort(model.poles), [-1, -1 / 3], 1e-8)
    region = raf.RealInterval(0.5, 0.99)
    model = raf.identify(measured(LAGS.sample(0.1), CIRCLE, 0.01), region=region).model
    assert len(model.poles) == 2 and region.contains(model.poles).all()


def test_python_control_responses_and_lists_are_taken():
    plant = control.ss(LAGS, inputs="force", outputs="position")
    fit = raf.identify([control.frd(plant, OMEGA[60:]), control.frd(plant, OMEGA[:60])])
    assert fit.model.to_ss().input_labels == ["force"] and distance(fit.model, LAGS) < 1e-10
    model = raf.identify(control.frequency_response(LAGS.sample(0.1), CIRCLE[1:-1])).model
    assert model.dt == 0.1 and model.order == 2


def test_the_same_seed_gives_the_same_model():
    data, stages = measured(WIDE, np.logspace(-3, 3, 200), 0.05), []
    first, second = (raf.identify(data, seed=3, progress=stages.append).model for _ in range(2))
    np.testing.assert_array_equal(first.residues, second.residues)
    assert "checks" in stages


def test_what_no_stable_model_follows_is_named():
    with pytest.warns(raf.AccuracyWarning, match="sign of the imaginary part"):
        raf.identify(raf.FrequencyData(OMEGA, response(1 / (S + 1), OMEGA).conj()))
    with pytest.warns(raf.ExcitationWarning, match="resonance at 20 rad/time, outside"):
        raf.identify(measured(structure([1, 20], np.array([0.3, 1e-3])), np.linspace(0.1, 15, 80)))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"region": raf.Disk(0.9)}, "z-plane"),
        ({"region": raf.Band((1e20, 1e21))}, "decades from the data"),
        ({"delay": -0.5}, "negative"),
        ({"initial_state": "estimate"}, "no initial state"),
        ({"tolerance": 5}, "below 1"),
        ({"order": -1}, "order"),
        ({"reciprocal": "yes"}, "reciprocal"),
        ({"priors": [raf.MonotoneStep()]}, "needs sampled data"),
        ({"priors": [raf.ErrorBound(1)]}, "time record"),
    ],
)
def test_bad_options_name_their_cause(options, cause):
    with pytest.raises(raf.OptionError, match=cause):
        raf.identify(measured(LAGS), **options)


def test_unusable_data_name_their_cause():
    record = raf.TimeData(np.arange(30.0) % 7, np.arange(30.0) % 5)
    for data, cause in [
        (measured(LAGS)[:2], "Too few"),
        (raf.FrequencyData(OMEGA, 0 * OMEGA), "zero at every"),
        ([measured(LAGS), record], "beside one"),
        ([measured(LAGS), measured(LAGS.sample(0.01))], "share their"),
    ]:
        with pytest.raises(raf.DataError, match=cause):
            raf.identify(data)
    with pytest.raises(raf.OptionError, match="frequency data only"):
        raf.identify(record, reciprocal=True)
