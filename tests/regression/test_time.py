"""The statistics of a fit to records, against their textbook forms."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

import raftoolbox as raf
from benchmarks.families import FAMILIES
from raftoolbox.fitting import algorithm
from raftoolbox.fitting.structure_search import choose_structure
from raftoolbox.regression.time.averaging import average
from raftoolbox.regression.time.criteria import laplace_fit
from raftoolbox.regression.time.evidence import drift_costs
from raftoolbox.regression.time.noise import fit_noise
from tests.plants import coloured, impulse_error, paired, respond
from tests.problems import measure, on_poles, problem_of

PLANT = paired([0.9 * np.exp(0.5j), 0.6], [1 + 1j, 2], direct=1.0)


@pytest.fixture(scope="module")
def fitted():
    problem = problem_of(measure("record", PLANT, noise=0.2))
    start, criterion = on_poles(problem, [0.9 * np.exp(0.5j), 0.6])
    return problem, criterion.settled(start)


def test_the_evidence_is_the_gaussian_marginal_likelihood(fitted):
    problem, solution = fitted
    u, y = (signal[:, 0] / signal.std() for signal in (problem.channels.u, problem.channels.y))
    atoms = [lfilter([0, 1], [1, -p], u) * np.sqrt(1 - abs(p) ** 2) for p in solution.poles]
    design = np.column_stack([u, *np.real(atoms), *np.imag(atoms)])
    covariance = np.eye(len(y)) + design @ design.T / solution.hyper.inputs
    expected = (
        len(y) * np.log(y @ np.linalg.solve(covariance, y)) + np.linalg.slogdet(covariance)[1]
    )
    assert solution.evidence == pytest.approx(-expected / 2, abs=1e-5)


def test_the_precision_is_that_of_most_evidence(fitted):
    _, solution = fitted
    for factor in 0.7, 1.4:
        other = replace(solution, hyper=solution.hyper.times(factor)).at(solution.poles)
        assert other.evidence < solution.evidence


def test_draws_scatter_as_the_posterior_does(fitted):
    _, solution = fitted
    rng = np.random.default_rng(0)
    rises = [
        solution.holding(solution.draw(rng).T.ravel()).cost - solution.cost for _ in range(400)
    ]
    assert np.mean(rises) == pytest.approx(len(solution.values) / 2, rel=0.12)


def test_laplace_agrees_with_integrating_the_pole_out():
    problem = problem_of(measure("record", paired([0.6], [2], direct=1.0), noise=0.2))
    start, criterion = on_poles(problem, [0.6])
    best, lengths = criterion.settled(start), np.linspace(0.55, 0.85, 121)
    odds = [np.exp(best.at(np.tanh([x]) + 0j).evidence - best.evidence) for x in lengths]
    chance = np.trapezoid(odds, lengths) * problem.admissible.density(best.poles)[0]
    # Three modes are expected, at odds of 0.6 each, and a feedthrough costs 5.
    expected = best.evidence + np.log(0.6 * 3 * chance) - 5
    assert laplace_fit(best, problem.admissible).score == pytest.approx(expected, abs=0.1)


def test_only_a_pole_that_could_be_a_drift_pays_for_it(fitted):
    poles = np.array([0.9, 0.999, 0.999 * np.exp(0.01j), 0.999 * np.exp(1j)])
    assert drift_costs(fitted[1].regression, poles).tolist() == [0, 10, 10, 0]


def test_the_noise_filter_whitens_colour_and_leaves_white_noise_alone():
    rng = np.random.default_rng(0)
    white = fit_noise([rng.normal(size=(2000, 1))])
    assert white.ar_order == 0 and white.effective_fraction == 1
    errors = coloured(rng, 2000, 0.8)[:, None]
    noise = fit_noise([errors])
    assert noise.filter == pytest.approx([1, -0.8], abs=0.02) and noise.effective_fraction == 1
    whitened = noise.whiten(errors)
    assert whitened[1:] == pytest.approx(lfilter(noise.filter, 1, errors, axis=0)[1:])
    assert abs(whitened[0] / errors[0]) == pytest.approx(np.sqrt(1 - 0.8**2), rel=0.05)


def test_errors_that_come_in_bursts_are_partly_whitened_and_count_less():
    bursts = np.random.default_rng(0).normal(size=2000) * np.where(np.arange(2000) % 200 < 50, 5, 1)
    noise = fit_noise([lfilter([1], [1, -0.8], bursts)[:, None]])
    assert noise.misfit and noise.effective_fraction <= 0.6
    assert noise.filter[:2] == pytest.approx([1, -0.8 * 0.96], abs=0.05)


def test_errors_that_outputs_share_count_once():
    errors = np.random.default_rng(0).normal(size=(2000, 1)) * np.ones(3)
    assert fit_noise([errors]).effective_fraction == pytest.approx(1 / 3, rel=0.1)


def test_coloured_noise_is_not_taken_for_modes():
    rng = np.random.default_rng(1)
    u = rng.normal(size=600)
    y = respond(PLANT, u)[:, 0]
    fit = raf.identify(raf.TimeData(u, y + 0.4 * y.std() * coloured(rng, 600, 0.95)))
    assert len(fit.model.poles) == 3 and len(fit.noise_filter) > 1
    assert impulse_error(fit.model, PLANT) < 0.06


def test_the_average_has_the_mean_and_the_spread_of_the_posterior(fitted):
    """Where the poles are certain, the chain adds only a little to the residues' own spread."""
    problem, mode = fitted
    (poles, mean), spread = average(laplace_fit(mode, problem.admissible), problem.admissible, 400)
    model, rng = mode.subject().model, np.random.default_rng(0)
    assert impulse_error(mode.regression.basis(poles).model(mean), model) < 0.01
    draws = [mode.holding(mode.draw(rng).ravel()).subject().model for _ in range(100)]
    errors = [np.sum((own.impulse(100) - model.impulse(100)) ** 2) for own in draws]
    assert 1.2 < spread * problem.data.gain_scale**2 / np.mean(errors) < 3


def test_the_model_follows_the_blend_where_the_input_is_silent():
    data, _ = FAMILIES["narrowband"](np.random.default_rng(0))
    estimate = algorithm.fit(problem_of(data))
    target = estimate.full.regression
    mean = target.basis(target._poles).model(target._coefficients)
    small, mode = (
        impulse_error(own.subject().model, mean) for own in (estimate.full, estimate.mode)
    )
    assert len(target._poles) > 20 and small < 0.5 * mode


@pytest.mark.parametrize("seed", range(4))
def test_a_large_first_sample_of_an_impulse_response_is_not_taken_for_noise(seed):
    residues = [[[0.1 - 0.4j, -0.5 - 0.3j]], [[0.3, 1.0]]]
    plant = paired([0.63 + 0.53j, 0.66], residues, direct=[[0.5, 0.3]])
    fit = raf.identify(raf.ImpulseData(plant.impulse(80)), seed=seed)
    assert impulse_error(fit.model, plant) < 1e-8


def test_a_pole_that_could_be_a_drift_lowers_the_score(fitted, monkeypatch):
    problem, solution = fitted
    slow = solution.at(np.append(solution.poles, 0.999), slopes=True)
    score = laplace_fit(slow, problem.admissible).score
    monkeypatch.setattr("raftoolbox.regression.time.evidence._DRIFT_COST", 0.0)
    assert laplace_fit(slow, problem.admissible).score == pytest.approx(score + 10)


def test_structures_are_compared_on_the_same_samples(monkeypatch):
    """An unknown initial state hides as many samples as the delay is long."""
    problem = problem_of(measure("record", PLANT), delay=None, initial_state=True)
    start, criterion = problem.start()
    compared, gain = [], type(criterion).gain

    def spy(self, trial, incumbent):
        compared.append((trial.structure.skip, incumbent.structure.skip))
        return gain(self, trial, incumbent)

    monkeypatch.setattr(type(criterion), "gain", spy)
    choose_structure(criterion.settled(start), criterion, problem)
    assert set(compared) == {(0, 0), (1, 1)}


def test_spikes_are_left_out():
    data = measure("record", PLANT)
    y = data.y.copy()
    y[[50, 120, 200]] += 5 * y.std()
    with pytest.warns(raf.DataWarning, match="3 of y1"):
        fit = raf.identify(raf.TimeData(data.u, y))
    assert impulse_error(fit.model, PLANT) < 0.01
