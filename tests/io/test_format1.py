"""A file of format 1 loads for ever. format1.mat is never written again."""

from pathlib import Path

import numpy as np
import pytest

import raftoolbox as raf

pytestmark = pytest.mark.filterwarnings("error::raftoolbox.DataWarning")
FILE = Path(__file__).with_name("format1.mat")


def test_the_model():
    model = raf.load_mat(FILE).model
    assert model.poles.tolist() == [0.5, 0.5 + 0.25j, 0.5 - 0.25j]
    assert model.residues[:, 0, 0].tolist() == [1, 0.25 - 0.125j, 0.25 + 0.125j]
    assert (model.dt, model.delay) == (0.25, 1)
    assert (model.input_names, model.output_names) == (("heater",), ("T (°C)",))
    np.testing.assert_allclose(model.impulse(3), [0, 3.5, 0.8125], atol=1e-15)
    assert raf.load_mat(FILE, variable="sys").dcgain() == pytest.approx(5)


def test_the_figures_of_the_fit():
    fit = raf.load_mat(FILE)
    expected = {
        "fit": [91.5],
        "validation_fit": [88.25],
        "offsets": [[20]],
        "input_levels": [[0.5]],
        "transients": [[[0.125], [0.5j], [-0.5j]]],
        "noise_std": [0.0625],
        "noise_filter": [1, -0.5],
        "atoms": [0.5, 0.5 + 0.25j, 0.875],
    }
    assert {name: getattr(fit, name).tolist() for name in expected} == expected
    assert (fit.seed, fit.notes) == (7, ("The offset was estimated.",))
    assert "91.5%" in fit.summary()


def test_the_checks_and_certificates():
    fit = raf.load_mat(FILE)
    bound, gain = fit.checks
    assert (bound.settings, bound.margin) == ({"kind": "HinfBound", "gamma": 8}, pytest.approx(3))
    assert (gain.name, gain.holds, gain.active, gain.cost) == ("DCGain(value=5)", True, True, 0.75)
    assert (gain.settings["value"].tolist(), gain.settings["max_abs"]) == ([[5]], None)
    verdicts = [(c.kind, c.status, c.verify()) for c in fit.certificates]
    assert verdicts == [("hinf", "proved", True), ("passive", "refuted", True)]
