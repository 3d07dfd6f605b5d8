"""FrequencyData, and comparing models with it."""

import numpy as np
import pytest

import raftoolbox as raf
from tests.frequency.responses import LAGS, OMEGA, measured, response, structure

W, H = np.array([3.0, 1.0, 2.0]), np.array([2j, 1, -4])


def test_weights_follow_their_formulas():
    data = raf.FrequencyData(W, H)
    assert data.weights is None and data.dt == 0 and data.response.shape == (3,)
    np.testing.assert_allclose(data.weighted("relative").weights, [0.5, 1, 0.25])
    np.testing.assert_allclose(data.weighted(variance=[4, 1, 0.25]).weights, [0.5, 1, 2])
    np.testing.assert_allclose(data.weighted(coherence=[0.5, 0, 0.8]).weights, [0.5, 0, 0.5])
    np.testing.assert_array_equal(data.weighted([1, 2, 3])[W > 1].weights, [1, 3])


def test_a_zero_or_a_perfect_coherence_takes_no_infinite_weight():
    weights = raf.FrequencyData([0, 1, 2], [1e-18, 1, 2], coherence=[1, 1, 0.5]).weights
    assert weights[0] == weights[1] == pytest.approx(100, rel=1e-3)
    with pytest.warns(raf.DataWarning, match="above 1 at 1 sample"):
        data = measured(LAGS, coherence=np.append(1.3, np.full(119, 0.9)))
    assert data.weights[0] == 0


@pytest.mark.parametrize(
    ("arguments", "options", "cause"),
    [
        ((-W, H), {}, "from 0 up"),
        ((W, H, 2.0), {}, "Nyquist"),
        ((W, H[:2]), {}, "frequency first"),
        ((W, np.ones((2, 2, 3))), {}, "frequency first"),
        ((W, [1, np.inf, 1]), {}, "infinite at sample 1"),
        ((W, H * np.nan), {}, "only NaN"),
        ((W, H), {"weights": [1, -1, 1]}, "negative"),
        ((W, H), {"weights": [0, 0, 0]}, "above zero"),
        ((W, H), {"weights": [1, 1]}, "each frequency"),
        ((W, H), {"weights": "relativ"}, "Did you mean 'relative'"),
        ((W, H), {"variance": [1, 0, 1]}, "above zero"),
        ((W, H), {"coherence": [90, 95, 99]}, "percent"),
        ((W, H), {"coherence": 0.9, "variance": 1}, "only one"),
    ],
)
def test_bad_data_name_their_cause(arguments, options, cause):
    with pytest.raises(raf.RAFError, match=cause):
        raf.FrequencyData(*arguments, **options)


def test_compare_follows_its_definition():
    data = measured(LAGS, noise=0.1, weights="relative")
    error, result = data.response - LAGS(1j * OMEGA), raf.compare(LAGS, data)
    size, spread = np.linalg.norm(error), np.linalg.norm(data.response - data.response.mean())
    assert result.fit == pytest.approx([100 * (1 - size / spread)])
    assert result.relative_error == pytest.approx(size / np.linalg.norm(data.response))
    assert result.weighted_error == pytest.approx(np.mean(abs(error / data.response) ** 2) ** 0.5)


def test_compare_takes_fits_and_either_time_base():
    plant = structure([0.5, 4], 0.1, ports=2)
    fit = raf.identify(measured(plant)[::2])
    result = raf.compare(fit, measured(plant)[1::2])
    np.testing.assert_allclose(result.response, response(plant, OMEGA[1::2]), atol=1e-9)
    assert raf.compare(fit, measured(plant.sample(0.01))).relative_error < 1e-9
    for model, cause in ((LAGS, "1 input"), (plant.sample(1.0), "Nyquist")):
        with pytest.raises(raf.DataError, match=cause):
            raf.compare(model, measured(plant))
    with pytest.raises(raf.OptionError, match="holdout"):
        raf.compare(fit, measured(plant), holdout=0.3)
