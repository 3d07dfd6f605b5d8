import control
import numpy as np
import pytest
from scipy.signal import butter, chirp, lfilter, max_len_seq

import raftoolbox as raf
from tests.plants import coloured, lags, random_model, record, respond


@pytest.fixture
def rng():
    return np.random.default_rng(2)


def percent(y, simulated):
    return 100 * (1 - np.linalg.norm(y - simulated, axis=0) / np.linalg.norm(y - y.mean(0), axis=0))


def test_compare_follows_the_formula_for_every_kind_of_model(rng):
    plant = random_model(rng, 2, 2, dt=0.1)
    data = record(plant, rng, noise=0.2)
    expected = percent(data.y, respond(plant, data.u))
    for model in (plant, plant.to_ss(), plant.to_tf(), plant.to_ss(continuous=True)):
        assert raf.compare(model, data).fit == pytest.approx(expected, abs=1e-6)


def test_a_wrong_model_gets_no_help_from_an_initial_state(rng):
    data = record(lags(0.8), rng, noise=0.0)
    result = raf.compare(0.5 * lags(0.8), data)
    assert result.estimated == ()
    assert result.fit == pytest.approx(percent(data.y, data.y / 2))


def test_initial_state_and_offset_are_found_where_they_exist(rng):
    plant, u = random_model(rng).to_ss(), rng.normal(size=300)
    data = raf.TimeData(u, 20 + respond(plant, u, x0=rng.normal(size=5)))
    result = raf.compare(plant, data)
    assert result.fit > 99.9999 and result.estimated == ("initial state", "offset")
    assert raf.compare(plant, data, offset=False).fit < 0
    assert 0 < raf.compare(plant, data, initial_state="zero").fit < 99


def test_a_holdout_is_scored_without_a_look_at_it(rng):
    data = record(lags(0.8), rng, noise=0.0)
    y = data.y + np.repeat([3.0, 3.2], 200)[:, None]
    result = raf.compare(lags(0.8), raf.TimeData(data.u, y), holdout=0.5)
    assert result.rms == pytest.approx(0.2)
    assert result.fit == pytest.approx(percent(y[200:], y[200:] - 0.2))


def test_a_transfer_function_of_clustered_poles(rng):
    poles = np.array([0.96 + 0.197j, 0.99 + 0.1j, 0.986 + 0.028j, 0.816 + 0.18j])
    plant = control.tf([1e-6], np.poly([*poles, *poles.conj(), 0.93]).real, 1)
    data = record(plant, rng, n=1000, noise=0.0)
    assert raf.compare(plant, data, holdout=0.5, initial_state="estimate").fit > 99.99


def test_missing_samples_and_divergence(rng):
    data = record(lags(0.8), rng, n=3000)
    y = np.where(np.arange(3000)[:, None] % 3, data.y, np.nan)
    assert raf.compare(lags(0.8), raf.TimeData(data.u, y)).fit == pytest.approx(95, abs=0.3)
    assert raf.compare(control.tf(1, [1, -2], 1), data).fit == -np.inf


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (control.tf(1, [1, 0.5], 0.2), "dt=0.2"),
        (control.ss([], [], [], np.eye(2), 1), "2 input"),
        ("model", "cannot be simulated"),
    ],
)
def test_compare_refuses_a_mismatch(rng, model, cause):
    with pytest.raises(raf.RAFError, match=cause):
        raf.compare(model, record(lags(0.8), rng))


def test_residual_tests_tell_colour_from_missing_dynamics(rng):
    plant = lags(0.8, 0.5)
    data = record(plant, rng, n=1000, noise=0.1)
    tinted = raf.TimeData(data.u, data.y[:, 0] + 0.1 * coloured(rng, 1000, 0.9))
    results = [
        raf.residual_tests(*case) for case in ((plant, data), (plant, tinted), (lags(0.85), data))
    ]
    assert [(r.white, r.independent) for r in results] == [
        (True, True),
        (False, True),
        (False, False),
    ]
    error = (data.y - respond(lags(0.85), data.u))[:, 0]
    assert results[2].cross_correlation[25 + 1, 0, 0] == pytest.approx(
        np.corrcoef(error[1:], data.u[:-1, 0])[0, 1], abs=0.01
    )
    assert results[2].autocorrelation[2, 0] == pytest.approx(
        np.corrcoef(error[2:], error[:-2])[0, 1], abs=0.01
    )


def test_p_values_are_uniform_for_a_true_model(rng):
    gain = control.tf(2, 1, 1)
    results = [
        raf.residual_tests(gain, record(gain, rng, u=coloured(rng, 300, 0.8))) for _ in range(150)
    ]
    for values in ([r.whiteness for r in results], [r.independence for r in results]):
        assert 0.12 < np.mean(np.array(values) < 0.2) < 0.3


T = np.arange(2000)


@pytest.mark.parametrize(
    "u",
    [
        np.random.default_rng(0).normal(size=60),
        100 + np.random.default_rng(0).normal(size=2000),
        np.repeat(max_len_seq(7)[0], 10),
        T > 3,
        T > 1990,
        chirp(T, 0, 2000, 0.5),
    ],
    ids=["short", "raised", "held", "early step", "late step", "chirp"],
)
def test_ordinary_inputs_leave_no_band_open(u):
    assert raf.open_bands(raf.TimeData(u, u)) == {"u1": []}


def test_the_open_band_is_named_in_the_users_units(rng):
    low, high = (lfilter(*butter(8, 0.3, kind), rng.normal(size=4000)) for kind in ("low", "high"))
    bands = raf.open_bands(raf.TimeData(np.column_stack([low, high]), low, dt=0.1))
    assert bands["u1"] == [pytest.approx((15, 10 * np.pi), rel=0.15)]
    assert bands["u2"] == [pytest.approx((0, 5.3), rel=0.2)]


def test_inputs_that_move_together_warn(rng):
    u = rng.normal(size=200)
    data = record(random_model(rng, 1, 2), rng, u=np.column_stack([u, -2 * u]))
    with pytest.warns(raf.ExcitationWarning, match="u1, u2 move together"):
        assert raf.identify(data).fit > 90
