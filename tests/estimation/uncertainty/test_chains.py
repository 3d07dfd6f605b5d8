"""Each kind of model that the draws must hold for their bands to be honest."""

from types import SimpleNamespace

import numpy as np
import pytest

import raftoolbox as raf
from benchmarks.accuracy import plants
from benchmarks.coverage import modes_covered
from benchmarks.families import true_order
from benchmarks.rigs import motor
from raftoolbox.estimation.uncertainty.metropolis import shaken
from tests.problems import problem_of
from tests.regression.test_condensing import in_series, lags_on, sampled, stepped


def test_the_steps_of_lags_have_the_posterior_that_a_grid_gives():
    data = stepped(sampled([1], in_series(14, 9)), 0)
    admissible, lags = problem_of(data).admissible, lags_on(data, [0.93, 0.89])
    x, gaps = np.meshgrid(np.linspace(1.5, 1.62, 17), np.linspace(0.06, 0.7, 17))
    grid = np.tanh(np.stack([x + gaps / 2, x - gaps / 2], axis=2)).reshape(-1, 2) + 0j
    scores = np.array([lags.at(p).evidence + np.log(admissible.density(p)).sum() for p in grid])
    weights = np.exp(scores - scores.max())
    mean = np.average(gaps.ravel(), weights=weights)
    deviation = np.sqrt(np.average((gaps.ravel() - mean) ** 2, weights=weights))
    poles, drawn = lags.poles, []
    for _ in range(150):
        poles = shaken(lags, poles, np.ones(2), admissible, 3).poles
        drawn.append(np.ptp(np.arctanh(poles.real)))
    assert np.mean(drawn) == pytest.approx(mean, abs=0.4 * deviation)
    assert np.std(drawn) == pytest.approx(deviation, rel=0.3)


def test_the_limits_of_one_mode_allow_for_two_that_it_hides():
    """Without twins the damping is put between 0.17 and 0.37, beside true ones of 0.12 and 0.09."""
    data, h = plants("resonant", SimpleNamespace(seed=2, plants=23))[22]
    fit = raf.identify(data, order=true_order(h) - 2, draws=60)
    assert np.array(modes_covered(fit, h))[:, 1].all()


@pytest.mark.filterwarnings("ignore::raftoolbox.RAFWarning")
def test_under_friction_the_draws_surround_the_model_and_vary_as_refits_do():
    u, y, _ = motor(np.random.default_rng(0))
    limits = []
    for half in slice(1000), slice(1000, None):
        fit = raf.identify(raf.TimeData(u[half], y[half]), draws=40)
        limits.append(raf.Uncertainty(fit).dc_gain())
        assert max(len(draw.poles) for draw in fit.draws) <= 2
        assert limits[-1][0] < fit.model.dc_gain() < limits[-1][1] < 2 * limits[-1][0]
    # The halves' gains are a fifth apart, which errors of noise alone would not allow.
    assert max(low for low, _ in limits) < min(high for _, high in limits)
