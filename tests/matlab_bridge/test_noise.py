"""The noise model and the verdict, in a saved file and through the bridge."""

import sys
from dataclasses import replace

import numpy as np
import pytest

import raftoolbox as raf
from tests.validation.test_prediction import KINDS, run

VERDICT = raf.Verdict("poor", ("The gain is 5% sure.", "It drifts."), ("Record for longer.",))
#: Stands in for `raf`: it writes down its flags, and answers with a prepared fit.
RECORDER = """#!{python}
import pathlib, shutil, sys
shutil.copy("prepared.mat", sys.argv[3].partition("=")[2])
pathlib.Path("flags.txt").write_text(" ".join(sys.argv[4:]))
"""


def judged(kind):
    fit = KINDS[kind]
    return replace(fit, verdict=VERDICT, validation_fit=np.full(fit.model.shape[0], 41.5))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("kind", "version", "format"),
    [("armax", "7", 1), ("static", "7.3", 1), ("dead times", "7.3", 2), ("equal lags", "7", 2)],
)
def test_a_saved_fit_keeps_its_noise_and_its_verdict(kind, version, format, tmp_path):
    fit, path = judged(kind), tmp_path / "fit.mat"
    raf.save_mat(path, fit, version=version)
    loaded, data = raf.load_mat(path), run(fit, 40)[0]
    assert (loaded.verdict, loaded.validation_fit[0]) == (VERDICT, 41.5)
    assert np.array_equal(loaded.predict(data, 2), fit.predict(data, 2))
    assert np.array_equal(loaded.innovation_covariance(), fit.innovation_covariance())
    assert raf.load_mat(path, "raf.format_version") == format


def test_octave_predicts_with_the_saved_matrices(octave, tmp_path):
    fit = judged("cart and pendulum")
    data, e = run(fit, 60)
    raf.save_mat(tmp_path / "fit.mat", fit)
    raf.save_mat(tmp_path / "data.mat", data)
    raf.save_mat(tmp_path / "bare.mat", fit.model)
    out = octave("""
        load('data.mat', 'u', 'y', 'Ts');
        [sys, info] = raf_load('fit.mat', 'Noise', true);
        m = info.innovations; R = m.NoiseVariance;
        predictor = ss(m.A - m.K * m.C, [m.B - m.K * m.D, m.K], m.C, [m.D, 0 * R], Ts);
        out.e = y - lsim(predictor, [u, y]); out.y = lsim(sys, [u, out.e]);
        out.R = R; out.names = sys.InputName;
        try, raf_load('bare.mat', 'Noise', true); catch e, out.refusal = e.message; end
    """)
    np.testing.assert_allclose(out["e"], e, atol=1e-9)
    np.testing.assert_allclose(out["y"], data.y, atol=1e-6)
    np.testing.assert_allclose(out["R"], fit.innovation_covariance())
    assert list(out["names"]) == ["u1", "e_y1", "e_y2"]
    assert "no innovations form" in out["refusal"]


@pytest.mark.skipif(sys.platform == "win32", reason="the stand-in is a script for POSIX")
def test_options_arrive_and_a_poor_verdict_is_a_warning(octave, tmp_path):
    (tmp_path / "raf").write_text(RECORDER.format(python=sys.executable))
    (tmp_path / "raf").chmod(0o755)
    raf.save_mat(tmp_path / "prepared.mat", judged("armax"))
    out = octave("""
        [~, info] = raf_identify([], 1:9, 0.5, 'Command', './raf', 'Step', -2, 'StepTime', 1, ...
            'Trend', true, 'Between', [-Inf Inf], 'Exclude', [1 2; 3 3.5], 'Outliers', 'keep');
        [out.warned, out.id] = lastwarn(); out.status = info.verdict.status;
        try, raf_identify(1:9, 1:9, 1, 'Step', 1); catch e, out.step = e.message; end
        try, raf_identify(1:9, 1:9, 1, 'Between', 1:3); catch e, out.between = e.message; end
    """)
    assert (tmp_path / "flags.txt").read_text() == (
        "--step=-2 --step-time=1 --trend=yes --between 0 Inf --exclude 1 2 --exclude 3 3.5 "
        "--outliers=keep --quiet"
    )
    assert (out["id"], out["status"]) == ("raf:verdict", "poor")
    for text in ("poor", *VERDICT.reasons, *VERDICT.advice, "41.5%"):
        assert text in out["warned"]
    assert "[] in place of U" in out["step"] and "two times" in out["between"]


def test_a_step_test_gives_the_verdict_and_the_score_of_the_summary(octave, tmp_path):
    y = 21 + 6 * (1 - 0.9 ** np.maximum(np.arange(140) - 20, 0))
    y += 0.03 * np.random.default_rng(0).normal(size=140)
    y[60:70], y[120:] = 24.0 + y[:10] - 21, 0.0
    raf.save_mat(tmp_path / "data.mat", raf.TimeData(0 * y, y))
    out = octave("""
        load('data.mat', 'y');
        [sys, info] = raf_identify([], y, 0.5, 'Step', 3, 'StepTime', 10, 'Trend', false, ...
            'Between', [0 60], 'Exclude', [30 35], 'Display', true, 'Save', 'fit');
        out.gain = dcgain(sys); out.status = info.verdict.status;
    """)
    fit = raf.load_mat(tmp_path / "fit.mat")
    assert out["gain"] == pytest.approx(2, rel=0.02)
    assert out["status"] == fit.verdict.status
    assert fit.summary() in out["printed"] and repr(fit.verdict) in out["printed"]
