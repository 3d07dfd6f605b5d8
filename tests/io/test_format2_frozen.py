"""Files of format 2 load for ever. Those in format2/ are never written again."""

from pathlib import Path
from statistics import NormalDist

import numpy as np
import pytest

import raftoolbox as raf

pytestmark = pytest.mark.filterwarnings("error::raftoolbox.DataWarning")
FOLDER = Path(__file__).with_name("format2")


def test_a_model_with_dead_times_and_integrators():
    model = raf.load_mat(FOLDER / "fit.mat").model
    assert (model.poles.tolist(), model.dt, model.delay) == ([1, 0.5], 0.25, 1)
    assert (model.dead_times.tolist(), model.integrators) == ([[0.375, 0.75]], 2)
    assert (model.input_names, model.output_names) == (("valve", "pump"), ("h (m)",))
    markov = np.array([[0, 0, 0, 1, 0.75, 0.625], [0, 0, 0, 1, 1.25, 1]]).T
    np.testing.assert_allclose(model.impulse(6)[:, 0], markov, atol=1e-15)
    system = raf.load_mat(FOLDER / "fit.mat", variable="sys")
    np.testing.assert_allclose(system(np.exp(0.25j))[0], model.frequency_response([1.0])[0, 0])


def test_the_rest_of_its_fit():
    fit = raf.load_mat(FOLDER / "fit.mat")
    expected = {
        "fit": [91.5],
        "offsets": [[20]],
        "input_levels": [[50, 0.5]],
        "transients": [[[0.125], [0.25]]],
        "drifts": [[[0.5]]],
        "noise_std": [0.0625],
        "noise_filter": [1, -0.5],
    }
    assert {name: getattr(fit, name).tolist() for name in expected} == expected
    (draw,), (check,), (certificate,) = fit.draws, fit.checks, fit.certificates
    assert draw.double_residue.tolist() == [[0, 0.375]]
    assert draw.extra_delays.tolist() == [[0.125, 0.5]]
    assert (check.settings["r"], fit.seed, fit.notes) == (1, 7, ("A note.",))
    assert (certificate.status, certificate.pole, certificate.verify()) == ("refuted", 1, True)
    assert "91.5%" in fit.summary()


def test_a_proof_with_continuous_dead_times():
    proof = raf.load_mat(FOLDER / "certificate.mat")
    assert (proof.status, proof.method, proof.level, proof.verify()) == (
        "proved",
        "intervals",
        8,
        True,
    )
    expected = (
        np.array([[1, 2], [3, -4]]) * np.exp(-1j * np.array([[0.5, 0], [0.25, 2]])) / (1 + 1j)
    )
    np.testing.assert_allclose(proof.given["model"].frequency_response([1.0])[0], expected)


def test_a_process_fit_and_its_limits():
    fit = raf.load_mat(FOLDER / "process.mat")
    heater, fan = fit.model["T (°C)", "heater"], fit.model[0, "fan"]
    assert heater == raf.ProcessChannel(2, (8, 2, 2), 1.25, lead=-1, damping=0.5)
    assert (fan, fit.model.dt) == (raf.ProcessChannel(0.125, 4, 3, integrating=True), 0.5)
    limits = fit.limits(2 * NormalDist().cdf(2) - 1)
    first = limits[0, 0]
    np.testing.assert_allclose(
        [first.gain, *first.lags, first.dead_time, first.lead, first.damping],
        [(1.5, 2.5), (6, 10), (1.5, 2.5), (1.5, 2.5), (1, 1.5), (-1.5, -0.5), (0.375, 0.625)],
    )
    assert limits[0, 1].dead_time == (3, 3)
    figures = fit.fit, fit.offsets, fit.input_levels, fit.trends, fit.noise_std
    assert [x.tolist() for x in figures] == [[93.25], [[21]], [[30, 40]], [[0.125]], [0.0625]]
    assert raf.load_mat(FOLDER / "process.mat", "Td").tolist() == [[1.25, 3]]


def test_a_controller():
    pid = raf.load_mat(FOLDER / "pid.mat")
    assert (pid.kp, pid.ti, pid.td, pid.filter_time, pid.dt) == (-2, 5, 1.25, 0.25, 0.5)
    margins = pid.gain_margin, pid.lower_gain_margin, pid.phase_margin, pid.delay_margin
    assert (*margins, pid.max_sensitivity, pid.crossover) == (np.inf, 0.125, 60, 2, 1.5, 0.375)
    assert pid.channel == ("T (°C)", "heater")
    assert pid.to_tf()(1j) == pytest.approx(-2 * (1 + 1 / 5j + 1.25j / (0.25j + 1)))


def test_a_noise_model_and_a_verdict():
    fit = raf.load_mat(FOLDER / "judged.mat")
    reasons, advice = ("The gain is 5% sure.", "It drifts."), ("Record for longer.",)
    assert fit.verdict == raf.Verdict("poor", reasons, advice)
    h = np.diag([(2 - 0.7) / (2 - 1), (2 + 0.4) / (2 - 0.8)])
    np.testing.assert_allclose(fit.noise_model()(2), h, atol=1e-12)
    np.testing.assert_allclose(fit.innovation_covariance(), [[1e-2, 1.2e-3], [1.2e-3, 4e-4]])
