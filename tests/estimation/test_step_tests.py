"""Steps and pulses at the start of a record, which a free state or a feedthrough could swallow."""

import control
import numpy as np
import pytest
from scipy.signal import lfilter

import raftoolbox as raf
from raftoolbox.data import as_experiments

pytestmark = pytest.mark.filterwarnings("error::raftoolbox.RAFWarning")
T = np.arange(120)
LAG, RESONANT = ([0, 0.2], [1, -0.9]), ([0, 0.06, 0.04], [1, -1.8, 0.85])
DIRECT, LATE = ([0.5], [1, -0.8]), ([0] * 13 + [0.2], [1, -0.9])
RAMP = [0, 0.01], np.poly([1, 0.8])


def noisy(y, share=0.01):
    return y + share * np.ptp(y) * np.random.default_rng(1).normal(size=np.shape(y))


def assert_step(fit, plant, share=0.03):
    true = lfilter(*plant, np.ones(100))
    assert fit.model.step(100) == pytest.approx(true, abs=share * abs(true).max())


@pytest.mark.parametrize(
    ("plant", "u", "rest", "ambient", "noise"),
    [
        (DIRECT, T < 1, 0, 0, 0),
        (RESONANT, 30 + 10 * (T < 3), 30, 21, 0.01),
        (RESONANT, T >= 1, 0, 0, 0),
        (DIRECT, T >= 2, 0, 0, 0.01),
        (LATE, 30 + 10 * (T >= 2), 30, 21, 0.01),
        (LAG, 5 * (T < 1), 5, 21, 0.01),
    ],
    ids=["pulse", "pulse-on-a-level", "exact-step", "direct", "dead-time", "step-down"],
)
def test_an_early_move_starts_from_rest_and_a_note_says_so(plant, u, rest, ambient, noise):
    fit = raf.identify(raf.TimeData(1.0 * u, ambient + noisy(lfilter(*plant, u - rest), noise)))
    assert_step(fit, plant)
    assert any(f"at rest before the record, at u1 = {rest}." in note for note in fit.notes)
    assert f"at u1 = {rest}. The baseline is too short" in fit.verdict.reasons[-1]


def test_rest_at_zero_is_found_where_the_first_samples_show_it():
    u = 5 + 5.0 * (T >= 6)
    assert_step(raf.identify(raf.TimeData(u, 21 + noisy(lfilter(*LAG, u)))), LAG)


def test_a_plant_that_moves_during_its_baseline_gets_a_free_state():
    u = 1.0 * (T >= 25)
    fit = raf.identify(raf.TimeData(u, noisy(lfilter(*LAG, u) + 3 * 0.9**T)))
    assert_step(fit, LAG)
    assert fit.transients.sum() == pytest.approx(3, rel=0.05) and not fit.notes


@pytest.mark.parametrize("estimator", [raf.identify, raf.identify_process])
def test_a_moving_plant_at_an_operating_point_has_not_jumped_from_zero(estimator):
    u, plant = 1.0 * (T >= 5), ([0, 0.1], [1, -0.95])
    y = 21 + noisy(lfilter(*plant, u) - 1.8 * 0.95**T, 0.003)
    with pytest.warns(raf.ExcitationWarning, match="not at rest"):
        assert_step(estimator(raf.TimeData(30 + u, y)), plant, 0.1)


def test_a_free_state_beside_an_early_step_is_warned_of():
    u = 1.0 * (T >= 2)
    with pytest.warns(raf.ExcitationWarning) as caught:
        raf.identify(raf.TimeData(u, noisy(lfilter(*LAG, u))), initial_state="estimate")
    assert any("hard to tell from the initial state" in str(w.message) for w in caught)


def test_an_early_step_beside_an_input_that_switches():
    u = np.column_stack([30 + 10 * (T >= 1), 50 + 5 * (T // 20 % 2)])
    y = 21 + noisy(lfilter(*LAG, u[:, 0] - 30) - lfilter([0, 0.3], [1, -0.7], u[:, 1] - 50))
    gains = raf.identify(raf.TimeData(u, y)).model.dc_gain()
    assert gains.ravel() == pytest.approx([2, -1], rel=0.05)


@pytest.mark.parametrize("estimator", [raf.identify, raf.identify_process])
def test_a_log_that_starts_at_its_step(estimator):
    data = raf.TimeData(0 * T + 5, 21 + noisy(lfilter(*LAG, 0 * T + 5)))
    with pytest.warns(raf.ExcitationWarning, match="step from 0 to 5 .* size of the step"):
        fit = estimator(data)
    assert_step(fit, LAG)
    assert fit.offsets == pytest.approx(21, abs=0.2) and "offset=False" in " ".join(fit.notes)


def test_an_ambient_level_is_no_feedthrough_from_rest():
    data = raf.TimeData(0 * T + 1, 21 + noisy(lfilter(*LAG, 0 * T + 1)))
    assert_step(raf.identify(data, initial_state="zero"), LAG)


def test_a_plant_that_moves_within_its_dead_time():
    u = np.concatenate([np.ones(100), np.zeros(20), np.ones(120)])
    y = lfilter(*LATE, u - 1)[112:]
    assert_step(raf.identify(raf.TimeData(30 + u[112:], noisy(y, 0.003))), LATE, 0.05)


def test_noise_on_the_logged_input_does_not_move_the_rest():
    u, noise = 10.0 * (T >= 2), np.random.default_rng(0).normal(size=len(T))
    fit = raf.identify_process(raf.TimeData(30 + u + 0.1 * noise, noisy(lfilter(*LAG, u), 0.003)))
    assert_step(fit, LAG)


@pytest.mark.parametrize("option", [{"offset": False}, {"feedthrough": True}])
def test_a_jump_at_the_first_sample_can_be_declared(option):
    data = raf.TimeData(0 * T + 1, lfilter(*DIRECT, 0 * T + 1))
    assert_step(raf.identify(data, initial_state="zero", **option), DIRECT, 1e-4)


def test_constant_inputs_need_an_experiment_each():
    y = lfilter(*LAG, 0 * T + 1)
    steps = ([1, 0], 1.0), ([1, 4], -1.0)
    runs = [raf.TimeData(np.outer(0 * T + 1, u), 21 + noisy(k * y)) for u, k in steps]
    with pytest.warns(raf.ExcitationWarning, match="is constant"):
        assert raf.identify(runs).model.dc_gain().ravel() == pytest.approx([2, -1], rel=0.03)
    with pytest.raises(raf.DataError, match="u1 is constant"):
        raf.identify(runs[1])


def test_an_integrator_without_a_baseline_is_balanced_at_rest():
    u = 30 + 10.0 * (T >= 2)
    model = raf.identify_process(raf.TimeData(u, 21 + noisy(lfilter(*RAMP, u - 30)))).model
    assert model.integrating and model.gain == pytest.approx(0.05, rel=0.02)


def test_one_noisy_step_gives_a_chain_of_lags_behind_its_dead_time():
    def response(t):
        t = np.maximum(t - 7.5, 0)
        return 1 - (40 * np.exp(-t / 40) - 14 * np.exp(-t / 14)) / 26

    t = np.arange(400)
    model = raf.identify(raf.TimeData(30 + 10 * (t >= 40), 50 + noisy(response(t - 40)))).model
    true = np.diff(response(t), prepend=0) / 10
    assert np.linalg.norm(model.impulse(400) - true) < 0.04 * np.linalg.norm(true)
    assert len(model.poles) == 2 and model.extra_delays is None


def test_a_short_impulse_response():
    plant = [1, 0.2], [1, -0.5]
    for data in (
        raf.ImpulseData(lfilter(*plant, np.eye(1, 26)[0])),
        control.impulse_response(control.tf(*plant, True)),
    ):
        assert_step(raf.identify(data), plant, 1e-5)


def test_a_continuous_impulse_response_is_that_of_the_sampled_plant():
    plant = control.ss(
        [[-1, 1, 0], [0, -1, 0], [0, 0, 0]], np.ones((3, 2)) + np.eye(3, 2), np.eye(3), 0
    )
    pulses = as_experiments(control.impulse_response(plant, T * 0.1))
    true = 0.1 * control.impulse_response(plant.sample(0.1), T * 0.1).outputs
    assert np.transpose([e.y for e in pulses], (2, 0, 1)) == pytest.approx(true, abs=1e-10)
    response = control.impulse_response(control.tf(4, [1, 0.8, 4]), T * 0.1)
    assert raf.identify(response).model.dc_gain() == pytest.approx(1, rel=1e-4)
    with pytest.raises(raf.DataError, match="finer grid"):
        raf.identify(control.impulse_response(control.tf(1, [1, 1001, 1000]), T * 0.1))


def test_step_data_puts_the_step_where_it_is_told_or_where_the_response_begins():
    y = 21 + noisy(lfilter(*LATE, -3.0 * (T >= 30)))
    assert raf.step_data(y, -3, 0.1, at=3).u[:, 0] == pytest.approx(-3.0 * (T >= 30))
    with pytest.warns(raf.DataWarning, match="4.2 after the first sample.* lacks any dead time"):
        assert raf.step_data(y, -3, 0.1).u[:, 0] == pytest.approx(-3.0 * (T >= 42))
    with pytest.raises(raf.OptionError, match="outside the record"):
        raf.step_data(y, at=500)
    with pytest.raises(raf.OptionError, match="no step"):
        raf.step_data(y, 0)
    with pytest.raises(raf.DataError, match="No response"):
        raf.step_data(np.random.default_rng(0).normal(size=100))
