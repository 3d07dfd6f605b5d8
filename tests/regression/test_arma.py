"""The ARMA model of errors, and the filters that outputs share."""

import numpy as np
import pytest
from scipy.signal import freqz, lfilter

from raftoolbox.regression.time.arma import fit_arma
from raftoolbox.regression.time.noise import fit_noise


def with_gaps(rng, errors):
    errors = np.where(rng.random(len(errors)) < 0.15, np.nan, errors)
    errors[300:700] = np.nan
    return errors


@pytest.mark.parametrize("gaps", [False, True])
def test_a_walk_under_white_noise_gets_its_kalman_filter(gaps):
    rng, q = np.random.default_rng(0), 0.1
    errors = 1e-4 * (rng.normal(size=2000) + np.cumsum(np.sqrt(q) * rng.normal(size=2000)))
    model = fit_arma([with_gaps(rng, errors) if gaps else errors])
    zero = (2 + q - np.sqrt(q * q + 4 * q)) / 2
    assert model.walks and model.denominator.tolist() == [1, -1]
    assert model.numerator == pytest.approx([1, -zero], abs=0.05)
    assert model.variance == pytest.approx(1e-8 / zero, rel=0.1)


@pytest.mark.parametrize("gaps", [False, True])
def test_a_resonance_under_white_noise_gets_its_spectrum(gaps):
    rng, poles = np.random.default_rng(1), [1, -1.5, 0.9]
    errors = [lfilter([1], poles, rng.normal(size=n)) + 2 * rng.normal(size=n) for n in (2000, 900)]
    model = fit_arma([with_gaps(rng, own) if gaps else own for own in errors])
    spectrum = model.variance * abs(freqz(model.numerator, model.denominator)[1]) ** 2
    assert not model.walks and model.order == 2
    assert spectrum == pytest.approx(abs(freqz(1, poles)[1]) ** 2 + 4, rel=0.3)


def test_white_noise_stays_white():
    rng = np.random.default_rng(2)
    assert sum(fit_arma([rng.normal(size=500)]).order > 0 for _ in range(100)) <= 2


@pytest.mark.parametrize(
    "errors", [[], [np.nan] * 5, [0.0] * 50, [1.0] * 50, np.arange(13), np.sin(np.arange(200))]
)
def test_degenerate_errors_give_a_stable_filter(errors):
    model = fit_arma([np.array(errors, float)])
    assert np.isfinite(model.variance) and np.all(abs(np.roots(model.numerator)) < 1)


def test_outputs_with_alike_errors_share_a_filter():
    rng = np.random.default_rng(3)
    columns = [lfilter([1], [1, -pole], rng.normal(size=800)) for pole in (0.8, -0.5, 0, 0.8, 0.8)]
    noise = fit_noise([np.transpose(columns) * [1, 1, 1, 100, 0.01]])
    assert noise.of(0) is noise.of(3) is noise.of(4) and not noise.of(2).order
    assert noise.of(0).denominator == pytest.approx([1, -0.8], abs=0.03)
    assert noise.of(1).denominator == pytest.approx([1, 0.5], abs=0.06)
