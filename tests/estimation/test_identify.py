"""Plants and records that must come out right with no option set."""

import warnings

import control
import numpy as np
import pytest
from scipy.signal import lfilter

import raftoolbox as raf
from tests.plants import coloured, impulse_error, lags, markov, random_model, record, respond

pytestmark = pytest.mark.filterwarnings("error::raftoolbox.RAFWarning")


@pytest.fixture
def rng():
    return np.random.default_rng(11)


@pytest.mark.parametrize("noise", [0.0, 0.02])
def test_first_order_plant_with_initial_state_and_offset(rng, noise):
    plant, u = control.ss(0.95, 0.5, 1, 0, 1), rng.normal(size=400)
    y = 20 + respond(plant, u, x0=5)[:, 0] + noise * rng.normal(size=400)
    fit = raf.identify(raf.TimeData(u, y))
    assert fit.model.poles == pytest.approx([0.95], abs=1e-7 + noise / 20)
    assert fit.model.dc_gain() == pytest.approx(10, rel=1e-6 + noise)
    start = fit.offsets[0] + fit.transients[0].sum(axis=0).real
    assert start == pytest.approx(25, abs=1e-6 + 3 * noise)
    level = fit.offsets[0] - 10 * fit.input_levels[0]
    assert level == pytest.approx(20, abs=1e-6 + noise)


@pytest.mark.parametrize("noise", [0.0, 0.02])
@pytest.mark.parametrize(
    ("plant", "states"),
    [
        (control.tf([0.8], [1, 0, 0.25], 1), 2),
        (control.tf([1], [1, 0, 0, 0, 0, 0], 1), 5),
        (lags(0.8, 0.8), 2),
        (control.tf([1, 0.3], [1, 0.7], 1), 1),
        (control.tf([2.5], [1], 1), 0),
        (lags(0.9) * control.tf([1], np.eye(31)[0], 1), 31),
    ],
    ids=["imaginary pair", "pure delay", "double pole", "negative pole", "gain", "dead time"],
)
def test_awkward_plants(rng, plant, states, noise):
    fit = raf.identify(record(plant, rng, noise=noise))
    assert impulse_error(fit.model, plant) < 1e-5 + noise / 2
    assert states <= fit.model.to_ss().nstates <= states + (1 if noise else 0)


def test_units_play_no_part(rng):
    plant = control.tf([0.001, -0.001], [1, -0.006738], 5e-6)
    data = record(plant, rng, noise=0.001)
    base = raf.identify(data).model
    assert impulse_error(base, plant) < 1e-3
    for gain, drive, dt in ((1e6, 1, 5e-6), (1e-6, 1, 5e-6), (1, 1e4, 3.0)):
        other = raf.identify(raf.TimeData(drive * data.u, gain * data.y, dt)).model
        assert other.impulse(20) * drive / gain == pytest.approx(base.impulse(20), abs=1e-9)


def test_three_short_records_with_different_initial_states(rng):
    plant = random_model(rng, pairs=1, reals=1, strictly_proper=True).to_ss()
    parts = []
    for n in (40, 55, 70):
        u = rng.normal(size=n)
        y = respond(plant, u, x0=5 * rng.normal(size=3))
        parts.append(raf.TimeData(u, y + 0.02 * rng.normal(size=y.shape)))
    fit = raf.identify(parts)
    assert impulse_error(fit.model, plant) < 0.02
    assert fit.transients.shape == (3, 3, 1)
    assert fit.noise_std == pytest.approx(0.02, rel=0.3)


def test_the_fit_describes_its_own_simulation(rng):
    plant = (lags(0.9, 0.5) * control.tf([1], [1, 0, 0, 0], 1)).minreal()
    data = record(plant, rng, n=700, u=3 + rng.normal(size=700))[200:]
    fit = raf.identify(raf.TimeData(data.u, data.y + 7))
    model, t = fit.model, np.arange(500 - fit.model.delay)
    y = respond(model, data.u - fit.input_levels[0]) + fit.offsets[0]
    y = y[model.delay :] + (model.poles ** t[:, None] @ fit.transients[0]).real
    measured = data.y[model.delay :] + 7
    expected = 100 * (1 - np.linalg.norm(measured - y) / np.linalg.norm(measured - measured.mean()))
    assert fit.fit[0] == pytest.approx(expected, abs=0.05)
    assert expected > 85


@pytest.mark.parametrize(
    ("ny", "nu", "rank"), [(1, 2, 1), (3, 1, 1), (2, 2, 1), (3, 3, 1), (2, 2, 2)]
)
@pytest.mark.parametrize("noise", [0.0, 0.05])
def test_mimo_models_are_minimal(rng, ny, nu, rank, noise):
    plant = random_model(rng, ny, nu, pairs=2, reals=0, rank=rank, strictly_proper=True)
    fit = raf.identify(record(plant, rng, n=600, noise=noise))
    assert fit.model.to_ss().nstates == 4 * rank
    assert impulse_error(fit.model, plant) < 1e-6 + noise / 2


def test_two_inputs_through_every_entry_point(rng):
    plant = random_model(rng, 1, 2, pairs=1, dt=0.1)
    data = record(plant, rng, noise=0.0)
    response = control.forced_response(plant.to_ss(), 0.1 * np.arange(400), data.u.T)
    pulses = raf.ImpulseData(markov(plant, 80), dt=0.1)
    upper = plant.poles[plant.poles.imag >= 0]
    for source in (data, [data, data[:100]], response, pulses):
        for model in (
            raf.identify(source).model,
            raf.solve_residues(source, upper),
            raf.stages.refine(source, 0.97 * upper),
        ):
            assert impulse_error(model, plant) < 1e-6
            assert model.dt == pytest.approx(0.1)
            assert raf.compare(model, source).fit > 99.999


def test_integer_arrays(rng):
    u = rng.integers(-100, 100, 300, dtype=np.int8)
    y = np.round(lfilter([0, 20], [1, -0.7], u)).astype(np.int16)
    assert raf.identify(raf.TimeData(u, y)).model.poles == pytest.approx([0.7], abs=1e-3)


@pytest.mark.parametrize("share", [0.02, 0.4])
def test_missing_output_samples(rng, share):
    plant = random_model(rng, 2, 1, strictly_proper=True)
    data = record(plant, rng, n=600)
    y = np.where(rng.random(data.y.shape) < share, np.nan, data.y)
    y[100:160, 0] = np.nan
    assert impulse_error(raf.identify(raf.TimeData(data.u, y)).model, plant) < 0.03


def test_spikes_are_left_out_and_named(rng):
    plant = random_model(rng)
    data = record(plant, rng)
    y = data.y.copy()
    y[17::40] += 8 * y.std()
    with pytest.warns(raf.DataWarning, match="10 of y1, the first at sample 17"):
        assert impulse_error(raf.identify(raf.TimeData(data.u, y)).model, plant) < 0.02
    assert impulse_error(raf.identify(raf.TimeData(data.u, y), outliers="keep").model, plant) > 0.05


@pytest.mark.parametrize("quiet", [0, 20_000])
def test_a_long_record_shows_a_mode_too_weak_for_its_beginning(rng, quiet):
    plant = lags(0.8) + 0.004 * control.tf([1, 0], [1, 0.5, 0.9], 1)
    u = np.append(np.zeros(quiet), rng.normal(size=150_000 - 4 * quiet))
    y = lfilter(np.append(0, plant.num[0][0]), plant.den[0][0], u) + 0.2 * rng.normal(size=len(u))
    model = raf.identify(raf.TimeData(u, y + 3)).model
    assert np.sort_complex(model.poles) == pytest.approx(np.sort_complex(plant.poles()), abs=0.03)


def test_coloured_noise_is_not_taken_for_modes(rng):
    plant = lags(0.7)
    data = record(plant, rng, n=1000, noise=0.0)
    fit = raf.identify(raf.TimeData(data.u, data.y[:, 0] + 0.2 * coloured(rng, 1000, 0.97)))
    assert len(fit.model.poles) <= 2
    assert fit.noise_filter[1] == pytest.approx(-0.97, abs=0.05)
    assert impulse_error(fit.model, plant) < 0.04


def test_a_slow_oversampled_plant_and_a_lightly_damped_one(rng):
    slow = lags(0.999, 0.99)
    fit = raf.identify(record(slow, rng, u=np.repeat(rng.normal(size=40), 500)))
    assert impulse_error(fit.model, slow, 5000) < 0.03
    ringing = control.tf([1], np.poly(0.999 * np.exp([0.8j, -0.8j])).real, 1)
    assert impulse_error(raf.identify(record(ringing, rng, n=3000)).model, ringing, 3000) < 0.01


def test_a_step_test(rng):
    plant = lags(0.9, 0.6)
    fit = raf.identify(record(plant, rng, noise=0.01, u=np.repeat([0.0, 1.0], [20, 130])))
    assert fit.model.step(100) == pytest.approx(markov(plant, 100).cumsum(), abs=0.01)
    data = record(plant, rng, noise=0.01, u=np.ones(150))
    assert raf.identify(data, initial_state="zero").model.dc_gain() == pytest.approx(1, abs=0.01)


def test_a_simulated_step_response_is_known_to_start_from_rest():
    assert (
        impulse_error(raf.identify(control.step_response(lags(0.9, 0.6), 80)).model, lags(0.9, 0.6))
        < 1e-6
    )


def test_a_single_sinusoid_warns(rng):
    data = record(lags(0.8), rng, u=np.sin(0.3 * np.arange(500)))
    with pytest.warns(raf.ExcitationWarning, match=r"from 0 to 0\.\d+ and from 0\.\d+ to 3\.14"):
        fit = raf.identify(data)
    assert fit.model.frequency_response([0.3]) == pytest.approx(lags(0.8)(np.exp(0.3j)), abs=0.02)
    assert "no power" in fit.summary()


@pytest.mark.parametrize(("pole", "noise"), [(1.0, 0.0), (1.0, 0.05), (1.005, 0.01), (1.03, 0.01)])
def test_an_integrating_or_unstable_plant_presses_against_the_edge(rng, pole, noise):
    data = record(control.tf([1], [1, -pole], 1), rng, n=300, noise=noise)
    with pytest.warns(raf.RegionWarning, match="press against the edge"):
        fit = raf.identify(data)
    assert abs(fit.model.poles).max() < 1


def test_poles_stay_in_a_region_that_is_too_small(rng):
    with pytest.warns(raf.RegionWarning, match="Widen the region"):
        fit = raf.identify(record(lags(0.9), rng), region=raf.Disk(0.7))
    assert abs(fit.model.poles).max() <= 0.7


def test_options_are_obeyed(rng):
    warnings.filterwarnings("ignore", "The verdict is poor")  # these options do not suit the plant
    plant = random_model(rng, pairs=3)
    data = record(plant, rng)
    for order in (0, 1, 2, 5):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", raf.RegionWarning)
            assert order - 1 <= len(raf.identify(data, order=order).model.poles) <= order
    assert markov(raf.identify(data, feedthrough=False).model, 1) == 0
    assert not markov(raf.identify(data, delay=3).model, 3).any()
    plain = raf.identify(
        raf.TimeData(data.u, data.y + 1), offset=False, initial_state="zero", order=7
    )
    assert not plain.offsets.any() and not plain.transients.any() and not plain.input_levels.any()


def test_continuous_excludes_what_has_no_equivalent(rng):
    data = record(control.tf([1], [1, 0.6], 0.1) + control.tf([1], [1, -0.8], 0.1), rng)
    model = raf.identify(data, continuous=True).model
    again = model.to_ss(continuous=True).sample(0.1)
    assert markov(again, 50) == pytest.approx(markov(model, 50), abs=1e-7)


def test_the_same_seed_gives_the_same_model_and_leaves_no_trace(rng, capsys):
    data = record(random_model(rng), rng, n=200)
    stages = []
    first = raf.identify(data, seed=4, progress=stages.append)
    assert np.array_equal(first.model.residues, raf.identify(data, seed=4).model.residues)
    assert not np.array_equal(first.atoms, raf.identify(data, seed=5).atoms)
    assert "refinement" in stages
    assert capsys.readouterr() == ("", "")


U = np.random.default_rng(0).normal(size=60)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: raf.TimeData(np.where(np.arange(60) == 7, np.nan, U), U), "NaN at sample 7"),
        (lambda: raf.TimeData(U, U[:50]), "differ in length: 60 and 50"),
        (lambda: raf.TimeData([U, U], [U, U]), "transpose"),
        (lambda: raf.identify(raf.TimeData(np.ones(60), U)), "input u1 is constant"),
        (lambda: raf.identify(raf.TimeData(U, np.ones(60))), "output y1 is constant"),
        (lambda: raf.identify(raf.TimeData(U[:4], U[:4])), "Too few samples"),
        (lambda: raf.identify(raf.TimeData(U, U), delay=58), "Too few samples"),
        (lambda: raf.identify(raf.TimeData(U, U), oder=2), "Did you mean 'order'"),
        (lambda: raf.identify(raf.TimeData(U, U), initial_state="zeros"), "Did you mean 'zero'"),
        (lambda: raf.identify(raf.TimeData(U, U), delay="atuo"), "Did you mean 'auto'"),
        (lambda: raf.identify(raf.TimeData(U, U), order=-1), "order must be at least 0"),
        (lambda: raf.identify(raf.TimeData(U, U), region=raf.Sector((0.9, 0.8))), "is empty"),
        (lambda: raf.identify(raf.TimeData(U, U), region=raf.Band((10, 20))), "is empty"),
        (lambda: raf.identify(raf.TimeData(U, U), priors=[raf.Disk(0.9)]), "goes in region="),
        (lambda: raf.identify(raf.TimeData(U, U), priors=[raf.Passive]), r"Passive\(...\)"),
        (lambda: raf.identify((U, U)), "TimeData"),
        (lambda: raf.identify([]), "empty"),
        (lambda: raf.identify([raf.TimeData(U, U), raf.TimeData(U, U, 2)]), "sample time"),
    ],
)
def test_bad_input_names_its_cause(call, cause):
    with pytest.raises(raf.RAFError, match=cause):
        call()


def test_arrays_in_place_of_a_record_and_the_reverse_name_the_remedy():
    u = np.arange(20.0)
    with pytest.raises(raf.OptionError, match=r"only data by position.*TimeData\(u, y, dt\)"):
        raf.identify(u, u)
    with pytest.raises(raf.DataError, match=r"data\.u"):
        raf.ModalModel([0.5], [1.0]).simulate(raf.TimeData(u, u))


def test_an_error_bound_names_the_samples_that_it_leaves_out():
    rng = np.random.default_rng(0)
    u = rng.normal(size=200)
    y = raf.ModalModel([0.7], [0.3], delay=3).simulate(u) + rng.uniform(-0.05, 0.05, 200)
    options = {"priors": [raf.ErrorBound(0.08)], "delay": 3}
    assert not raf.identify(raf.TimeData(u, y), initial_state="zero", **options).notes
    y[1] += 5
    fit = raf.identify(raf.TimeData(u, y), initial_state="estimate", **options)
    assert "leaves out the first 3 samples" in fit.notes[0]
