"""Fits under feedback, on loops that python-control simulates, and the warning of feedback."""

import warnings

import control
import numpy as np
import pytest
from scipy.signal import butter, chirp, lfilter, max_len_seq

import raftoolbox as raf
from raftoolbox.estimation.feedback.detection import feedback_notes
from tests.plants import coloured, impulse_error, markov, respond, shared_file

PLANT = control.ss(control.tf([0.2, 0.1], [1, -1.5, 0.75], 1))
PI = control.ss(control.tf([0.3, -0.25], [1, -1], 1))


def loop(seed, n=600, noise=0.4, hold=1, plant=PLANT, controller=PI, dt=1.0):
    """A record of ``u = K (r - y)`` under coloured output noise, and its set point."""
    rng, ny = np.random.default_rng(seed), plant.noutputs
    r = np.repeat(rng.normal(size=(n // hold, ny)), hold, axis=0)
    v = noise * np.column_stack([coloured(rng, n, 0.9) for _ in range(ny)])
    u = respond(control.feedback(controller, plant), r - v)
    return raf.TimeData(u, respond(plant, u) + v, dt), r


def test_the_bias_of_the_plain_fit_is_gone():
    truth, errors = markov(PLANT, 40), {"plain": [], "reference": []}
    for seed in range(4):
        data, r = loop(seed, n=1500, noise=0.5)
        with pytest.warns(raf.FeedbackWarning, match="reference= or controller="):
            errors["plain"].append(markov(raf.identify(data).model, 40) - truth)
        errors["reference"].append(markov(raf.identify(data, reference=r).model, 40) - truth)
    bias = {k: np.linalg.norm(np.mean(e, 0)) / np.linalg.norm(truth) for k, e in errors.items()}
    assert bias["plain"] > 0.3
    assert bias["reference"] < 0.08


def test_an_integrating_controller_serves_for_the_reference_at_an_operating_point():
    data, _ = loop(1, n=1700, noise=0.3)
    running = raf.TimeData(40 + 1e3 * data.u[200:], 5 + data.y[200:] / 50, dt=0.1)
    controller = control.ss(PI.A, PI.B * 50, PI.C * 1e3, PI.D * 5e4, 0.1)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        fit = raf.identify(running, controller=controller)
    assert impulse_error(fit.model, PLANT / 5e4) < 0.15
    # The scores are those of the record as measured.
    assert fit.fit == pytest.approx(raf.compare(fit, running).fit, abs=1.5)


def test_priors_several_experiments_and_draws():
    records, references = zip(*(loop(seed, n=400, noise=0.2) for seed in (2, 3)), strict=True)
    priors = [raf.DCGain(value=1.2)]
    fit = raf.identify(list(records), reference=list(references), priors=priors, draws=20)
    assert impulse_error(fit.model, PLANT) < 0.15
    assert [m.dc_gain() for m in (fit.model, *fit.draws)] == pytest.approx([1.2] * 21)


@pytest.mark.parametrize("known", ["reference", "controller"])
def test_two_inputs_of_which_one_is_not_under_feedback(known):
    plant = control.ss(np.diag([0.8, 0.5]), np.eye(2), [[0.4, -0.7]], 0, 1)
    rng, gain = np.random.default_rng(4), np.array([[1.5], [0.0]])
    r, v = rng.normal(size=(800, 2)), 0.5 * coloured(rng, 800, 0.6)[:, None]
    u = respond(
        control.feedback(control.ss([], [], [], np.eye(2), 1), gain * plant), r - v @ gain.T
    )
    data = raf.TimeData(u, respond(plant, u) + v)
    fit = raf.identify(data, **{known: {"reference": r, "controller": gain}[known]})
    # The yardstick is an open-loop fit with the same noise, and the input that r alone makes.
    u = respond(control.feedback(control.ss([], [], [], np.eye(2), 1), gain * plant), r)
    ideal = raf.identify(raf.TimeData(u, respond(plant, u) + v))
    assert impulse_error(fit.model, plant) < min(2 * impulse_error(ideal.model, plant), 0.2)


def test_a_saturating_controller_with_its_reference():
    errors, n = [], 800
    for rng in map(np.random.default_rng, range(3)):
        r, v = rng.normal(size=n), 0.4 * coloured(rng, n, 0.9)
        u, y, x = np.zeros(n), np.zeros(n), np.zeros(2)
        for t in range(n):
            y[t] = PLANT.C[0] @ x + v[t]
            u[t] = np.clip(0.6 * (r[t] - y[t]), -0.6, 0.6)
            x = PLANT.A @ x + PLANT.B[:, 0] * u[t]
        errors.append(impulse_error(raf.identify(raf.TimeData(u, y), reference=r).model, PLANT))
    assert np.median(errors) < 0.15


def test_what_cannot_be_used_is_refused():
    data, r = loop(0, n=300)
    rng = np.random.default_rng(9)
    v = coloured(rng, 300, 0.9)
    u = respond(control.feedback(PI, PLANT), -v)
    unexcited = raf.TimeData(u, respond(PLANT, u)[:, 0] + v)
    gaps = raf.TimeData(data.u, np.where(np.arange(300) == 9, np.nan, data.y[:, 0]))
    for record, options, message in [
        (data, {"reference": r, "controller": PI}, "either"),
        (data, {"reference": r[:-1]}, "same instants"),
        (data, {"reference": np.ones(300)}, "vary the set point"),
        (data, {"reference": rng.normal(size=300)}, "next to nothing"),
        ([data, data], {"reference": r}, "list of 2"),
        (data, {"controller": control.tf(1, [1, 1])}, "tustin"),
        (data, {"controller": np.eye(2)}, "must take the plant's 1 output"),
        (data, {"controller": "PID"}, "controller"),
        (data, {"reference": r, "priors": [raf.ErrorBound(1)]}, "as measured"),
        (unexcited, {"controller": PI}, "nothing excites"),
        (gaps, {"controller": PI}, "gaps"),
        (raf.ImpulseData(markov(PLANT, 50)), {"controller": PI}, "time records"),
    ]:
        with pytest.raises(raf.RAFError, match=message):
            raf.identify(record, **options)


def test_feedback_is_seen_between_steps_of_the_set_point():
    with pytest.warns(raf.FeedbackWarning):
        fit = raf.identify(loop(0, n=1200, hold=20, noise=0.2)[0])
    assert any("feedback" in note for note in fit.notes)


def plain_notes(model, data):
    """The warning's text for a model that is taken as given."""
    ny, nu = model.shape
    zeros = np.zeros((1, ny)), np.zeros((1, nu)), np.zeros((1, len(model.poles), ny))
    return feedback_notes(raf.Fit(model, np.zeros(ny), *zeros, np.ones(ny), np.ones(1)), [data])


@pytest.mark.parametrize("distortion", [lambda y: y, np.tanh], ids=["linear", "saturated"])
def test_open_loop_records_give_no_warning_even_with_a_wrong_model(distortion):
    rng, wrong = np.random.default_rng(0), raf.ModalModel([0.6], [0.4], delay=1)
    for n in (60, 300, 2000) * 4:
        t = np.arange(n)
        inputs = [
            rng.normal(size=n),
            np.repeat(rng.choice([-1.0, 1.0], n // 10), 10),
            lfilter(*butter(6, 0.1), rng.normal(size=n)),
            chirp(t, 0, n, 0.2),
            np.resize(np.repeat(max_len_seq(6)[0] - 0.5, 2), n),
            np.sign(np.sin(t / 8 + 0.1)),
            1.0 * (t > n // 4),
        ]
        for u in inputs:
            y = distortion(respond(PLANT, u)[:, 0])
            noise = 10 ** rng.uniform(-2, 0) * coloured(rng, n, rng.uniform(0, 0.99))
            assert not plain_notes(wrong, raf.TimeData(u, y + noise))


@pytest.mark.filterwarnings("ignore::raftoolbox.RAFWarning")
@pytest.mark.parametrize(
    ("name", "inputs", "outputs"),
    [("dryer", [0], [1]), ("heating_system", [1], [2]), ("CD_player_arm", [0, 1], [2, 3])],
)
def test_measured_records_give_no_warning(name, inputs, outputs):
    table = np.loadtxt(shared_file(f"daisy/{name}.dat"))[:1000]
    fit = raf.identify(raf.TimeData(table[:, inputs], table[:, outputs]), order=6)
    assert not any("feedback" in note for note in fit.notes)
