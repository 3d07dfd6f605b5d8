"""Passivity, gain bounds and interpolation, over the whole band."""

import control
import numpy as np
import pytest
from scipy.signal import lfilter

import raftoolbox as raf
from raftoolbox.certificates import kyp_synthesis
from tests.plants import impulse_error, lags, paired, random_model, record

pytestmark = pytest.mark.filterwarnings("ignore::raftoolbox.RAFWarning")

CIRCLE = np.exp(1j * np.linspace(0, np.pi, 20001))


def least_real_part(values):
    values = np.moveaxis(values, -1, 0)
    return np.linalg.eigvalsh(values + values.conj().transpose(0, 2, 1)).min() / 2


def structure(ports):
    """Collocated force to velocity, with a phase error that just spoils its passivity."""
    shapes = np.array([[1.0, 0.6], [0.8, -1.0]])[:, :ports]
    modes = [control.ss(control.tf([1, -0.1], [1, 0.06 * w, w**2])) for w in (2.0, 5.0)]
    return shapes.T * control.append(*modes) * shapes


@pytest.mark.parametrize("ports", [1, 2, 3])
@pytest.mark.parametrize("prior", [raf.HinfBound(6), raf.Passive(), raf.Passive(0.5)], ids=repr)
def test_exchange_agrees_with_the_kyp_lmi(ports, prior):
    rng = np.random.default_rng(ports)
    plant = random_model(rng, ports, ports, pairs=1)
    plant = raf.ModalModel(plant.poles, 9 * plant.residues / raf.certify_hinf(plant).bound)
    data, poles = record(plant, rng, n=150), plant.poles[plant.poles.imag >= 0]
    assert prior.margin(raf.solve_residues(data, poles)) < -0.1
    model = raf.solve_residues(data, poles, [prior])
    system = plant.to_ss()
    states = control.forced_response(system, U=data.u.T).states.T
    bound = {"gamma": 6} if isinstance(prior, raf.HinfBound) else {"excess": prior.excess}
    lmi = kyp_synthesis(
        system.A, system.B, np.hstack([states, data.u]), data.y, discrete=True, **bound
    )
    assert np.sum((data.y - model.simulate(data.u)) ** 2) / 2 == pytest.approx(lmi.cost, rel=2e-4)


def test_a_peak_between_any_grids_points_is_held_down():
    rng = np.random.default_rng(0)
    plant = paired([0.9999 * np.exp(0.71234j), 0.5], [1e-3, 1.0])
    data = record(plant, rng, n=4000, noise=1e-3)
    fit = raf.identify(data, priors=[raf.HinfBound(5)])
    system = fit.model.to_ss()
    near = np.exp(1j * np.linspace(0.71, 0.715, 50001))
    assert 4.9 < abs(system(near)).max() <= 5
    assert [c.status for c in fit.certificates] == ["proved"] and fit.certificates[0].verify()


def test_passivity_and_gain_combine_with_other_priors():
    plant = control.tf([1, 0], [1, -0.6], 1) * control.tf([1, -0.5], [1, -0.8], 1)
    data = record(plant, np.random.default_rng(1), n=150, noise=0.4)
    priors = [raf.Passive(0.6), raf.HinfBound(6.1), raf.DCGain(6), raf.MonotoneStep()]
    fit = raf.identify(data, priors=priors)
    values = fit.model.to_ss()(CIRCLE)
    assert values.real.min() >= 0.6 and abs(values).max() <= 6.1
    assert values[0] == pytest.approx(6, abs=1e-9)
    assert [(c.kind, c.status, c.verify()) for c in fit.certificates] == [
        ("passive", "proved", True),
        ("hinf", "proved", True),
    ]


def test_priors_that_meet_only_on_their_limits():
    data = record(lags(0.8), np.random.default_rng(0), noise=0.2)
    fit = raf.identify(data, priors=[raf.DCGain(1), raf.HinfBound(1)])
    assert abs(fit.model.to_ss()(CIRCLE)).max() <= 1 + 1e-8
    assert fit.certificates[0].status == "marginal"


@pytest.mark.parametrize("ports", [1, 2])
@pytest.mark.parametrize("feedthrough", ["auto", True])
def test_passive_in_continuous_time(ports, feedthrough):
    plant = structure(ports).sample(0.1)
    data = record(plant, np.random.default_rng(7), n=500, noise=0.2)
    axis = 1j * np.append(0, np.geomspace(1e-3, 1e6, 20000))
    free = raf.identify(data, continuous=True, feedthrough=feedthrough).model
    assert least_real_part(free.to_ss(continuous=True)(axis, squeeze=False)) < -1e-5
    fit = raf.identify(data, priors=[raf.Passive(continuous=True)], feedthrough=feedthrough)
    assert least_real_part(fit.model.to_ss(continuous=True)(axis, squeeze=False)) >= -1e-11
    assert fit.certificates[0].holds and fit.certificates[0].system.isctime()
    assert impulse_error(fit.model, plant) < 0.08
    assert fit.model.to_ss().nstates <= 10


@pytest.mark.parametrize(
    "options",
    [{"feedthrough": False}, {"delay": 2}, {"priors": [raf.Passive(), raf.RelativeDegree(1)]}],
    ids=str,
)
def test_strictly_proper_and_passive_is_explained(options):
    data = record(lags(0.8), np.random.default_rng(0))
    with pytest.raises(raf.InfeasibleError, match=r"Passive\(continuous=True\)"):
        raf.identify(data, **{"priors": [raf.Passive()]} | options)


def test_passivity_needs_a_square_system():
    rng = np.random.default_rng(0)
    data = record(random_model(rng, 2, 1), rng, n=100)
    with pytest.raises(raf.OptionError, match="as many outputs as inputs"):
        raf.identify(data, priors=[raf.Passive()])
    fit = raf.identify(data, priors=[raf.Passive(outputs=1)])
    assert fit.model.to_ss()[1, 0](CIRCLE).real.min() >= 0


@pytest.mark.parametrize("radius", [1.0, 0.9])
def test_a_fit_among_the_interpolants(radius):
    rng = np.random.default_rng(0)
    plant = control.tf([0.3, 0.1], [1, -0.5], 1)
    points = np.array([0.2, 0.3 + 0.4j])
    gamma = 0.98 * abs(plant(radius))
    pick = raf.nevanlinna_pick(points, plant(1 / points), gamma, radius=radius, real=True)
    u = rng.normal(size=200)
    data = raf.TimeData(u, lfilter([0.3, 0.1], [1, -0.5], u) + 0.05 * rng.normal(size=200))
    fit = raf.identify(data, priors=[raf.Interpolation(pick)])
    system = fit.model.to_ss()
    assert system(1 / points) == pytest.approx(plant(1 / points), abs=1e-9)
    assert abs(system(radius * CIRCLE)).max() <= gamma and abs(system.poles()).max() < radius
    assert fit.certificates[0].status == "proved"
    assert pick.value_set(-0.5).contains(system(-2.0))
    with pytest.raises(raf.InfeasibleError, match="Raise gamma"):
        raf.Interpolation(raf.nevanlinna_pick(points, plant(1 / points), 0.1))


@pytest.mark.parametrize(("dt", "weight_dt"), [(1e-9, 5e-9), (0, 1e-9), (0, True)])
def test_a_weight_in_another_time_base_is_refused(dt, weight_dt):
    prior = raf.HinfBound(5, output_weight=control.tf(1, [1, 0.9], weight_dt))
    with pytest.raises(raf.OptionError, match="but the data have dt="):
        prior.margin(raf.ModalModel([-0.5], [1.0], dt=dt))
