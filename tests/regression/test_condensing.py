"""What stands for the plausible models: lags in series, the dense estimate, and their blend."""

from types import SimpleNamespace

import control
import numpy as np
import pytest
from scipy.signal import lfilter

import raftoolbox as raf
from benchmarks.accuracy import plants, system_fit
from benchmarks.families import FAMILIES, SECTOR, held_steps, impulse_fit, measured
from raftoolbox.baselines import krm
from raftoolbox.fitting.structure import InitialCondition, Structure
from raftoolbox.poles.geometry import disk_scale
from raftoolbox.regression.time.columns import TimeRegression
from raftoolbox.regression.time.evidence import Hyperparameters
from raftoolbox.regression.time.kernel import _contour, kernel_fit
from raftoolbox.regression.time.lags import Lags
from raftoolbox.regression.time.solution import solve
from tests.problems import problem_of


def sampled(numerator, denominator, delay=0):
    """The impulse response of a continuous plant behind a hold."""
    plant = control.tf(numerator, denominator).sample(1.0)
    b, a = plant.num[0][0], plant.den[0][0]
    return lfilter(np.append(np.zeros(len(a) - len(b) + delay), b), a, np.eye(1, 1000)[0])


def in_series(*lags):
    return np.poly(-1 / np.array(lags)) * np.prod(lags)


def stepped(h, seed):
    rng = np.random.default_rng(seed)
    return measured(rng, h, held_steps(rng, 300), 30)[0]


def solution_on(data, poles, structure=None):
    regression = TimeRegression(problem_of(data).data, structure or Structure())
    hyper = Hyperparameters(np.full(regression.inputs, 0.1), 0.1, 0.03)
    return solve(regression, hyper, np.array(poles, complex))


def lags_on(data, poles, structure=None):
    own = solution_on(data, poles, structure)
    parts = own.regression, own.hyper, own.poles, own.coefficients, own.squares, 0.0, []
    gains = np.ones(own.regression.data.gain_scale.shape)
    return Lags(*parts, gains=gains, noise=np.full(len(gains), 0.03)).at(own.poles)


@pytest.mark.parametrize("poles", [[0.95, 0.8, 0.5], [0.9 + 0.1j, 0.7]])
def test_the_evidence_of_lags_is_that_of_a_gaussian_numerator(poles):
    data = stepped(sampled([1], in_series(20, 5, 2)), 0)
    u, y = (signal[:, 0] / signal.std() for signal in (data.u, data.y))
    a = np.poly([*poles, *(p.conjugate() for p in poles if p.imag)])
    design = np.column_stack([lfilter(np.eye(4)[k] * a.sum(), a, u) for k in (1, 2, 3)])
    covariance = np.eye(len(y)) + design @ design.T * 0.6**2 / 0.03
    weights = np.linalg.solve(covariance, y)
    expected = -len(y) * np.log(y @ weights) / 2 - np.linalg.slogdet(covariance)[1] / 2
    lags = lags_on(data, poles)
    assert lags.evidence == pytest.approx(expected, abs=1e-3)
    assert lags.errors()[0][:, 0] == pytest.approx(weights, abs=1e-5)


def test_the_gradient_of_lags_holds_with_several_channels_and_a_free_state():
    rng = np.random.default_rng(0)
    u = rng.normal(size=(200, 2))
    y = lfilter([0, 0.05], np.poly([0.9, 0.6]), u, axis=0) @ [[1, 2], [-1, 0.5]]
    data = raf.TimeData(u[20:], y[20:] + 0.03 * rng.normal(size=(180, 2)))
    lags = lags_on(data, [0.8 + 0.1j, 0.4], Structure(initial=InitialCondition(free=True)))
    tangents = disk_scale(lags.poles)[:, None] * [[1, 1j], [1, 0]]
    steps = 1e-4 * np.repeat(np.eye(2), 2, axis=0) * tangents.reshape(-1, 1)
    slopes = [(lags.at(lags.poles + s).cost - lags.at(lags.poles - s).cost) / 2e-4 for s in steps]
    assert lags.hessian(tangents)[0] == pytest.approx(slopes, rel=1e-3)


@pytest.mark.parametrize("delay", [0, 25])
def test_lags_in_series_start_smoothly_under_a_held_input(delay):
    h = sampled([1], in_series(25, 12, 6), delay)
    models = [raf.identify(stepped(h, seed)).model for seed in range(2)]
    assert np.mean([impulse_fit(model.impulse(200), h) for model in models]) > 96
    assert max(abs(model.impulse(delay + 2)).max() for model in models) < 0.06 * h.max()
    assert max(len(model.poles) for model in models) <= 4


def test_a_damped_pair_and_a_zero_are_not_taken_for_real_lags():
    pair = raf.identify(stepped(sampled([1], [100, 12, 1]), 0)).model
    assert sorted(np.log(pair.poles), key=np.imag) == pytest.approx(
        [-0.06 - 0.08j, -0.06 + 0.08j], abs=0.005
    )
    h = sampled([-8, 1], in_series(20, 6))
    assert impulse_fit(raf.identify(stepped(h, 0)).model.impulse(200), h) > 92


@pytest.mark.parametrize("decay", [0.2, 0.02])
def test_the_contour_has_a_kernel_that_decays_and_does_not_ring(decay):
    poles, shares = _contour(decay)
    t = np.arange(int(4 / decay))
    modes = poles ** t[:, None] * np.sqrt(shares * disk_scale(poles))
    kernel = (modes @ modes.conj().T).real
    assert np.trace(kernel) == pytest.approx(1, abs=0.01)
    # The DC kernel of the same decay and corner.
    expected = np.exp(-decay * (t[:, None] + t + 3 * abs(t[:, None] - t)))
    assert abs(kernel / kernel[0, 0] - expected).max() < 0.08


def test_the_dense_estimate_keeps_to_the_region():
    data, _ = FAMILIES["narrowband"](np.random.default_rng(0))
    mode = solution_on(data, [0.9 * np.exp(0.4j)])
    poles = kernel_fit(mode, problem_of(data, region=SECTOR).admissible).solution.poles
    assert len(poles) > 2 and np.all((abs(poles) >= 0.85) & (np.angle(poles) <= 1))
    assert kernel_fit(mode, problem_of(data, region=raf.RealInterval(0.1, 0.9)).admissible) is None


@pytest.mark.filterwarnings("ignore::raftoolbox.ExcitationWarning")
def test_a_narrow_input_gives_as_good_a_response_as_a_kernel_estimate():
    """The average over sparse models alone scores 31, 0 and 37 on these plants."""
    cases = plants("narrowband", SimpleNamespace(seed=1, plants=24))
    for data, h in cases[3], cases[10], cases[23]:
        model = raf.identify(data).model
        assert impulse_fit(model.impulse(200), h) > system_fit(krm(data, lags=100), h) - 15
        assert len(model.poles) <= 6
