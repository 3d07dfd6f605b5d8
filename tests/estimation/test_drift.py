"""Random walks and trends beside the response, and a noise model for each output."""

import numpy as np
import pytest
from scipy.signal import lfilter

import raftoolbox as raf


def lag(u, gain, tau, dead=0):
    pole = np.exp(-1 / tau)
    return lfilter(np.r_[np.zeros(dead + 1), gain * (1 - pole)], [1, -pole], u)


def switching(rng, n, hold=15):
    return np.repeat(rng.choice([-1.0, 1.0], n // hold + 1), hold)[:n]


def walk(rng, n, stride):
    return np.cumsum(stride * rng.normal(size=n))


def notes_on(fit, word):
    return [note for note in fit.notes if word in note]


def test_a_trend_under_a_switching_input_is_fitted_and_told_in_the_users_units():
    rng, dt = np.random.default_rng(0), 0.25
    u = switching(rng, 400)
    y = 300 + 1e3 * (lag(u, 2, 8) + 0.02 * np.arange(400) + 0.05 * rng.normal(size=400))
    fit = raf.identify(raf.TimeData(u, y, dt, output_names=["level"]))
    assert fit.model.dc_gain() == pytest.approx(2e3, rel=0.02) and len(fit.model.poles) == 1
    assert fit.drifts.item() == pytest.approx(20, rel=0.01) and fit.noise_filter.tolist() == [1]
    assert fit.noise_std == pytest.approx(50, rel=0.1)
    assert f"level drifts by {fit.drifts.item() / dt:.3g} per time unit" in fit.summary()


@pytest.mark.parametrize("seed", [0, 1])
def test_a_trend_under_coloured_noise_is_no_walk_and_lets_the_errors_be_bounded(seed):
    rng, t = np.random.default_rng(seed), np.arange(400)
    u, noise = switching(rng, 400), lfilter([1], [1, -0.83], 0.1 * rng.normal(size=400))
    y, limit = 5 + lag(u, 2, 5) + 0.008 * t + noise, 1.2 * abs(noise).max()
    fit = raf.identify(raf.TimeData(u, y), priors=[raf.ErrorBound(limit)])
    assert fit.drifts.item() == pytest.approx(0.008, rel=0.1)
    assert fit.model.dc_gain() == pytest.approx(2, rel=0.06) and len(fit.model.poles) == 1
    fitted = fit.model.simulate(u - fit.input_levels[0]).ravel() + fit.offsets[0]
    assert abs(y - fitted - fit.drifts.item() * t).max() <= limit


def test_a_trend_under_one_step_leaves_the_gain():
    u = 1.0 * (np.arange(300) >= 120)
    y = lag(u, 2, 15) - 0.005 * np.arange(300) + 0.03 * np.random.default_rng(1).normal(size=300)
    fit = raf.identify(raf.TimeData(u, y))
    assert fit.model.dc_gain() == pytest.approx(2, rel=0.03)
    assert fit.drifts.item() == pytest.approx(-0.005, rel=0.05)


def test_a_slow_lag_on_a_step_test_is_no_trend():
    u = 1.0 * (np.arange(300) >= 30)
    y = lag(u, 1, 6) + lag(u, 1, 150) + 0.01 * np.random.default_rng(2).normal(size=300)
    fit = raf.identify(raf.TimeData(u, y))
    assert fit.drifts is None and fit.model.dc_gain() == pytest.approx(2, rel=0.05)
    assert not notes_on(fit, "beside the model")


def test_the_trend_option_is_obeyed():
    rng = np.random.default_rng(3)
    u = switching(rng, 200)
    y = lag(u, 2, 5) + 0.1 * rng.normal(size=200)
    assert abs(raf.identify(raf.TimeData(u, y), trend=True).drifts.item()) < 5e-4
    refused = raf.identify(raf.TimeData(u, y + 0.004 * np.arange(200)), trend=False)
    assert refused.drifts is None and refused.model.dc_gain() == pytest.approx(2, rel=0.1)


def test_each_output_and_experiment_has_its_own_slope():
    rng, t, records = np.random.default_rng(4), np.arange(200), []
    for slope in 0.02, -0.01:
        u = switching(rng, 200)
        y = np.column_stack([lag(u, 2, 5) + slope * t, lag(u, -1, 5)])
        records.append(raf.TimeData(u, y + 0.05 * rng.normal(size=y.shape)))
    fit = raf.identify(records)
    assert fit.drifts[:, 0, 0] == pytest.approx([0.02, -0.01], rel=0.03)
    assert not fit.drifts[:, 0, 1].any() and len(notes_on(fit, "drifts by")) == 1
    assert fit.model.dc_gain().ravel() == pytest.approx([2, -1], rel=0.02)


@pytest.mark.parametrize("gaps", [[], np.r_[150:250, 3:500:7]], ids=["whole", "gaps"])
def test_a_random_walk_is_noise_and_no_mode(gaps):
    rng = np.random.default_rng(5)
    u = switching(rng, 500)
    y = 20 + lag(u, 2, 6, 3) + walk(rng, 500, 0.08) + 0.1 * rng.normal(size=500)
    y[gaps] = np.nan
    fit = raf.identify(raf.TimeData(u, y))
    assert len(fit.model.poles) == 1 and fit.drifts is None
    assert fit.model.step(60) == pytest.approx(lag(np.ones(60), 2, 6, 3), abs=0.15)
    # The Kalman filter of this walk is (1 - 1/z) / (1 - 0.46/z).
    expected = lfilter([1, -1], [1, -0.46], np.eye(1, 4)[0])
    assert fit.noise_filter[:4] == pytest.approx(expected, abs=0.1)
    assert notes_on(fit, "y1 wanders")


def test_one_output_wanders_and_the_other_does_not():
    rng = np.random.default_rng(6)
    u = switching(rng, 400)
    y = np.column_stack([lag(u, 2, 6) + walk(rng, 400, 0.1), lag(u, 1, 6)])
    fit = raf.identify(raf.TimeData(u, y + 0.1 * rng.normal(size=y.shape)))
    assert fit.model.dc_gain().ravel() == pytest.approx([2, 1], rel=0.08)
    assert len(fit.model.poles) == 1 and len(notes_on(fit, "wanders")) == 1


@pytest.mark.parametrize("kind", ["walk", "trend"])
def test_a_process_model_takes_no_term_for_a_drift(kind):
    rng = np.random.default_rng(7)
    u = switching(rng, 400, 10)
    drift = walk(rng, 400, 0.05) if kind == "walk" else 0.02 * np.arange(400)
    y = lag(u, 2, 15, 2) + drift + 0.06 * rng.normal(size=400)
    fit = raf.identify_process(raf.TimeData(u, y))
    assert fit.model.structure == "P1D" and fit.model.gain == pytest.approx(2, rel=0.15)
    assert fit.trends.item() == pytest.approx(0.02 * (kind == "trend"), abs=2e-4)
