"""Predictors and noise models, against closed forms and a plain Kalman filter."""

import pickle
from dataclasses import replace
from pathlib import Path

import control
import numpy as np
import pytest
from scipy.signal import lfilter

import raftoolbox as raf

A, B, C = [1, -1.5, 0.7], [0, 1, 0.5], [1, -1, 0.2]
LAG = raf.ModalModel([0.9], [2 / 9], -2 / 9)  # 0.2 / (z - 0.9)
PLAIN = {"initial_state": "zero", "offset": False}


def fit_of(model, noise=None, std=0.1, correlation=0.0, spread=2.0, **fields):
    """A fit with this model, and with a numerator and a denominator for each output's noise."""
    ny, nu = model.shape
    above, below = (
        tuple(np.array(x, float) for x in side)
        for side in zip(*noise or [([1], [1])] * ny, strict=True)
    )
    std, spread = np.ones(ny) * std, np.ones(ny) * spread
    own = raf.NoiseModel(above, below, std, correlation + (1 - correlation) * np.eye(ny), spread)
    point = np.zeros((1, ny)), np.zeros((1, nu))
    if isinstance(model, raf.ProcessModel):
        fit = raf.ProcessFit(model, std, *point, np.zeros((1, ny)), std, np.zeros(0), noise=own)
    else:
        fit = raf.Fit(model, std, *point, np.zeros(0), std, np.ones(1), noise=own)
    return replace(fit, **fields)


def armax_fit():
    poles = np.roots(A)
    residues = np.polyval(B, poles) / (poles - poles[::-1]) / poles
    return fit_of(raf.ModalModel(poles, residues, -residues.sum().real), [(C, A)], 0.3, spread=8)


def switching(rng, n, inputs=1, hold=10):
    return np.repeat(rng.choice([-1.0, 1.0], (n // hold + 1, inputs)), hold, axis=0)[:n]


def armax(seed, n=600):
    rng = np.random.default_rng(seed)
    u, e = switching(rng, n)[:, 0], 0.3 * rng.normal(size=n)
    return raf.TimeData(u, lfilter(B, A, u) + lfilter(C, A, e)), e


def matrices(fit):
    form, nu = fit.innovations_form(), fit.model.shape[1]
    return form.A, form.B[:, :nu], form.C, form.D[:, :nu], form.B[:, nu:]


def run(fit, n, seed=0):
    """A record from rest of the innovations form, under a state feedback if that is unstable."""
    (a, b, c, d, k), rng = matrices(fit), np.random.default_rng(seed)
    e = rng.multivariate_normal(np.zeros(len(c)), fit.innovation_covariance(), n)
    gain = np.zeros(b.T.shape)
    if abs(np.linalg.eigvals(a)).max(initial=0) > 1.001:
        gain = control.dlqr(a, b, np.eye(len(a)), np.eye(b.shape[1]))[0]
    u, y, x = switching(rng, n, b.shape[1]), np.zeros(e.shape), np.zeros(len(a))
    for t in range(n):
        u[t] -= gain @ x
        y[t], x = c @ x + d @ u[t] + e[t], a @ x + b @ u[t] + k @ e[t]
    return raf.TimeData(u, y, fit.model.dt, intersample=fit.model.intersample), e


def kalman(fit, data, horizon):
    """The textbook's filter on the innovations form, sample by sample."""
    (a, b, c, d, k), r = matrices(fit), fit.innovation_covariance()
    x, p, result = np.zeros(len(a)), np.zeros(a.shape), np.zeros(data.y.shape)
    for t, (u, y) in enumerate(zip(data.u, data.y, strict=True)):
        ahead = x
        for later in range(t, min(t + horizon, len(data))):
            if t == 0 or later == t + horizon - 1:
                result[later] = c @ ahead + d @ data.u[later]
            ahead = a @ ahead + b @ data.u[later]
        on = np.isfinite(y)
        s = c[on] @ p @ c[on].T + r[on][:, on]
        gain = (a @ p @ c[on].T + k @ r[:, on]) @ np.linalg.inv(s)
        x = a @ x + b @ u + gain @ (y - c @ x - d @ u)[on]
        p = a @ p @ a.T + k @ r @ k.T - gain @ s @ gain.T
        p = (p + p.T) / 2
    return result


def rms(x):
    return np.sqrt(np.nanmean(np.square(x), axis=0))


def modal(poles, residues, **options):
    """A model with no feedthrough."""
    residues = np.array(residues, complex)
    return raf.ModalModel(poles, residues, -residues.sum(axis=0).real, **options)


WALK, COLOURED, WHITE = ([1, -0.7], [1, -1]), ([1, 0.4], [1, -0.8]), ([1], [1])
SQUARE = [[[0.2, 0.1], [0.0, -0.3]], [[0.5, 0.0], [0.4, 0.2]]]
TANK = raf.ProcessChannel(0.05, (4.0,), 2.5, integrating=True)
KINDS = {
    "armax": armax_fit(),
    "delayed": fit_of(replace(LAG, delay=7, dt=0.25), [WALK]),
    "dead times": fit_of(
        modal([0.9, 0.5], SQUARE, extra_delays=[[0, 6.5], [3, 1]]),
        [WALK, COLOURED],
        [0.1, 0.02],
        0.6,
    ),
    "static": fit_of(raf.ModalModel([], [], 2.0)),
    "integrator": fit_of(modal([1, 0.6], [0.1, -0.2]), [COLOURED]),
    "integrator and walk": fit_of(modal([1, 0.6], [0.1, -0.2], delay=3), [WALK]),
    "shared integrator": fit_of(modal([1, 0.6], [[[0.1], [0.3]], [[1], [0]]]), [WALK, WHITE]),
    "double integrator": fit_of(modal([1], [0.01], double_residue=0.001), [WALK]),
    "unstable": fit_of(modal([1.1, 0.5], [0.3, 0.2], delay=2), [COLOURED]),
    "unstable pair": fit_of(modal([1 + 0.3j, 1 - 0.3j], [0.1 - 0.2j, 0.1 + 0.2j])),
    "cart and pendulum": fit_of(
        modal(
            [1.2, 1, 0.8], [[[0.1], [0.4]], [[0.2], [0]], [[0.1], [-0.4]]], extra_delays=[[1], [3]]
        ),
        [WHITE, COLOURED],
        [0.05, 0.01],
        0.3,
    ),
    "equal lags": fit_of(raf.ProcessModel(raf.ProcessChannel(2.0, (5.0, 5.0), 3.3), 0.5), [WALK]),
    "two feeds": fit_of(
        raf.ProcessModel([[TANK, replace(TANK, lags=(2.0, 2.0), dead_time=0.0)]], 1.0)
    ),
}
kinds = pytest.mark.parametrize("fit", KINDS.values(), ids=KINDS)


@pytest.mark.parametrize("horizon", [1, 2, 7])
def test_the_armax_predictor_is_the_closed_form(horizon):
    data, e = armax(0)
    unforeseen = lfilter(lfilter(C, A, np.eye(1, horizon)[0]), 1, e)
    predicted = armax_fit().predict(data, horizon)
    assert predicted.shape == (600, 1)
    assert predicted[:, 0] == pytest.approx(data.y[:, 0] - unforeseen, abs=1e-9)
    result = raf.compare(armax_fit(), data, horizon=horizon)
    assert result.fit == pytest.approx(100 * (1 - rms(unforeseen) / data.y.std()))
    assert (result.horizon, result.estimated) == (horizon, ())


@kinds
def test_the_innovations_form_is_the_model_with_its_noise_and_a_stable_predictor(fit):
    (a, b, c, d, k), noise = matrices(fit), fit.noise_model()
    omega = np.array([0.05, 0.4, 2.0])
    for w, plant in zip(omega, fit.model.frequency_response(omega / fit.model.dt), strict=True):
        z = np.exp(1j * w)
        seen, h = c @ np.linalg.inv(z * np.eye(len(a)) - a), noise(z, squeeze=False)
        assert seen @ b + d == pytest.approx(np.atleast_2d(plant), rel=1e-6, abs=1e-9)
        assert seen @ k + np.eye(len(c)) == pytest.approx(h, rel=1e-6, abs=1e-9)
        pairs = zip(fit.noise.numerators, fit.noise.denominators, strict=True)
        arma = fit.noise.std * [
            np.polyval(n[::-1], 1 / z) / np.polyval(m[::-1], 1 / z) for n, m in pairs
        ]
        spectrum = arma[:, None] * fit.noise.correlation * arma.conj()
        assert h @ fit.innovation_covariance() @ h.conj().T == pytest.approx(
            spectrum, rel=0.03, abs=1e-9
        )
    assert abs(np.linalg.eigvals(a - k @ c)).max(initial=0) < 0.9999
    assert noise.dt == fit.innovations_form().dt == fit.model.dt


@kinds
@pytest.mark.parametrize("horizon", [1, 4])
def test_predictions_over_gaps_are_those_of_a_plain_kalman_filter(fit, horizon):
    data, _ = run(fit, 120)
    if abs(fit.model.to_ss().poles()).max(initial=0) < 1.001:  # each output then goes by itself
        fit = replace(fit, noise=replace(fit.noise, correlation=np.eye(fit.model.shape[0])))
    y = data.y.copy()
    y[[0, 30, 31, 32, 33, 34, 35, 80, 119], 0] = y[[33, 50], -1] = np.nan
    data = replace(data, y=y)
    assert fit.predict(data, horizon, **PLAIN) == pytest.approx(
        kalman(fit, data, horizon), abs=1e-6
    )


@kinds
def test_a_record_in_motion_at_another_operating_point_is_predicted_as_well(fit):
    data, e = run(fit, 500, seed=1)
    moved = replace(data, u=data.u + 300, y=data.y - 5e4)[105:]
    result = raf.compare(fit, moved, horizon=1)
    assert result.rms == pytest.approx(rms(e[105:]), rel=0.1)
    assert result.unscored[0].max() < 35


@kinds
def test_no_later_sample_changes_a_prediction(fit):
    data = run(fit, 130, seed=2)[0][40:]
    data = replace(data, y=data.y + 3)
    before = fit.predict(data, 3)
    for t in (0, 4, 60):
        y = data.y.copy()
        y[t:], y[t + 1] = -40 * y[t:], np.nan
        after = fit.predict(replace(data, y=y), 3)
        assert np.array_equal(after[: t + 3], before[: t + 3])
    assert fit.predict(data[:50], 3) == pytest.approx(before[:50], rel=1e-6, abs=1e-6)


def test_a_walk_under_white_noise_gets_its_kalman_gain():
    rng = np.random.default_rng(0)
    u, drift, sensor = switching(rng, 1500)[:, 0], 0.03, 0.1
    y = LAG.simulate(u) + drift * rng.normal(size=1500).cumsum() + sensor * rng.normal(size=1500)
    fit = raf.identify(raf.TimeData(u, y), order=1)
    gain, p, _ = control.dlqe([[1]], [[1]], [[1]], [[drift**2]], [[sensor**2]])
    markov = control.impulse_response(fit.noise_model(), np.arange(5)).outputs
    assert markov == pytest.approx([1, *[gain.item()] * 4], abs=0.04)
    assert fit.innovation_covariance() == pytest.approx(p + sensor**2, rel=0.1)


@pytest.mark.parametrize("identify", [raf.identify, raf.identify_process])
def test_a_fit_predicts_new_experiments_down_to_the_innovations(identify):
    fit = identify(armax(0)[0])
    (first, e), (second, other) = armax(1), armax(2)
    predicted = fit.predict([first, replace(second, y=second.y + 70)[200:]])
    assert rms(predicted[0] - first.y) == pytest.approx(rms(e), rel=0.03)
    assert rms(predicted[1] - second.y[200:] - 70)[0] > 3  # the first sample cannot know
    assert rms((predicted[1] - second.y[200:] - 70)[20:]) == pytest.approx(
        rms(other[220:]), rel=0.03
    )
    assert fit.innovation_covariance() == pytest.approx(0.09, rel=0.15)


def test_each_output_has_its_own_noise_in_its_own_units():
    rng = np.random.default_rng(0)
    u, e = switching(rng, 600)[:, 0], rng.multivariate_normal([0, 0], [[1, 0.7], [0.7, 1]], 600)
    y = LAG.simulate(u)[:, None] + 0.05 * np.c_[e[:, 0], lfilter([1], [1, -0.8], e[:, 1])]
    units = np.array([1e-40, 1e60])
    y[100:130, 1] = np.nan
    fit = raf.identify(raf.TimeData(u, y * units), order=1)
    assert fit.noise.denominators[0].tolist() == [1]
    assert fit.noise.denominators[1] == pytest.approx([1, -0.8], abs=0.06)
    covariance = fit.innovation_covariance() / np.outer(units, units) / 0.05**2
    assert covariance == pytest.approx(np.cov(e.T), abs=0.08)
    assert raf.compare(fit, raf.TimeData(u, y * units), horizon=1).rms / units == pytest.approx(
        0.05, rel=0.1
    )


def test_an_unstable_pole_is_mirrored_as_by_the_riccati_equation():
    fit = fit_of(modal([1.25], [0.4]))
    a, _, c, _, k = matrices(fit)
    p = control.dare(a.T, c.T, [[1e-14]], [[0.01]])[0]
    assert (a - k @ c).item() == pytest.approx(0.8)
    assert fit.innovation_covariance() == pytest.approx(c @ p @ c.T + 0.01)


def test_a_shared_unstable_mode_stays_one_that_the_input_moves():
    a, b, *_ = matrices(KINDS["cart and pendulum"])
    assert np.sum(abs(np.linalg.eigvals(a)) > 1.1) == 1
    assert np.linalg.matrix_rank(np.hstack([a - 1.2 * np.eye(len(a)), b])) == len(a)


def test_an_unstable_predictor_recovers_from_a_long_gap():
    fit = fit_of(modal([2.0, 0.5], [0.3, 0.2]))
    data, e = run(fit, 1400)
    predicted = fit.predict(data.exclude(100, 1300))
    assert np.isfinite(predicted).all()
    assert (data.y - predicted)[1340:] == pytest.approx(e[1340:], abs=1e-6)


def test_a_long_dead_time_is_not_scored_where_earlier_inputs_act():
    fit = fit_of(replace(LAG, delay=150), [COLOURED])
    data, e = run(fit, 900)
    assert raf.compare(fit, data, horizon=1).unscored[0] == 0
    result = raf.compare(fit, data[300:], horizon=1)
    assert 150 < result.unscored[0] < 170
    assert result.rms == pytest.approx(rms(e[460:]), rel=0.03)


@pytest.mark.parametrize("slope", [0.02, 0.0, -0.05])
def test_a_trend_is_followed_at_its_new_slope(slope):
    fit = fit_of(LAG, drifts=np.full((1, 1, 1), 0.02))
    data, e = run(fit, 400)
    data = replace(data, y=data.y + slope * np.arange(400)[:, None])
    for horizon in (None, 1):
        assert raf.compare(fit, data, horizon=horizon).rms == pytest.approx(rms(e), rel=0.08)


def test_a_first_order_hold_and_a_far_horizon_give_the_simulation():
    model = raf.ModalModel([-0.3], [0.6], dt=0).sample(0.5, method="foh")
    t, fit = 0.5 * np.arange(200), fit_of(model, [COLOURED])
    u = np.cos(t) + np.sign(np.sin(0.2 * t))
    y = control.forced_response(control.tf(0.6, [1, 0.3]), t, u).outputs
    data = raf.TimeData(u, y + 0.1 * np.cos(t), 0.5, intersample="foh")
    for horizon in (120, 200, 10**9):
        assert fit.predict(data, horizon, **PLAIN)[:, 0] == pytest.approx(y, abs=1e-9)


def test_a_fit_to_exact_data_stays_calm_on_noisy_ones():
    poles = np.array([0.95, 0.9, 0.8, 0.6, 0.3])
    fit = fit_of(modal(poles, (1 - poles) / 3), std=0.0)
    data, _ = run(replace(fit, noise=replace(fit.noise, std=np.array([0.05]))), 300)
    errors = (data.y[100:] - fit.predict(data[100:], 10))[:, 0]
    assert abs(errors).max() < 2 * data.y.std() and rms(errors[80:]) < 0.06


def test_a_reduced_fit_predicts_at_the_operating_point_of_the_whole():
    fit = fit_of(modal([0.9, 0.3], [0.2, 1e-4]), [COLOURED], offsets=np.array([[20.0]]))
    data, e = run(fit, 200)
    reduced = raf.reduce_order(fit, 1)
    assert reduced.predict(replace(data, y=data.y + 20)) == pytest.approx(data.y + 20 - e, abs=1e-3)
    assert reduced.innovations_form().nstates == 2


def test_an_older_fit_predicts_with_its_noise_filter():
    fit = fit_of(LAG, [([1], [1, -0.6])], 0.08)
    old = replace(fit, noise=None, noise_filter=np.array([1, -0.6]), noise_std=np.array([0.1]))
    data, e = run(fit, 100)
    assert old.predict(data) == pytest.approx(data.y - e)
    assert old.innovation_covariance() == pytest.approx(0.08**2)
    kept = pickle.loads((Path(__file__).parents[1] / "results.pickle").read_bytes())
    assert raf.compare(kept["fit"], kept["data"], horizon=1).fit > kept["fit"].fit - 1
    with pytest.raises(raf.OptionError, match="no noise model"):
        kept["reduction"].predict(kept["data"])


def test_what_cannot_be_predicted_is_refused():
    fit, data = armax_fit(), armax(0, 50)[0]
    response = raf.FrequencyData([0.1, 0.2], LAG.frequency_response([0.1, 0.2]), dt=1)
    cases = {
        "at least 1": lambda: fit.predict(data, 0),
        "whole number, not 1.5": lambda: raf.compare(fit, data, horizon=1.5),
        "whole number, not None": lambda: fit.predict(data, None),
        "no noise model": lambda: raf.compare(LAG, data, horizon=1),
        "fit time records": replace(fit, relative_error=0.1).noise_model,
        "fit the data again": replace(KINDS["equal lags"], noise=None).innovations_form,
        "horizon is for time": lambda: raf.compare(fit, response, horizon=1),
        "needs a time record": lambda: fit.predict(response),
        "dt=2": lambda: fit.predict(replace(data, dt=2)),
        "50 samples.*Pass the channels": lambda: fit.predict(
            raf.TimeData(np.ones((50, 2)), data.y)
        ),
    }
    for text, call in cases.items():
        with pytest.raises(raf.RAFError, match=text):
            call()


@pytest.mark.parametrize("model", [LAG, replace(LAG, delay=20)], ids=["lag", "delayed"])
def test_a_step_from_an_ambient_level_is_scored_and_a_wrong_gain_is_not_flattered(model):
    u, noise = np.ones(100), 0.01 * np.random.default_rng(0).normal(size=100)
    data = raf.TimeData(u, 21 + model.simulate(u) + noise)
    result = raf.compare(model, data)
    assert result.rms == pytest.approx(noise.std()) and result.estimated == ("offset",)
    double = replace(model, residues=2 * model.residues, direct=2 * model.direct)
    assert raf.compare(double, data).fit < 5
    assert "offset" not in raf.compare(double, raf.TimeData(u, model.simulate(u) + noise)).estimated


def test_a_transient_that_the_fit_leaves_is_not_taken_for_noise():
    rng = np.random.default_rng(0)
    u = switching(rng, 500)[:, 0]
    y = LAG.simulate(u) + 1.5 * 0.7 ** np.arange(500) + 0.05 * rng.normal(size=500)
    fit = raf.identify(raf.TimeData(u, y), order=1, outliers="keep", **PLAIN)
    assert fit.noise_std > 0.08
    assert fit.noise_model().nstates == 0
    assert fit.innovation_covariance() == pytest.approx(0.05**2, rel=0.15)


@pytest.mark.parametrize("horizon", [None, 1])
def test_fillers_in_the_data_are_named_and_not_scored(horizon):
    fit, data = armax_fit(), armax(0, 300)[0]
    gaps = data.exclude(100, 120)
    filled = replace(data, y=np.nan_to_num(gaps.y, nan=-9999))
    with pytest.warns(raf.DataWarning, match="-9999") as caught:
        result = raf.compare(fit, filled, horizon=horizon)
    assert caught[0].filename == __file__
    assert result.fit == pytest.approx(raf.compare(fit, gaps, horizon=horizon).fit)
    assert raf.compare(fit, filled, horizon=horizon, outliers="keep").fit < 20
