"""Worst-case bands: they hold the plant, and are those of a plain linear program."""

import control
import numpy as np
import pytest
from scipy.linalg import toeplitz
from scipy.optimize import linprog

import raftoolbox as raf
from raftoolbox.estimation.uncertainty import polytope
from tests.plants import lags, markov, random_model, respond

PLANT = lags(0.6, 0.3)
H = markov(PLANT, 200)[:, 0, 0]
ENVELOPE = {"peak": 1.0, "time_constant": 2.5}


def bounded(plant, seed, n=120, noise=0.05, skip=0):
    rng = np.random.default_rng(seed)
    u = rng.uniform(-1, 1, (n + skip, plant.shape[1]))
    u[skip] = 1.0
    y = respond(plant, u) + rng.uniform(-noise, noise, (n + skip, plant.shape[0]))
    return raf.TimeData(u[skip:], y[skip:])


def assert_holds(sets, plant):
    h, omega = markov(plant, 60).squeeze(), np.linspace(0, np.pi, 5)
    for band, truth in ((sets.impulse(60), h), (sets.step(60), h.cumsum(axis=0))):
        assert np.all((band.lower <= truth + 1e-12) & (truth <= band.upper + 1e-12))
    bode, g = (
        sets.bode(omega),
        np.moveaxis(plant(np.exp(1j * omega), squeeze=False), -1, 0).squeeze(),
    )
    assert np.all((bode.magnitude_lower <= abs(g)) & (abs(g) <= bode.magnitude_upper))
    assert np.all(abs(g - bode.magnitude * np.exp(1j * bode.phase)) <= bode.radius)
    turn = (np.angle(g) - bode.phase_lower + 1e-9) % (2 * np.pi)
    assert np.all(turn <= bode.phase_upper - bode.phase_lower + 2e-9)
    low, high = sets.dc_gain()
    assert np.all((low <= plant.dcgain() + 1e-9) & (plant.dcgain() <= high + 1e-9))


def test_the_limits_are_those_of_the_whole_linear_program():
    data = bounded(PLANT, 0)
    sets = raf.WorstCase(data, noise=0.05, initial_state="zero", **ENVELOPE)
    table, y = toeplitz(data.u[:, 0], np.zeros(60)), data.y[:, 0]
    box = np.outer(np.exp(-np.arange(60) / 2.5), [-1, 1])

    def most(cost):
        return -linprog(-cost, np.vstack([table, -table]), np.append(y, -y) + 0.05, bounds=box).fun

    for band, rows in ((sets.impulse(40), np.eye(60)), (sets.step(40), np.tri(60))):
        for t in (0, 2, 7, 39):
            exact = np.array([-most(-rows[t]), most(rows[t])])
            excess = (np.array([band.lower[t], band.upper[t]]) - exact) * [-1, 1]
            assert np.all(excess > -1e-6) and np.all(excess < 0.1 * np.ptp(exact) + 1e-6)
    assert sets.impulse(3).upper[2] - sets.impulse(3).lower[2] < 0.2 * H[2]


@pytest.mark.parametrize("seed", range(3))
def test_an_unknown_past_an_offset_and_gaps(seed):
    records = []
    for part in (bounded(PLANT, 10 * seed + k, n=80, skip=30) for k in range(2)):
        records.append(raf.TimeData(part.u, np.where(np.arange(80) % 9, part.y[:, 0] + 70, np.nan)))
    assert_holds(raf.WorstCase(records, noise=0.05, offset=True, **ENVELOPE), PLANT)


def test_several_channels():
    model = random_model(np.random.default_rng(0), 2, 2, pairs=1)
    model = raf.ModalModel(model.poles / 2, model.residues, model.direct)
    peak = (abs(model.impulse(50)) * np.exp(np.arange(50) / 1.4)[:, None, None]).max(axis=0)
    plant = model.to_ss()
    sets = raf.WorstCase(bounded(plant, 1), noise=[0.05, 0.06], peak=peak, time_constant=1.4)
    assert_holds(sets, plant)
    assert np.max(sets.impulse(5).upper - sets.impulse(5).lower) < 0.2


def test_a_plant_on_the_envelope_with_a_tail_beyond_the_unknowns(monkeypatch):
    monkeypatch.setattr("raftoolbox.estimation.uncertainty.worst_case._UNKNOWNS", 10)
    plant = control.tf([1, 0], [1, -np.exp(-1 / 5)], 1)
    u = np.ones(100)
    data = raf.TimeData(u, respond(plant, u) + 0.01)
    assert_holds(raf.WorstCase(data, noise=0.01, peak=1, time_constant=5), plant)


def test_priors_narrow_the_bands():
    data = bounded(PLANT, 2)
    priors = [raf.MonotoneStep(), raf.DCGain(value=1), raf.RelativeDegree(2)]
    free, known = (raf.WorstCase(data, noise=0.1, priors=p, **ENVELOPE) for p in ((), priors))
    assert_holds(known, PLANT)
    assert known.impulse(10).lower.min() > -1e-9 > free.impulse(10).lower.min()
    assert known.impulse(2).upper == pytest.approx(0, abs=1e-9)
    assert known.dc_gain() == pytest.approx((1, 1), abs=0.01)
    assert "MonotoneStep" in repr(known)


def test_units_do_not_matter():
    data = bounded(PLANT, 3)
    other = raf.TimeData(data.u * 1e-4, data.y * 1e5, dt=0.01)
    ours = raf.WorstCase(data, noise=0.05, **ENVELOPE).step(8)
    theirs = raf.WorstCase(other, noise=5e3, peak=1e9, time_constant=0.025).step(8)
    assert theirs.upper == pytest.approx(1e9 * ours.upper, rel=1e-5)
    assert theirs.time == pytest.approx(0.01 * ours.time)


def test_the_limits_hold_when_the_solver_stops_early(monkeypatch):
    sets = raf.WorstCase(bounded(PLANT, 4), noise=0.05, **ENVELOPE)
    exact, start = sets.step(10), polytope._Program.__init__

    def hurried(self, problem):
        start(self, problem)
        self.solver.setOptionValue("simplex_iteration_limit", 3)

    monkeypatch.setattr(polytope._Program, "__init__", hurried)
    assert np.all(sets.step(10).upper >= exact.upper - 1e-6)
    assert np.any(sets.step(10).upper > exact.upper + 1e-3)


def test_too_small_a_noise_bound_is_answered_with_the_least_one():
    data = bounded(PLANT, 5)
    with pytest.raises(raf.InfeasibleError, match="at least") as caught:
        raf.WorstCase(data, noise=0.01, **ENVELOPE)
    least = float(str(caught.value).split("at least ")[1].split(". ")[0])
    assert 0.03 < least < 0.05
    raf.WorstCase(data, noise=1.01 * least, **ENVELOPE)
    with pytest.raises(raf.InfeasibleError):
        raf.WorstCase(data, noise=0.98 * least, **ENVELOPE)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"noise": None}, "needs noise"),
        ({"noise": [1, 2]}, "shape"),
        ({"peak": 0}, "positive"),
        ({"time_constant": -1}, "time_constant"),
        ({"priors": [raf.Passive()]}, "cannot use"),
        ({"priors": [raf.DCGain(value=50)]}, "within the envelope"),
        ({"initial_state": "auto"}, "unknown"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(raf.RAFError, match=message):
        raf.WorstCase(bounded(PLANT, 0), **({"noise": 0.05} | ENVELOPE | options))
