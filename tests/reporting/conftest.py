import warnings

import numpy as np
import pytest
from matplotlib import pyplot

import raftoolbox as raf
from tests.plants import lags, record


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    pyplot.close("all")


@pytest.fixture(scope="session")
def data():
    """A record whose channel names are markup to HTML and to Matplotlib."""
    plain = record(lags(0.8, 0.4), np.random.default_rng(0), n=400)
    names = {"input_names": ['<script>"in"</script>'], "output_names": [r"_$\frac$ & <img src=x>"]}
    return raf.TimeData(plain.u, plain.y, 0.5, **names)


@pytest.fixture(scope="session")
def fit(data):
    priors = [raf.DCGain(value=1, outputs=data.output_names[0]), raf.HinfBound(1.5)]
    return raf.identify(data[:200], priors=priors, order=2)


@pytest.fixture(scope="session")
def spectrum():
    omega = np.geomspace(0.5, 50, 60)
    return raf.FrequencyData(omega, 0.1 + 1j * omega / (25 - omega**2 + 0.5j * omega))


@pytest.fixture(scope="session")
def continuous_fit(spectrum):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", raf.RAFWarning)
        return raf.identify(spectrum, priors=[raf.Passive()])
