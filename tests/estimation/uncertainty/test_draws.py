"""Draws and what is made of them, against the Cramer-Rao bound and python-control."""

import warnings
from dataclasses import replace

import control
import numpy as np
import pytest
from scipy.signal import butter, lfilter

import raftoolbox as raf
from benchmarks import coverage
from benchmarks.families import resonant
from tests.plants import lags, markov, record

PLANT = control.tf([0.2, 0.1], [1, -1.5, 0.75], 0.1)
OMEGA = np.linspace(0, np.pi, 2001)


@pytest.fixture(scope="module")
def data():
    return record(PLANT, np.random.default_rng(0), noise=0.1)


@pytest.fixture(scope="module")
def fit(data):
    return raf.identify(data, draws=200)


def cramer_rao(plant, data, noise, n):
    """The least deviation of each Markov parameter, for an estimator that knows the order."""
    b, a = plant.num_array[0, 0], plant.den_array[0, 0]
    b, order = np.pad(b, (len(a) - len(b), 0)), len(a) - 1

    def slopes(u):
        parts = lfilter([1], a, u), -lfilter(b, np.convolve(a, a), u)
        return np.array([np.pad(x, (k + 1, 0))[: len(u)] for x in parts for k in range(order)]).T

    root = np.linalg.qr(slopes(data.u[:, 0]), "r")
    return noise * np.linalg.norm(np.linalg.solve(root.T, slopes(np.eye(n)[0]).T), axis=0)


@pytest.mark.parametrize(("plant", "noise"), [(PLANT, 0.1), (lags(0.9, 0.8, 0.5), 1e-3)])
def test_the_width_is_near_the_cramer_rao_bound(plant, noise):
    data = record(plant, np.random.default_rng(1), noise=noise)
    band = raf.Uncertainty(raf.identify(data, delay=0, draws=100), level=0.8).impulse(25)
    least = 2 * 1.2816 * cramer_rao(plant, data, noise * data.y.std(), 25)
    ratio = (band.upper - band.lower)[1:] / least[1:]
    assert 0.85 < np.median(ratio) < 1.35 and ratio.min() > 0.6


def test_draws_leave_the_model_alone_and_repeat(data, fit):
    plain, again = raf.identify(data), raf.identify(data, draws=3)
    assert not plain.draws and len(fit.draws) == 200
    assert np.array_equal(plain.model.residues, fit.model.residues)
    assert np.array_equal(again.draws[2].residues, fit.draws[2].residues)


def test_coverage_on_resonant_plants():
    cases = [resonant(np.random.default_rng([3, k])) for k in range(5)]
    shares = [coverage.covered(raf.identify(data, draws=40), h) for data, h in cases]
    assert np.all(abs(np.mean(shares, axis=0)[[0, 2, 3, 4]] - 0.9) < 0.08)


def test_bands_widen_where_the_input_is_silent(fit):
    rng = np.random.default_rng(2)
    quiet = record(PLANT, rng, noise=0.1, u=lfilter(*butter(8, 0.08), rng.normal(size=400)))
    with pytest.warns(raf.ExcitationWarning):
        narrow = raf.identify(quiet, draws=60)
    ratio = np.divide(*(raf.Uncertainty(f).bode([1.0, 10.0]).radius for f in (narrow, fit)))
    assert ratio[0] < 2 and ratio[1] > 10


def test_every_draw_meets_the_priors():
    plant = lags(0.8, 0.6)
    priors = [raf.MonotoneStep(), raf.DCGain(value=1)]
    data = record(plant, np.random.default_rng(3), n=150, noise=0.4)
    fit = raf.identify(data, priors=priors, draws=20)
    responses = np.array([markov(draw, 1500)[:, 0, 0] for draw in fit.draws])
    assert responses.min() > -1e-7
    assert [draw.to_ss().dcgain() for draw in fit.draws] == pytest.approx([1] * 20)
    assert np.ptp(responses[:, 4]) > 0.005
    assert min(raf.compare(draw, data).fit[0] for draw in fit.draws) > fit.fit[0] - 5


def test_draws_meet_a_gain_bound_and_a_region(data):
    peak, region = control.linfnorm(PLANT)[0], raf.Disk(0.9)
    fit = raf.identify(data, priors=[raf.HinfBound(0.995 * peak)], region=region, draws=10)
    assert max(control.linfnorm(draw.to_ss())[0] for draw in fit.draws) <= 0.995 * peak * (1 + 1e-7)
    assert all(region.contains(draw.poles).all() for draw in fit.draws)


def test_bode_limits_and_poles(fit):
    uncertainty, true = raf.Uncertainty(fit, level=0.98), np.log(PLANT.poles()[0]) / 0.1
    bode, cloud = uncertainty.bode(), uncertainty.poles()
    gains = abs(np.array([draw.to_ss()(np.exp(0.1j * bode.omega[:50])) for draw in fit.draws]))
    inside = (bode.magnitude_lower[:50] <= gains) & (gains <= bode.magnitude_upper[:50])
    assert inside.mean() == pytest.approx(0.98, abs=0.005)
    assert np.all(((bode.phase_lower < bode.phase) & (bode.phase < bode.phase_upper))[:-1])
    assert bode.omega[-1] == pytest.approx(np.pi / 0.1)
    assert cloud.presence == pytest.approx([1], abs=0.02)
    assert cloud.frequency[0, 0] < abs(true) < cloud.frequency[0, 2] < 1.05 * abs(true)
    assert cloud.damping[0, 0] < -true.real / abs(true) < cloud.damping[0, 2]
    assert np.bincount(cloud.draw, cloud.share) == pytest.approx(1)
    low, high = uncertainty.dc_gain()
    assert low < PLANT.dcgain() < high < low + 0.1


def test_a_response_that_may_be_zero_has_no_phase(fit):
    rng, model = np.random.default_rng(0), raf.ModalModel([0.5], [0.01], dt=0.1)
    draws = tuple(raf.ModalModel([0.5], [c], d, dt=0.1) for c, d in rng.normal(size=(50, 2)))
    bode = raf.Uncertainty(replace(fit, model=model, draws=draws)).bode([0.0, 5.0])
    assert not bode.magnitude_lower.any()
    assert bode.phase_upper - bode.phase_lower == pytest.approx([2 * np.pi] * 2)


@pytest.mark.parametrize(
    ("kind", "order"), [("additive", 4), ("multiplicative", 3), ("additive", 0)]
)
def test_the_weight_covers_its_share_of_the_draws_and_no_more(fit, kind, order):
    weight = raf.Uncertainty(fit).weight(kind=kind, order=order)
    assert weight.nstates <= order and weight.dt == 0.1
    assert np.all(abs(np.append(weight.poles(), weight.zeros())) < 1)
    z = np.exp(1j * OMEGA)
    nominal = fit.model.frequency_response(OMEGA / 0.1)
    errors = np.array([draw.frequency_response(OMEGA / 0.1) - nominal for draw in fit.draws])
    ratios = abs(errors / weight(z) / (1 if kind == "additive" else nominal))
    assert 0.9 <= np.mean(ratios.max(axis=1) <= 1) <= 0.93
    assert not order or np.median(np.quantile(ratios, 0.9, axis=0)) > 0.5


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize("kind", ["additive", "multiplicative"])
def test_mixsyn_takes_the_weight_of_a_mimo_fit(kind):
    rng = np.random.default_rng(1)
    plant = control.ss([[0.8, 0.3], [-0.3, 0.8]], 0.2 * np.eye(2), np.eye(2), 0.5 * np.eye(2), 1)
    fit = raf.identify(record(plant, rng, n=300), draws=30)
    uncertainty = raf.Uncertainty(fit)
    assert uncertainty.step(3).lower.shape == uncertainty.bode([1, 2, 3]).radius.shape == (3, 2, 2)
    weight = uncertainty.weight(kind=kind, order=2, continuous=True)
    tracking = control.append(*[control.ss(control.tf([0.1, 0.01], [1, 0.01]))] * 2)
    roles = (
        {"w2": weight}
        if kind == "additive"
        else {"w2": control.ss([], [], [], 0.1 * np.eye(2)), "w3": weight}
    )
    g = fit.model.to_ss(continuous=True, method="tustin")
    k, weighted, _ = control.mixsyn(g, w1=tracking, **roles)
    gamma = control.linfnorm(weighted)[0]  # the one that mixsyn reports can be too low
    proof = raf.certify_small_gain(fit, weight, k.sample(1, "tustin"), kind=kind)
    assert gamma < 1 and proof.status == "proved" and proof.margin > 0.99 / gamma
    assert abs(control.feedback(plant, k.sample(1, "tustin")).poles()).max() < 1


def test_draws_survive_a_file(fit, tmp_path):
    fit = replace(fit, draws=fit.draws[:20])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        raf.save_mat(tmp_path / "fit.mat", fit)
        loaded = raf.load_mat(tmp_path / "fit.mat")
    assert np.array_equal(*(raf.Uncertainty(f).step(30).upper for f in (fit, loaded)))


def test_data_without_noise_have_no_spread():
    fit = raf.identify(raf.ImpulseData(markov(PLANT, 80)), draws=20)
    band = raf.Uncertainty(fit).impulse(80)
    assert band.lower == pytest.approx(markov(PLANT, 80)[:, 0, 0], abs=1e-7)
    with pytest.raises(raf.DataError, match="without noise"):
        raf.Uncertainty(fit).weight()


def test_bad_arguments(data, fit):
    response = raf.FrequencyData(OMEGA[1::50], PLANT(np.exp(1j * OMEGA[1::50])), dt=1)
    for call, message in [
        (lambda: raf.Uncertainty(replace(fit, draws=())), r"identify\(data, draws=200\)"),
        (lambda: raf.Uncertainty(fit.model), "A Fit is needed"),
        (lambda: raf.Uncertainty(fit, level=90), "below 1"),
        (lambda: raf.Uncertainty(fit, level=0.999), "1999 draws"),
        (lambda: raf.Uncertainty(fit).bode([40.0]), "pi / dt"),
        (lambda: raf.Uncertainty(fit).step(0), "at least 1"),
        (lambda: raf.Uncertainty(fit).weight(kind="relative"), "additive"),
        (lambda: raf.identify(data, draws=-1), "at least 0"),
        (lambda: raf.identify(response, draws=20), "time and impulse records"),
    ]:
        with pytest.raises(raf.OptionError, match=message):
            call()
