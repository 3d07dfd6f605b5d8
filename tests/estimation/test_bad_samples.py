import re
import warnings

import numpy as np
import pytest
from scipy.optimize import minimize, minimize_scalar
from scipy.signal import lfilter
from scipy.stats import norm

import raftoolbox as raf
from raftoolbox.screening import Attempt, cleaned, screened

POLE = 0.9
MODEL = raf.ModalModel([POLE], [[[0.2 / POLE]]], direct=[[-0.2 / POLE]])
STEP = 2 * (1 - POLE ** np.arange(60))


def lag(u):
    return lfilter([0, 0.2], [1, -POLE], u)


def record(u=None, noise=0.03, seed=0):
    rng = np.random.default_rng(seed)
    u = np.repeat(rng.choice([-1.0, 1.0], 30), 10) if u is None else u
    return u.copy(), lag(u) + noise * rng.normal(size=len(u))


def smooth():
    return lag(np.random.default_rng(1).normal(size=300))


def put(x, rows, value):
    x = x.copy()
    x[rows] = value
    return x


def first_order(records):
    """A plain output-error fit, which keeps the tests of the screening quick and on their own."""
    (e,) = records
    u, y, known = e.u[:, 0] - e.u[0, 0], e.y[:, 0], np.isfinite(e.y[:, 0])

    def at(pole):
        x = np.c_[lfilter([0, 1], [1, -pole], u), pole ** np.arange(len(u)), np.ones(len(u))]
        c = np.linalg.lstsq(x[known], y[known])[0]
        return y - x @ c, c[0]

    pole = minimize_scalar(
        lambda p: np.nansum(at(p)[0] ** 2), bounds=(0.05, 0.99), options={"xatol": 1e-10}
    ).x
    errors, gain = at(pole)
    model = raf.ModalModel([pole], [[[gain / pole]]], direct=[[-gain / pole]])
    return Attempt(model, model, [errors[:, None]])


U, Y = record(seed=3)
V, W = record(smooth(), 0.01)
FAULTS = {
    "marker": (U, put(Y + 50, np.s_[5::9], -9999), r"y1 reads -9999, .* 33 samples \(5, 14, 23, "),
    "single precision": (U, put(Y, [7], np.float32(-999.9)), r"reads -999\.9"),
    "huge": (U, put(Y, np.s_[:200], 1e30), r"1e\+30.* 200 samples \(0 to 199\)"),
    "far zero": (U, put(Y + 50, np.s_[100:130], 0), r"reads 0, .*\(100 to 129\)"),
    "near zero": (U, put(Y + 4, np.s_[20::25], 0), "reads 0, .* 12 samples"),
    "clipped": (U, np.minimum(Y, 0.5), "y1 is clipped at its upper limit of 0.5 .* bound"),
    "clipped twice": (U, np.clip(Y, -1, 1), "upper limit of 1 .* lower limit of -1 "),
    "clipped at 0": (U, np.maximum(Y + 0.5, 0), "lower limit of 0 "),
    "clipped, exact": (U, np.minimum(lag(U), 1), "upper limit of 1 "),
    "clipped, coarse": (U, np.minimum(Y.round(1), 0.8), "upper limit of 0.8 "),
    "frozen": (U, put(Y, np.s_[100:200], Y[99]), r"y1 is frozen .*\(100 to 199\)"),
    "frozen at first": (U, put(Y, np.s_[:80], Y[79]), r"frozen .*\(0 to 79\)"),
    "frozen, coarse": (U, put(Y, np.s_[100:200], Y[99]).round(1), "frozen"),
    "slow": (U, np.repeat(Y[::4], 4), "updated only once in 4 samples"),
    "slow, off beat": (U, Y[np.ceil(np.arange(300) // 2.5 * 2.5).astype(int)], "once in 2.5 "),
    "first samples": (U, put(Y, [0, 1], [20, 14]), "Spikes.* 2 of y1, the first at sample 0"),
    "burst": (U, put(Y, np.s_[100:110], Y[100:110] + 6), "10 of y1, the first at sample 100"),
    "many spikes": (U, put(Y, np.s_[3::7], Y[3::7] + 8), "43 of y1"),
    "input marker": (put(U + 40, [13, 77], -9999), Y, "u1 reads -9999.* from their neighbours"),
    "input stretch": (put(U, np.s_[100:160], 32767), Y, "u1 reads 32767.* 60 samples of the out"),
    "input at switches": (put(U, np.s_[10::20], 9999), Y, "estimated from the outputs"),
    "input zero": (put(U + 40, np.s_[100:130], 0), Y, "u1 reads 0, "),
    "input spikes": (put(U, [55, 215], [30, -20]), Y, "2 of u1"),
    "input frozen": (put(V, np.s_[100:200], V[99]), W, "u1 is frozen"),
    "input clipped": (np.minimum(V, 0.2), W, "u1 is clipped"),
}


@pytest.mark.parametrize("unit", [1.0, 1e-6])
@pytest.mark.parametrize("fault", FAULTS)
def test_each_fault_is_named_and_the_plant_comes_back(fault, unit):
    u, y, words = FAULTS[fault]
    y = np.where(abs(y) > 900, y, unit * y)
    model, _, notes = cleaned([raf.TimeData(u, y)], first_order)
    assert model.step(60) / unit == pytest.approx(STEP, abs=0.04)
    assert len(notes) == 1 + (fault == "clipped twice")
    assert unit != 1 or re.search(words, " ".join(notes)), notes


@pytest.mark.parametrize("rows", [[77], np.s_[100:130], np.s_[5::23]])
def test_rows_of_zeros_are_no_feedthrough(rows):
    def static_at_first(records):
        (e,) = records
        if e.u.min() > 0:
            return first_order(records)
        model = raf.ModalModel([], np.zeros((0, 1, 1)), direct=[[50 / 40]])
        return Attempt(model, model, [e.y - 50 / 40 * e.u])

    data = raf.TimeData(put(U + 40, rows, 0), put(Y + 50, rows, 0))
    model, _, notes = cleaned([data], static_at_first)
    assert model.step(60) == pytest.approx(STEP, abs=0.04) and len(notes) == 2
    assert len(screened([data])[1]) == 2


@pytest.mark.parametrize("level", [1, 2])
def test_rows_of_zeros_near_the_range_are_found_too(level):
    rows = np.r_[100:120, 30:300:50]
    data = raf.TimeData(put(U + level, rows, 0), put(Y + 5, rows, 0))
    assert cleaned([data], first_order)[0].step(60) == pytest.approx(STEP, abs=0.04)


@pytest.mark.parametrize("low", [-1, 0])
def test_a_level_with_a_gain_of_its_own_is_no_filler(low):
    u = np.repeat([0, 1, 0, -1] * 2, 75)
    y = record(np.where(u < 0, 0.3, 1) * u)[1]
    assert cleaned([raf.TimeData(u + 1 + low, y)], first_order)[2] == []


def test_clipped_samples_give_the_estimate_of_censored_regression():
    u, y = record(noise=0.5)
    limit, t = 0.3, np.arange(len(u))
    cut = y >= limit

    def cost(x):
        gain, pole, state, offset, noise = x
        fitted = gain * lfilter([0, 1 - pole], [1, -pole], u) + state * pole**t + offset
        z = (fitted - np.minimum(y, limit)) / noise
        return -norm.logcdf(z[cut]).sum() - np.sum(norm.logpdf(z[~cut]) - np.log(noise))

    limits = [(None, None), (0.5, 0.99), (None, None), (None, None), (0.01, None)]
    best = minimize(cost, [2, POLE, 0, 0, 0.5], bounds=limits).x[0]
    bounded = cleaned([raf.TimeData(u, np.minimum(y, limit))], first_order)[0].dc_gain()
    gaps = first_order([raf.TimeData(u, np.where(cut, np.nan, y))]).model.dc_gain()
    assert bounded == pytest.approx(best, rel=0.03) and gaps < 0.85 * best


@pytest.mark.parametrize(
    ("noise", "step"), [(0, 0), (0, 0.2), (0.01, 0.25), (0.05, 0.05), (0.05, 0)]
)
def test_clean_records_take_one_fit_and_stay_as_they_are(noise, step):
    rng, t = np.random.default_rng(2), np.arange(500)
    inputs = [
        1.0 * (t >= 100),
        np.repeat(rng.choice([0.0, 9999.0], 10), 50) / 9999,
        np.repeat(rng.normal(size=100), 5),
        5.0 * np.isin(t, [30, 150, 151, 400]),
        put(np.repeat(rng.choice([3.0, 4.0], 25), 20), np.s_[200:230], 0),
        np.clip(lag(rng.normal(size=500)), -0.3, 0.3),
        rng.normal(size=500) * (t < 250),
    ]
    gain = raf.ModalModel([], np.zeros((0, 1, 1)), direct=[[2.0]], delay=7)
    integrator = raf.ModalModel([1.0], [[[0.05]]], direct=[[-0.05]])
    for u in inputs:
        for model in (MODEL, gain, integrator):
            exact = model.simulate(u).reshape(-1, 1)
            y = exact + noise * rng.normal(size=(500, 1))
            data, fits = raf.TimeData(u, np.round(y / step) * step if step else y), []

            def fit(records, model=model, exact=exact, fits=fits):
                fits.append(records)
                return Attempt(None, model, [records[0].y - exact])

            assert cleaned([data], fit)[1:] == ([data], []) == screened([data]) and len(fits) == 1


def fitted(identify, data, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = identify(data, **options)
    return fit, [str(w.message) for w in caught if w.category is raf.DataWarning]


def test_a_process_fit_names_faults_in_several_channels_and_experiments():
    first = raf.TimeData(put(U, [13], -9999)[:150], Y[:150], 0.5)
    second = raf.TimeData(U[150:], put(Y, [190], 32767)[150:], 0.5)
    fit, notes = fitted(raf.identify_process, [first, second], structure="P1")
    assert fit.model.step(60) == pytest.approx(STEP, abs=0.03) and fit.fit > 95
    assert len(notes) == 2 and "(40 of experiment 2)" in notes[1] and set(notes) <= set(fit.notes)


def test_keep_turns_the_screening_off():
    data = raf.TimeData(U, np.minimum(Y, 0.5))
    fit, notes = fitted(raf.identify_process, data, structure="P1", outliers="keep")
    assert not notes and fit.model.gain < 1.7


def test_a_resting_input_is_not_blamed_for_a_frozen_output():
    u, y = record(put(U, np.s_[90:200], 1.0))
    model, _, notes = cleaned([raf.TimeData(u, put(y, np.s_[95:200], y[94]))], first_order)
    assert [note[:12] for note in notes] == ["y1 is frozen"]
    assert model.step(60) == pytest.approx(STEP, abs=0.04)


def test_a_spike_is_not_the_late_answer_to_a_step():
    u, y = record(1.0 * (np.arange(150) >= 20))
    fit, notes = fitted(raf.identify, raf.TimeData(u, put(y, [100], 300)))
    assert fit.model.dc_gain() == pytest.approx(2, rel=0.03) and "1 of y1" in notes[0]


@pytest.mark.parametrize("rows", [np.s_[:25], np.s_[290:]], ids=["first", "last"])
def test_an_outage_at_either_end_is_not_taken_for_a_dead_time(rows):
    u, y = record(np.repeat(np.random.default_rng(5).uniform(-1, 1, 12), 25))
    fit, notes = fitted(raf.identify, raf.TimeData(u + 35, put(y + 80, rows, -99)))
    assert fit.model.step(60) == pytest.approx(STEP, abs=0.03)
    assert len(notes) == 1 and "y1 reads -99, a filler" in notes[0]


def test_a_burst_at_the_end_is_not_the_answer_to_the_first_move():
    u, y = record(np.repeat(np.random.default_rng(5).uniform(-1, 1, 12), 25))
    fit, notes = fitted(raf.identify, raf.TimeData(u, put(y, np.s_[294:], 120 + U[:60:10])))
    assert fit.model.step(60) == pytest.approx(STEP, abs=0.03) and "6 of y1" in notes[0]


@pytest.mark.parametrize("off", [np.s_[:40], np.s_[120:160], np.s_[260:]])
def test_an_output_that_stops_dead_with_its_input_is_no_outage(off):
    rng = np.random.default_rng(0)
    u = put(np.repeat(rng.choice([9.0, 10.0], 30), 10), off, 0)
    y = np.r_[u[:1].repeat(7), u[:-7]] * (2 + 0.003 * rng.normal(size=300))
    assert screened([raf.TimeData(u, y)])[1] == []


@pytest.mark.parametrize("rows", [np.s_[100:104], [100]])
def test_a_lost_input_does_not_leave_a_step_to_the_initial_state(rows):
    u, y = record(1.0 * (np.arange(150) >= 30))
    fit, notes = fitted(raf.identify, raf.TimeData(put(u + 30, rows, 0), y + 21))
    assert fit.model.step(60) == pytest.approx(STEP, abs=0.06)
    assert len(notes) == 1 and "u1" in notes[0]


def test_spikes_that_an_initial_state_could_follow_leave_one_pole():
    u, y = record(np.r_[0.03 * np.arange(90), np.zeros(30), np.full(30, 3.0)])
    fit, notes = fitted(raf.identify, raf.TimeData(u, put(y, [2, 5, 9], [40, 38, 41])))
    assert len(fit.model.poles) == 1 and "3 of y1" in notes[0]
    assert fit.model.step(60) == pytest.approx(STEP, abs=0.03)


def test_a_slow_sensor_in_step_with_the_input_gives_no_alias():
    b, a = [0, 0.24, 0.16], [1, -1.5, 0.7]
    y = lfilter(b, a, U) + Y - lag(U)
    fit, _ = fitted(raf.identify, raf.TimeData(U, np.repeat(y[::5], 5)))
    assert fit.model.step(40) == pytest.approx(lfilter(b, a, np.ones(40)), abs=0.1)


def test_a_sensor_that_freezes_under_feedback():
    rng = np.random.default_rng(0)
    r, u, y, x = np.repeat(rng.normal(size=20), 10), np.zeros(200), np.zeros(200), 0.0
    for k in range(200):
        y[k] = y[k - 1] if 70 <= k < 110 else x + 0.02 * rng.normal()
        u[k] = r[k] - y[k]
        x = POLE * x + 0.2 * u[k]
    fit, notes = fitted(raf.identify, raf.TimeData(u, put(y, [150], -9999)), controller=1.0)
    assert fit.model.step(60) == pytest.approx(STEP, abs=0.06) and len(notes) == 2


def test_a_refusal_names_the_samples_that_were_left_out():
    with pytest.raises(raf.DataError, match=r"reads -9999.*Too few samples"):
        raf.identify(raf.TimeData(U, put(Y, np.s_[5:], -9999)))


@pytest.mark.parametrize("fault", ["marker", "far zero", "clipped", "frozen", "slow", "input zero"])
def test_evident_faults_need_no_fit(fault):
    (data,), notes = screened([raf.TimeData(*FAULTS[fault][:2])])
    assert len(notes) == 1 and np.ptp(data.u) == 2
    assert np.nanstd(data.y[:, 0] - Y) < 1e-12 and np.isfinite(data.y).sum() >= 75
