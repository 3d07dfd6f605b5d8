"""Held-out blocks remove ghost modes on rigs that are not linear, and no true mode."""

import warnings
import zlib

import numpy as np
import pytest
from scipy.signal import lfilter

import raftoolbox as raf
from benchmarks import records, rigs
from benchmarks.families import impulse_fit, modal_response, resonant


def fitted(data, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", raf.RAFWarning)
        return raf.identify(data, **options)


@pytest.mark.parametrize(
    ("rig", "seed", "least"), [("motor", 0, 70), ("valve", 0, 70), ("tanks", 1, 80)]
)
def test_a_nonlinear_rig_gets_a_small_model_that_holds_later(rig, seed, least):
    case = records.Case.halved(
        *rigs.RIGS[rig](np.random.default_rng([seed, len(rig), ord(rig[0])]))
    )
    model = fitted(case.fitted).model
    assert len(model.poles) <= 3
    assert records.score(model.to_ss(), case) > least


def test_weak_modes_outlive_a_large_random_walk():
    rng = np.random.default_rng(0)
    poles = np.array([0.9, 0.95 * np.exp(0.8j), 0.95 * np.exp(1.6j), 0.95 * np.exp(2.4j)])
    h, u = modal_response(poles, np.array([1, 0.1, 0.1, 0.1])), rng.normal(size=600)
    y = np.convolve(u, h)[:600] + np.cumsum(0.3 * rng.normal(size=600))
    model = fitted(raf.TimeData(u, y)).model
    assert abs(model.poles[:, None] - poles[1:]).min(axis=0).max() < 0.02
    assert impulse_fit(model.impulse(200), h) > 85


def test_a_true_slow_mode_outlives_coloured_noise():
    rng = np.random.default_rng(1)
    u = rigs.levels(rng, 800, 60, -1, 1)
    y = rigs.lag(u, 5) + 3 * rigs.lag(np.append(0, u), 300)[1:]
    y += lfilter([0.01], [1, -0.8], rng.normal(size=800))
    model = fitted(raf.TimeData(u, y)).model
    assert model.dc_gain() == pytest.approx(4, rel=0.1)


def test_a_trend_that_was_asked_for_stays_under_misfit():
    u, y, _ = rigs.motor(np.random.default_rng(0))
    assert fitted(raf.TimeData(u, y)[:700], trend=True).drifts is not None


def test_the_score_of_a_rig_fits_state_level_and_offset_to_the_first_half_only():
    rng = np.random.default_rng(0)
    u, model = rng.normal(size=400), raf.ModalModel([0.99], [0.1], delay=1)
    y = model.simulate(u + 2) + 5 + 3 * 0.99 ** np.arange(400)
    y[200:] += 0.25 * y[200:].std()
    assert records.score(model.to_ss(), records.Case.halved(u, y, False)) == pytest.approx(75)


def test_a_noise_filter_does_not_take_in_a_resonance():
    data, h = resonant(np.random.default_rng([0, zlib.crc32(b"resonant"), 14]))
    fit = fitted(data)
    assert fit.noise_filter.tolist() == [1]
    assert impulse_fit(fit.model.impulse(200), h) > 91
