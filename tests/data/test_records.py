import control
import numpy as np
import pytest

import raftoolbox as raf
from raftoolbox.data import as_experiments


def test_a_record_is_two_dimensional_and_its_own():
    u = np.arange(10)
    data = raf.TimeData(u, 2 * u, dt=0.5, input_names="valve")
    u[0] = 99
    assert data.u.shape == data.y.shape == (10, 1) and data.u[0, 0] == 0
    assert (data.input_names, data.output_names) == (("valve",), ("y1",))
    with pytest.raises(ValueError, match="read-only"):
        data.y[0] = 1


def test_split_keeps_every_sample_and_the_names():
    data = raf.TimeData(np.arange(11), np.arange(11), 0.1, output_names=["T"])
    first, second = data.split(0.5)
    assert (len(first), second.u[0, 0], second.dt, second.output_names) == (5, 5, 0.1, ("T",))
    with pytest.raises(raf.OptionError, match="between 0 and 1"):
        data.split(1)


def test_masked_outputs_are_missing_samples():
    y = np.ma.masked_equal([1, 2, -999, 4], -999)
    assert np.isnan(raf.TimeData(np.arange(4), y).y[:, 0]).tolist() == [False, False, True, False]


def test_each_trace_of_a_time_response_is_an_experiment():
    system = control.ss(0.5, [[1, 2]], 1, 0 * np.ones((1, 2)), 0.1)
    first, second = as_experiments(control.step_response(system, 1.0))
    assert (first.u[0].tolist(), second.u[0].tolist()) == ([1, 0], [0, 1])
    assert second.y == pytest.approx(2 * first.y) and first.dt == pytest.approx(0.1)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: raf.TimeData([1, 2], [1, np.inf]), "infinity at sample 1"),
        (lambda: raf.TimeData([1j, 2], [1, 2]), "complex"),
        (lambda: raf.TimeData(["a", "b"], [1, 2]), "array of numbers"),
        (lambda: raf.TimeData([1, 2], [1, 2], dt=0), "dt must be above 0"),
        (lambda: raf.TimeData([1, 2], [1, 2], input_names=["a", "b"]), "1 distinct names"),
        (lambda: raf.ImpulseData(np.ones((2, 2, 50))), "time first"),
    ],
)
def test_bad_records_name_their_cause(call, cause):
    with pytest.raises(raf.RAFError, match=cause):
        call()


@pytest.mark.parametrize("dt", [1.0, 0.1, 0.003, 60.0])
def test_between_and_exclude_take_times_and_share_out_the_samples(dt):
    data = raf.TimeData(np.arange(20), np.c_[:20, 20:40], dt, intersample="foh", input_names="v")
    kept, rest = data.between(3 * dt, 7 * dt), data.exclude(3 * dt, 7 * dt)
    assert kept.u[:, 0].tolist() == [3, 4, 5, 6] and kept.y[0].tolist() == [3, 23]
    assert np.flatnonzero(np.isnan(rest.y).all(axis=1)).tolist() == [3, 4, 5, 6]
    assert np.isnan(rest.y).sum() == 8 and np.array_equal(rest.u, data.u)
    assert not np.isnan(data.y).any()
    assert (kept.dt, kept.intersample, rest.input_names) == (dt, "foh", ("v",))
    assert data.between(2.5 * dt, 4.5 * dt).u[:, 0].tolist() == [3, 4]
    assert len(data.between(15 * dt)) == len(data.between(-dt, 5 * dt)) == 5
    assert len(data.between(15 * dt, np.inf)) == len(data.between(stop=5 * dt)) == 5


@pytest.mark.parametrize(
    ("start", "stop", "cause"),
    [(1.5, 0.5, "before"), (5, 9, "from 0 to 1.9"), (0.11, 0.19, "No sample"), ("a", 1, "number")],
)
def test_a_range_of_times_without_samples_is_refused(start, stop, cause):
    data = raf.TimeData(np.arange(20), np.arange(20), 0.1)
    for method in (data.between, data.exclude):
        with pytest.raises(raf.OptionError, match=cause):
            method(start, stop)
