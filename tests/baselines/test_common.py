"""What all four methods promise alike."""

import functools

import control
import numpy as np
import pytest

import raftoolbox as raf
from raftoolbox import baselines
from tests.plants import impulse_error, markov, paired, random_model, record, respond

METHODS = {
    "pem": functools.partial(baselines.pem, max_order=5),
    "tc": functools.partial(baselines.krm, lags=60),
    "dc": functools.partial(baselines.krm, kernel="dc", lags=60),
    "red": functools.partial(baselines.krm_red, lags=60),
    "anm": baselines.anm,
}
PLANT = paired([0.85 * np.exp(0.6j), 0.7], [0.5 + 0.3j, 1.0], dt=0.1, delay=1)


@pytest.fixture(params=METHODS.values(), ids=METHODS)
def method(request):
    return request.param


def test_a_stable_named_system_in_any_units(method):
    data = record(PLANT, np.random.default_rng(0), n=300)
    system = method(data)
    assert isinstance(system, control.StateSpace) and system.dt == 0.1
    assert abs(system.poles()).max() < 1 and not system.D.any()
    assert impulse_error(system, PLANT) < 0.04
    names = {"input_names": ["valve"], "output_names": ["flow"]}
    scaled = method(raf.TimeData(2.0**-20 * data.u, 2.0**30 * data.y, 7.0, **names))
    assert (scaled.input_labels, scaled.output_labels, scaled.dt) == (["valve"], ["flow"], 7.0)
    np.testing.assert_allclose(markov(scaled, 50) / 2.0**50, markov(system, 50), atol=1e-8)


def test_delay_feedthrough_offset_initial_state_and_gaps_in_two_records(method):
    rng = np.random.default_rng(1)
    plant, records = paired([0.85 * np.exp(0.6j)], [0.5 + 0.3j], direct=1, delay=4), []
    for level in (20, -50):
        u = 3 + rng.normal(size=400)
        y = respond(plant, u)[:, 0] + level + 0.03 * rng.normal(size=400)
        y[rng.random(400) < 0.05] = np.nan
        records.append(raf.TimeData(u, y)[150:])
    system = method(records, delay=4, feedthrough=True, offset=True, initial_state="estimate")
    assert impulse_error(system, plant) < 0.03
    assert not markov(system, 4).any()


def test_several_channels(method):
    rng = np.random.default_rng(2)
    plant = random_model(rng, 2, 2, pairs=1, reals=1, rank=1, strictly_proper=True)
    assert impulse_error(method(record(plant, rng, n=400)), plant) < 0.06


def test_impulse_data_and_time_responses(method):
    assert impulse_error(method(raf.ImpulseData(PLANT.impulse(80), 0.1)), PLANT) < 0.02
    u = np.random.default_rng(3).normal(size=150)
    response = control.forced_response(PLANT.to_ss(), 0.1 * np.arange(150), u)
    assert impulse_error(method(response), PLANT) < 0.02


def test_bad_input(method):
    u = np.random.default_rng(4).normal(size=50)
    with pytest.raises(raf.DataError, match="never acts"):
        method(raf.TimeData(0 * u, u))
    with pytest.raises(raf.DataError, match="no dynamics"):
        method(raf.TimeData(u, np.ones(50)), offset=True)
    with pytest.raises(raf.DataError, match="too few"):
        method(raf.TimeData(u[:4], u[:4]))
    with pytest.raises(raf.OptionError, match="Did you mean 'offset'"):
        method(raf.TimeData(u, u), ofset=True)
