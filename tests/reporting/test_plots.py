"""What each plot draws is read back from its axes, and held against python-control."""

import subprocess
import sys
from dataclasses import replace

import control
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

import raftoolbox as raf
from raftoolbox import plots
from tests.plants import markov, paired, random_model, respond

LAG = raf.ModalModel([0.5], [1.0], -1, dt=0.1)  # 0.5 / (z - 0.5)


def lines(ax, label):
    return [line.get_xydata().T for line in ax.lines if line.get_label().startswith(label)]


def levels(ax, label):
    return sorted(y[0] for _, y in lines(ax, label))


def shaded(ax, label):
    """The lower and the upper edge of a band, at each of its abscissae."""
    (band,) = (c for c in ax.collections if c.get_label() == label)
    x, y = band.get_paths()[0].vertices.T
    return np.array([(at, y[x == at].min(), y[x == at].max()) for at in np.unique(x)]).T


def test_import_does_not_load_matplotlib():
    code = "import sys, raftoolbox.plots; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_each_channel_is_in_its_own_panel():
    model = random_model(np.random.default_rng(0), 2, 3, dt=0.2, delay=3)
    h, system = markov(model, 51), model.to_ss()
    steps, pulses = (plot(model, duration=10) for plot in (plots.step, plots.impulse))
    bode = plots.bode(model)
    assert steps.shape == (2, 3) and bode.shape == (4, 3)
    for o, i in np.ndindex(2, 3):
        time, y = lines(steps[o, i], "model")[0]
        assert np.allclose(time, 0.2 * np.arange(51)) and np.allclose(y, h[:, o, i].cumsum())
        assert np.allclose(lines(pulses[o, i], "model")[0][1], h[:, o, i])
        (omega, gain), phase = lines(bode[2 * o, i], "model")[0], bode[2 * o + 1, i].lines[0]
        drawn = 10 ** (gain / 20) * np.exp(1j * np.radians(phase.get_ydata()))
        assert np.allclose(drawn, system(np.exp(0.2j * omega))[o, i])
    chosen = plots.step(model, duration=10, outputs="y2", inputs=2)
    assert np.allclose(lines(chosen, "model")[0][1], h[:, 1, 2].cumsum())
    assert chosen.get_title() == "from u3" and "to y2" in chosen.get_ylabel()


def test_a_long_delay_keeps_its_phase():
    delay = raf.ModalModel([], [], 1, delay=1000)
    omega, phase = plots.bode(delay)[1].lines[0].get_data()
    assert np.allclose(phase, -np.degrees(1000 * omega))


def test_continuous_responses():
    model = paired([-1 + 8j, -0.3], [1 - 2j, 2], direct=0.5, dt=0)
    time, y = lines(plots.step(model), "model")[0]
    assert np.allclose(y, control.step_response(model.to_ss(), time).outputs)
    assert y[-1] == pytest.approx(model.dc_gain(), rel=0.01) and time[-1] < 30
    time, y = lines(plots.impulse(model), "model")[0]
    assert np.allclose(y, control.impulse_response(model.to_ss() - 0.5, time).outputs)


def test_a_stiff_model_shows_both_of_its_time_scales():
    ax = plots.step(raf.ModalModel([-1e6, -1], [1e6, 1], dt=0))
    time, y = lines(ax, "model")[0]
    assert ax.get_xscale() == "log" and y.min() < 0.1
    assert np.allclose(y, 2 - np.exp(-1e6 * time) - np.exp(-time))


@pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")
@pytest.mark.parametrize(
    ("poles", "dt"), [([], 1), ([], 0), ([1.0], 1), ([0.0], 0), ([1.2], 1), ([1j, -1j], 0)]
)
def test_static_and_unstable_models_draw(poles, dt):
    model = raf.ModalModel(poles, np.ones(len(poles)), 2, dt=dt)
    for plot in (plots.step, plots.impulse, plots.bode, plots.gain):
        assert np.isfinite(np.ravel(plot(model))[0].lines[0].get_ydata()).mean() > 0.9
    assert lines(plots.poles(model), "poles")[0].shape == (2, len(poles))


def test_priors_are_drawn_at_their_limits():
    priors = [
        raf.DCGain(low=0.9, high=1.2),
        raf.StepSettling(0.5, 0.05),
        raf.NoOvershoot(),
        raf.ImpulseSettling(0.4, 0.1),
        raf.MarkovParameters([0.25], start=2),
        raf.HinfBound(1.1),
        raf.GainMask([10, 20], [1, 0.5]),
        raf.Passive(),
    ]
    ax = plots.step(LAG, priors=priors)
    assert levels(ax, "DCGain") == [0.9, 1.2] and levels(ax, "NoOvershoot") == pytest.approx([1])
    assert levels(ax, "StepSettling") == pytest.approx([0.95, 1.05])
    assert lines(ax, "StepSettling")[0][0, 0] == 0.5
    ax = plots.impulse(LAG, priors=priors)
    assert levels(ax, "ImpulseSettling") == [-0.1, 0.1]
    assert np.allclose(lines(ax, "Markov")[0], [[0.2], [0.25]])
    gain, phase = plots.bode(LAG, priors=priors)
    assert levels(gain, "HinfBound") == pytest.approx([0.828], abs=1e-3)
    assert np.allclose(lines(gain, "GainMask")[0], [[10, 20], [0, -6.0206]])
    assert levels(phase, "Passive") == [-90, 90]


def test_priors_that_do_not_bound_the_curve_are_left_out():
    model = raf.ModalModel([0.5], np.array([[[1.0], [2.0]]]), [[-1], [-2]])
    first, second = plots.step(model, priors=[raf.DCGain(2, outputs="y2"), raf.DCGain(high=1e3)])
    assert levels(first, "DCGain") == [] and levels(second, "DCGain") == [2]
    assert not lines(plots.bode(LAG, priors=raf.HinfBound(1, input_weight=0.5))[0], "Hinf")


def test_a_fit_brings_its_priors_also_from_a_file(fit, tmp_path):
    raf.save_mat(tmp_path / "fit.mat", fit)
    for result in (fit, raf.load_mat(tmp_path / "fit.mat")):
        assert levels(plots.step(result), "DCGain") == [1]
    assert not lines(plots.step(fit, priors=[]), "DCGain")


def test_bands_of_draws(fit):
    # The 90% limits of 39 ordered draws are the second from each end.
    model, factors = fit.model, np.linspace(0.8, 1.2, 39)
    draws = [
        raf.ModalModel(model.poles, k * model.residues, k * model.direct, 0.5, model.delay)
        for k in factors
    ]
    drawn = replace(fit, draws=tuple(draws))
    ax = plots.step(drawn)
    y, (_, low, high) = lines(ax, "model")[0][1], shaded(ax, "90% band")
    assert np.allclose(low, factors[1] * y) and np.allclose(high, factors[-2] * y)
    ax = plots.bode(drawn, omega=[0.1, 1, 3])[0]
    assert np.allclose(
        shaded(ax, "90% band")[2] - ax.lines[0].get_ydata(), 20 * np.log10(factors[-2])
    )
    assert shaded(plots.impulse(drawn, band=raf.Uncertainty(drawn, level=0.5)), "50% band").size
    assert not plots.step(drawn, band=False).collections and not plots.step(fit).collections
    assert "draws" in [c.get_label() for c in plots.poles(drawn).collections]


def test_a_worst_case_band_holds_the_plant():
    u = np.random.default_rng(0).normal(size=40)
    data = raf.TimeData(u, respond(LAG, u), 0.1)
    band = raf.WorstCase(data, noise=0.1, peak=1.5, time_constant=0.2, initial_state="zero")
    _, low, high = shaded(plots.impulse(LAG, duration=0.5, band=band), "worst case")
    assert np.all((low < LAG.impulse(6)) & (LAG.impulse(6) < high))
    omega, low, high = shaded(plots.bode(LAG, omega=[2, 20], band=band)[1], "worst case")
    phase = np.degrees(np.angle(0.5 / (np.exp(0.1j * omega) - 0.5)))
    assert np.all((low < phase) & (phase < high))


def test_comparison_of_several_models(fit, data):
    rival = control.tf(0.2, [1, -0.8], 0.5)
    ax = plots.comparison({"ours": fit, "_rival": rival}, data, initial_state="zero", offset=False)
    simulated = respond(rival, data.u)
    score = 100 * (1 - np.linalg.norm(data.y - simulated) / np.linalg.norm(data.y - data.y.mean()))
    assert np.allclose(lines(ax, "measured")[0][1], data.y[:, 0])
    assert np.allclose(lines(ax, " _rival")[0][1], simulated[:, 0])
    assert f" _rival: fit {score:.1f}%" in [t.get_text() for t in ax.get_legend().get_texts()]


def test_frequency_data_and_errors(spectrum):
    model, shuffled = raf.ModalModel([], [], 0.1, dt=0), spectrum[::-1]
    for gain, phase in (plots.data(shuffled), plots.comparison(model, shuffled)):
        (omega, size), angle = lines(gain, "measured")[0], lines(phase, "measured")[0][1]
        assert np.array_equal(omega, spectrum.omega)
        assert np.allclose(10 ** (size / 20) * np.exp(1j * np.radians(angle)), spectrum.response)
    assert np.allclose(10 ** (lines(gain, "error")[0][1] / 20), abs(spectrum.response - 0.1))


def test_a_long_record_is_thinned_and_keeps_its_spikes_and_gaps():
    y = np.zeros(500_001)
    y[123_457], y[-2], y[300_000:310_000] = 5, -3, np.nan
    time, drawn = plots.data(raf.TimeData(np.ones(len(y)), y))[0].lines[0].get_data()
    assert len(time) < 4000 and time[np.nanargmax(drawn)] == 123_457 and np.nanmin(drawn) == -3
    assert np.isnan(drawn[(time > 301_000) & (time < 309_000)]).all() and np.isnan(drawn).any()


def test_experiments_lie_end_to_end(data):
    output, source = plots.data([data[:10], data[50:55]])
    assert np.array_equal(source.lines[0].get_ydata()[11:], data.u[50:55, 0])
    assert np.isnan(output.lines[0].get_ydata()[10]) and output.lines[0].get_xdata()[11] == 5


def test_residuals_peak_at_the_missing_lag():
    rng = np.random.default_rng(0)
    u = rng.normal(size=400)
    data = raf.TimeData(u, respond(LAG, u)[:, 0] + np.roll(u, 7) + 0.1 * rng.normal(size=400), 0.1)
    tips = np.array(plots.residuals(LAG, data)[1].collections[0].get_segments())[:, 1]
    assert tips[tips[:, 1].argmax()] == pytest.approx([7, 1], abs=0.05)


def test_fit_against_order(fit, data):
    first = raf.reduce_order(fit, 1, priors=[])
    counts, fits = lines(plots.orders([fit, first], data), "test data")[0]
    assert list(counts) == [1, len(fit.model.poles)] and fits[0] < 90 < fits[1]
    assert lines(plots.orders([fit]), "estimation data")[0][1] == fit.fit


def test_pole_map(fit, continuous_fit):
    ax = plots.poles(fit, region=raf.Sector((0.5, 0.9), (0.3, 1.0)))
    x, y = lines(ax, "poles")[0]
    assert np.allclose(x + 1j * y, fit.model.poles)
    assert len(ax.collections[0].get_offsets()) == 2 * len(fit.atoms) > 0
    edge = ax.patches[0].get_xy() @ [1, 1j]
    assert np.allclose([abs(edge).min(), abs(edge).max(), np.angle(edge).max()], [0.5, 0.9, 1])
    ax = plots.poles(continuous_fit, region=raf.Band((2, 8), (0.01, 0.1)))
    edge = ax.patches[0].get_xy() @ [1, 1j]
    assert np.allclose([abs(edge).max(), (-edge.real / abs(edge)).max()], [8, 0.1])
    assert ax.get_xlabel() == "Re s"


def test_gain_finds_a_narrow_peak_and_shades_the_violation():
    system = control.tf(1, [1, 2e-4, 1]) + control.tf(1, [1, 1])
    certificate = raf.certify_hinf(system, 1000)
    ax = plots.gain(certificate)
    assert 10 ** (levels(ax, "peak")[0] / 20) == pytest.approx(control.linfnorm(system)[0], 1e-5)
    assert levels(ax, "bound 1000: refuted") == pytest.approx([60])
    assert shaded(ax, "violated")[0, [0, -1]] == pytest.approx(certificate.bands[0], abs=2e-4)
    assert not plots.gain(system, 6000).collections


def test_passivity_is_the_least_eigenvalue():
    system = control.ss([[-1]], [[1, 0]], [[1], [0]], [[0, 0], [0, 0.25]])
    omega, values = plots.passivity(system).lines[0].get_data()
    assert np.allclose(values, np.minimum(1 / (1 + omega**2), 0.25))
    certificate = raf.certify_passive(control.tf(1, [1, 1]), output_excess=0.5)
    omega, values = plots.passivity(certificate).lines[0].get_data()
    assert np.allclose(values, 0.5 / (1 + omega**2))


def test_given_axes_are_used_and_pyplot_is_left_alone(fit, data):
    axes = Figure().subplots(2)
    assert list(plots.bode(LAG, label="other", ax=plots.bode(fit, ax=axes))) == list(axes)
    assert axes[0].lines[0].get_color() != axes[0].lines[-1].get_color()
    figure = Figure()
    assert fit.plot(data, figure=figure) is figure and not pyplot.get_fignums()


@pytest.mark.filterwarnings("error:constrained_layout", "error::RuntimeWarning")
def test_overviews_render(fit, data, continuous_fit, spectrum):
    wide = random_model(np.random.default_rng(0), 1, 5)
    for figure, wanted in (
        (fit.plot(data), {r" _\$\frac\$ & <img" + "\nsrc=x>", "largest gain (dB)", "Im z"}),
        (continuous_fit.plot(spectrum), {"passivity margin", "step response", "Im s"}),
        (plots.overview(wide), {"to y1\nstep response"}),
    ):
        figure.draw_without_rendering()
        assert wanted <= {ax.get_ylabel() for ax in figure.get_axes()}
    assert "4 of 5 channels shown" in figure.get_suptitle()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: plots.step(control.tf(1, [1, 1])), "control.bode_plot"),
        (lambda: plots.bode(LAG, ax=Figure().subplots()), r"plt.subplots\(2, 1\)"),
        (lambda: plots.step(LAG, outputs="y2"), "choices are 'y1'"),
        (lambda: plots.step(LAG, duraton=1), "Did you mean 'duration'"),
        (lambda: plots.step(LAG, duration=-1), "above 0"),
        (lambda: plots.step(LAG, duration=1e12), "too many"),
        (lambda: plots.step(LAG, band=0.95), "level=0.95"),
        (lambda: plots.bode(LAG, omega=[1, 100]), "pi / dt"),
        (lambda: plots.bode(LAG, raf.TimeData([1, 2], [1, 2])), "not a frequency response"),
        (lambda: plots.poles(raf.ModalModel([-1], [1], dt=0), region=raf.Disk(0.9)), "z-plane"),
        (lambda: plots.passivity(control.ss(-1, [[1, 1]], 1, 0)), "square"),
        (lambda: plots.gain("model"), "no margin"),
        (lambda: plots.orders([LAG]), "data to score on"),
        (lambda: plots.comparison({}, raf.TimeData([1, 2], [1, 2])), "empty"),
    ],
)
def test_bad_input_is_named_and_opens_no_figure(call, message):
    with pytest.raises(raf.RAFError, match=message):
        call()
    assert not pyplot.get_fignums()
