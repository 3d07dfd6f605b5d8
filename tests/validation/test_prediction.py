"""Predictors and noise models, against closed forms and a plain Kalman filter."""

from dataclasses import replace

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
