"""Each prior on a record whose free fit violates it, judged by plain simulation of `to_ss()`."""

import control
import numpy as np
import pytest

import raftoolbox as raf
from tests.plants import lags, markov, paired, random_model, record, respond

pytestmark = pytest.mark.filterwarnings("ignore::raftoolbox.RAFWarning")

DT, LAGS = 0.5, 6000
OMEGA = np.linspace(0, np.pi / DT, 40)
FINE = np.linspace(0, np.pi / DT, 4001)
PLANT = paired([0.8 * np.exp(0.5j), 0.6], [0.15 - 0.2j, 0.4], dt=DT)
WEIGHT = control.tf([1, -0.2], [1, -0.7], DT)


def h(system):
    return markov(system, LAGS)[:, 0, 0]


def step(system):
    return h(system).cumsum()


def at(system, omega):
    return np.moveaxis(system(np.exp(1j * np.asarray(omega) * DT), squeeze=False), -1, 0)


def modal(system):
    """Poles, residues and D of the paper's form, from the exported matrices."""
    poles, vectors = np.linalg.eig(system.A)
    residues = (system.C @ vectors)[0] * np.linalg.solve(vectors, system.B)[:, 0] / poles
    return poles, residues, (system.D[0, 0] - residues.sum()).real


def envelope(system, weight):
    poles, residues, _ = modal(system)
    return abs(residues) @ weight(poles)


def error(system, data):
    return (data.y - respond(system, data.u))[:, 0]


# Each prior, and by how much a system violates it.
SISO = [
    (raf.DCGain(value=1), lambda s: abs(s.dcgain() - 1)),
    (raf.DCGain(max_abs=1.2), lambda s: abs(s.dcgain()) - 1.2),
    (raf.DCGain(low=2.5, high=3), lambda s: max(2.5 - s.dcgain(), s.dcgain() - 3)),
    (raf.ZeroSteadyStateError(), lambda s: abs(step(s)[-1] - 1)),
    (raf.ZeroSteadyStateError("ramp"), lambda s: abs(step(s).cumsum()[-1] - LAGS) / 100),
    (raf.MarkovParameters([0.5, np.nan, 0.7]), lambda s: abs(h(s)[[0, 2]] - [0.5, 0.7]).max()),
    (raf.MarkovParameters([0.3], start=1, tolerance=0.1), lambda s: abs(h(s)[1] - 0.3) - 0.1),
    (raf.RelativeDegree(2), lambda s: abs(h(s)[:2]).max()),
    (raf.RelativeDegree(3, shifted=False), lambda s: abs(h(s)[:3]).max()),
    (raf.ImpulseSettling(4, 0.02), lambda s: abs(h(s)[8:]).max() - 0.02),
    (
        raf.ImpulseSettling(4, 0.02, envelope=True),
        lambda s: envelope(s, lambda p: abs(p) ** 8) - 0.02,
    ),
    (raf.StepSettling(3, 0.05), lambda s: abs(step(s)[6:] - s.dcgain()).max() - 0.05),
    (
        raf.StepSettling(3, 0.05, envelope=True),
        lambda s: envelope(s, lambda p: abs(p**7 / (1 - p))) - 0.05,
    ),
    (raf.TailBudget(3, 0.2), lambda s: abs(h(s)[6:]).sum() - 0.2),
    (
        raf.TailBudget(3, 0.2, envelope=True),
        lambda s: envelope(s, lambda p: abs(p) ** 6 / (1 - abs(p))) - 0.2,
    ),
    (raf.BIBOBudget(2), lambda s: abs(h(s)).sum() - 2),
    (
        raf.BIBOBudget(2.5, envelope=True),
        lambda s: envelope(s, lambda p: 1 / (1 - abs(p))) + abs(modal(s)[2]) - 2.5,
    ),
    (raf.GroupBudget(0.3), lambda s: envelope(s, lambda p: p.imag >= 0) - 0.3),
    (raf.MonotoneStep(), lambda s: -h(s).min()),
    (raf.MonotoneStep(-1), lambda s: h(s).max()),
    (raf.NoOvershoot(), lambda s: step(s).max() - s.dcgain()),
    (raf.ConcaveStep(), lambda s: np.diff(h(s)[1:]).max()),
    (
        raf.PositiveResidues(),
        lambda s: max(
            abs(modal(s)[0].imag).max(), -modal(s)[0].real.min(), -modal(s)[1].real.min()
        ),
    ),
    (raf.GainMask(OMEGA, 1.5), lambda s: abs(at(s, OMEGA)).max() - 1.5),
    (
        raf.GainMask(OMEGA, lambda w: 2 / (1 + w)),
        lambda s: (abs(at(s, OMEGA)).ravel() - 2 / (1 + OMEGA)).max(),
    ),
    (
        raf.GainMask(OMEGA, control.tf(2, [1, 1])),
        lambda s: (abs(at(s, OMEGA)).ravel() - 2 / np.hypot(1, OMEGA)).max(),
    ),
    (raf.GainMask(OMEGA, 3, input_weight=WEIGHT), lambda s: abs(at(s * WEIGHT, OMEGA)).max() - 3),
    (raf.FrequencyValue([1.0], [1 - 1j]), lambda s: abs(at(s, [1.0]) - 1 + 1j).max()),
    (
        raf.FrequencyValue([1.0], [1 - 1j], tolerance=0.1),
        lambda s: abs(at(s, [1.0]) - 1 + 1j).max() - 0.1,
    ),
    (raf.FrequencySign([2.0, 3.0], imag=1), lambda s: -at(s, [2.0, 3.0]).imag.min()),
    (raf.HinfBound(1.5), lambda s: abs(at(s, FINE)).max() - 1.5),
    (raf.HinfBound(3, output_weight=WEIGHT), lambda s: abs(at(WEIGHT * s, FINE)).max() - 3),
    (raf.Passive(0.4), lambda s: 0.4 - at(s, FINE).real.min()),
]
AT_REST = {"initial_state": "zero", "offset": False}


@pytest.fixture(scope="module")
def siso():
    data = record(PLANT, np.random.default_rng(0), n=200, noise=0.2)
    return data, raf.identify(data, **AT_REST)


@pytest.mark.parametrize(("prior", "violation"), SISO, ids=[repr(prior) for prior, _ in SISO])
def test_siso(siso, prior, violation):
    data, free = siso
    assert violation(free.model.to_ss()) > 1e-3
    assert prior.margin(free.model) < -1e-3
    fit = raf.identify(data, priors=[prior], **AT_REST)
    assert violation(fit.model.to_ss()) <= 1e-8
    (check,) = fit.checks
    assert check.holds and check.name == repr(prior)
    assert check.margin == pytest.approx(prior.margin(fit.model), abs=1e-9)
    assert len(fit.model.poles) <= 12 and not any("unrefined" in note for note in fit.notes)


def test_error_bounds(siso):
    data, free = siso
    errors = error(free.model.to_ss(), data)
    limit = np.where(np.arange(200) < 100, 0.9, 0.95) * abs(errors).max()
    fit = raf.identify(data, priors=[raf.ErrorBound(limit)], **AT_REST)
    assert np.all(abs(error(fit.model.to_ss(), data)) <= limit)
    assert fit.checks[0].active and 0 <= fit.checks[0].margin < 1e-4

    def rms(errors):
        return np.sqrt((errors.reshape(-1, 20) ** 2).mean(axis=1)).max()

    fit = raf.identify(data, priors=[raf.WindowedRMS(0.96 * rms(errors), window=10)], **AT_REST)
    assert rms(error(fit.model.to_ss(), data)) <= 0.96 * rms(errors)


def gain(system, omega):
    return np.linalg.norm(at(system, omega), 2, axis=(1, 2))


def hermitian(values):
    return np.linalg.eigvalsh(values + values.conj().transpose(0, 2, 1)).min() / 2


LEFT, DIRECTIONS = np.array([[1.0, 0.5], [0.0, 2.0]]), np.array([[1.0, 0.0], [0.6, 0.8]])
MIMO = [
    (
        raf.DCGain([[1, np.nan], [0, 2]]),
        lambda s: abs(s.dcgain() - [[1, s.dcgain()[0, 1]], [0, 2]]).max(),
    ),
    (raf.DCGain(max_abs=0.1, outputs="y2", inputs=[0]), lambda s: abs(s.dcgain()[1, 0]) - 0.1),
    (
        raf.MonotoneStep([[1, 0], [0, -1]]),
        lambda s: max(-markov(s, LAGS)[:, 0, 0].min(), markov(s, LAGS)[:, 1, 1].max()),
    ),
    (raf.BIBOBudget(12), lambda s: abs(markov(s, LAGS)).sum(axis=(0, 2)).max() - 12),
    (raf.RelativeDegree(2, outputs=0), lambda s: abs(markov(s, 2)[:, 0]).max()),
    (
        raf.StepSettling(5, 0.2, inputs=1),
        lambda s: abs(markov(s, LAGS).cumsum(axis=0) - s.dcgain())[10:, :, 1].max() - 0.2,
    ),
    (raf.GainMask(OMEGA, 8), lambda s: gain(s, OMEGA).max() - 8),
    (raf.GainMask(OMEGA, np.full((40, 2, 2), 4)), lambda s: abs(at(s, OMEGA)).max() - 4),
    (
        raf.GainMask(OMEGA, 6, directions=DIRECTIONS),
        lambda s: np.linalg.norm(at(s, OMEGA) @ DIRECTIONS.T, axis=1).max() - 6,
    ),
    (
        raf.GainMask(OMEGA, 12, output_weight=LEFT),
        lambda s: np.linalg.norm(LEFT @ at(s, OMEGA), 2, axis=(1, 2)).max() - 12,
    ),
    (raf.HinfBound(8), lambda s: gain(s, FINE).max() - 8),
    (raf.Passive(), lambda s: -hermitian(at(s, FINE))),
]


@pytest.fixture(scope="module")
def mimo():
    rng = np.random.default_rng(3)
    data = record(random_model(rng, 2, 2, pairs=1, rank=1, dt=DT), rng, n=150, noise=0.4)
    return data, raf.identify(data, **AT_REST)


@pytest.mark.parametrize(("prior", "violation"), MIMO, ids=[repr(prior) for prior, _ in MIMO])
def test_mimo(mimo, prior, violation):
    data, free = mimo
    assert violation(free.model.to_ss()) > 1e-3
    fit = raf.identify(data, priors=[prior], **AT_REST)
    assert violation(fit.model.to_ss()) <= 1e-7
    assert fit.checks[0].holds


def test_a_prior_that_the_free_fit_meets_changes_nothing(siso):
    data, free = siso
    fit = raf.identify(data, priors=[raf.BIBOBudget(50), raf.HinfBound(50)], **AT_REST)
    assert np.array_equal(fit.model.residues, free.model.residues)
    assert [(check.active, check.cost) for check in fit.checks] == [(False, 0)] * 2
    assert fit.checks[0].margin == pytest.approx(50 - abs(h(fit.model.to_ss())).sum())


def test_checks_say_what_was_active_and_what_it_cost(siso):
    data, free = siso
    fit = raf.identify(
        data, priors=[raf.DCGain(1), raf.BIBOBudget(50), raf.DCGain(1)], order=3, **AT_REST
    )
    assert [check.active for check in fit.checks] == [True, False, True]
    assert fit.checks[0].cost == pytest.approx((free.fit - fit.fit)[0], rel=0.5)
    assert "costs" in fit.summary()


def test_margins_are_exact_where_the_violation_comes_late():
    late = paired([0.9, 0.9999 * np.exp(0.001j)], [1.0, 1e-4])
    response = markov(late, 40000)[:, 0, 0]
    assert response[:1500].min() > 0
    assert raf.MonotoneStep().margin(late) == pytest.approx(response.min(), rel=1e-9)
    assert raf.ImpulseSettling(2000, 1).margin(late) == pytest.approx(
        1 - abs(response[2000:]).max()
    )
    assert raf.BIBOBudget(1).margin(lag := paired([1 - 1e-6], [1e-6])) == pytest.approx(0, abs=1e-8)
    assert raf.StepSettling(1e6, 0.5).margin(lag) == pytest.approx(0.5 - np.exp(-1), rel=1e-4)


def test_a_preference_steers_a_fit_that_the_data_leave_open():
    slow, hits = raf.RealInterval(0.85, 0.95), []
    for weight in (1e-3, 1e3):
        fits = [
            raf.identify(
                record(lags(0.85), np.random.default_rng(k), n=40, noise=1.0),
                order=1,
                priors=[raf.ModePreference(slow, weight)],
                **AT_REST,
            )
            for k in range(4)
        ]
        hits.append(np.mean([slow.contains(fit.atoms).mean() for fit in fits]))
        hits.append(np.mean([fit.model.poles.real.sum() for fit in fits]))
    assert hits[0] > 3 * hits[2]
    assert hits[1] > hits[3]
