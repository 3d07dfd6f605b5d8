"""The whitener and the design under it, against a dense covariance matrix."""

import numpy as np
import pytest
from scipy.linalg import toeplitz
from scipy.signal import lfilter

from raftoolbox.model.noise import Arma, Noise
from raftoolbox.model.whitening import Whitener
from raftoolbox.solvers.design import Design, Segment

N = 300
MODELS = {
    "walk": ([1, -0.9], [1, -1]),
    "autoregression": ([1], [1, -1.2, 0.6, -0.1]),
    "resonance": ([1, -0.6, 0.3], [1, -1.5, 0.9]),
    "average": ([1, 0.5, 0.2], [1]),
}
GAPS = {
    "none": [],
    "block": np.r_[100:175],
    "ends": np.r_[0:40, 42, 280:300],
    "scattered": np.r_[1, 3, np.arange(5, 290, 7), 150:170],
}


def covariance(zeros, poles, n=N):
    """Of noise that began a record's length before the first sample."""
    response = np.tril(toeplitz(lfilter(zeros, poles, np.eye(1, 2 * n + 1)[0])))[n + 1 :]
    return response @ response.T


def whitener_of(model, gaps):
    known = ~np.isin(np.arange(N), GAPS[gaps])
    return Whitener(*(np.array(own, float) for own in MODELS[model]), known), known


@pytest.mark.parametrize("gaps", GAPS)
@pytest.mark.parametrize("model", MODELS)
def test_the_likelihood_is_that_of_the_known_samples(model, gaps):
    whitener, known = whitener_of(model, gaps)
    dense = covariance(*MODELS[model])[np.ix_(known, known)]
    x = np.random.default_rng(0).normal(size=(N, 3))
    rows = whitener.whiten(x)
    assert len(rows) == known.sum()
    assert rows.T @ rows == pytest.approx(x[known].T @ np.linalg.solve(dense, x[known]), rel=1e-7)
    assert whitener.volume == pytest.approx(np.linalg.slogdet(dense)[1], abs=1e-7)


@pytest.mark.parametrize("gaps", GAPS)
@pytest.mark.parametrize("model", ["walk", "autoregression"])
def test_the_design_is_that_of_generalized_least_squares(model, gaps):
    whitener, known = whitener_of(model, gaps)
    u, static, y = np.random.default_rng(1).normal(size=(3, N, 1))
    signals = map(whitener.filtered, (u, static, np.where(known[:, None], y, np.nan)))
    design, pole = Design([Segment(*signals, whitener.mask, whitener)]), 0.9 * np.exp(0.4j)
    atom = lfilter([1], [1, -pole], u, axis=0)
    slope = lfilter([0, 1], [1, -pole], atom, axis=0)
    x = np.hstack([static, atom.real, atom.imag, slope.real, slope.imag, y])[known]
    expected = x.T @ np.linalg.solve(covariance(*MODELS[model])[np.ix_(known, known)], x)
    poles = np.array([pole])
    root = design.triangle(poles, slopes=True)
    assert design.gram(poles, slopes=True) == pytest.approx(expected, rel=1e-7, abs=1e-7)
    assert root.T @ root == pytest.approx(expected, rel=1e-7, abs=1e-7)
    assert design.blocks(design.atoms(poles))[0] == pytest.approx(expected[1:3, 1:3], rel=1e-7)


def test_thousands_of_gaps_leave_white_errors_of_the_right_size():
    rng, walk = np.random.default_rng(2), Arma(np.array([1, -0.9]), np.array([1.0, -1.0]))
    errors = lfilter(walk.numerator, walk.denominator, rng.normal(size=20_000))
    errors[rng.random(len(errors)) < 0.15] = np.nan
    left = Noise((walk,)).whiten(errors[:, None])[np.isfinite(errors), 0]
    assert left.var() == pytest.approx(1, abs=0.03)
    assert abs(left[1:] @ left[:-1]) < 0.03 * len(left)
