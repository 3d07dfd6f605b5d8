"""`solve_residues` against the same problem stated whole in CVXPY."""

import cvxpy as cp
import numpy as np
import pytest
from scipy.signal import lfilter

import raftoolbox as raf
from tests.plants import impulse_error, random_model, record

POLES = np.append(0.96, raf.Disk(0.93).sample(39, seed=1))
OMEGA = np.linspace(0, np.pi, 25)


class Plain:
    """The master problem, with a complex residue for each pole and channel."""

    def __init__(self, data, poles, l1, l2, weights=1.0, direct=None, by_channel=False):
        self.data, self.poles, self.twice = data, poles, 1 + (poles.imag != 0)
        self.l1, self.l2, self.by_channel = l1 * weights * np.ones(len(poles)), l2, by_channel
        ny, nu = data.y.shape[1], data.u.shape[1]
        self.c = cp.Variable((len(poles), ny * nu), complex=True)
        self.d = cp.Variable((ny, nu))
        self.rules = [cp.imag(self.c[np.flatnonzero(poles.imag == 0)]) == 0] * int(
            np.any(poles.imag == 0)
        )
        self.rules += [] if direct is None else [self.d == direct]
        x = np.stack([lfilter([1], [1, -p], data.u, axis=0) for p in poles], axis=1)
        self.errors, known = [], np.isfinite(data.y)
        for o in range(ny):
            fitted = data.u @ self.d[o] + sum(
                cp.real(x[:, :, i] * self.twice @ self.c[:, o * nu + i]) for i in range(nu)
            )
            self.errors.append(data.y[known[:, o], o] - fitted[known[:, o]])
        self.sizes = cp.sum(cp.abs(self.c), axis=1) if by_channel else cp.norm(self.c, axis=1)

    def impulse(self, n):
        modes = cp.real(self.poles ** np.arange(n)[:, None] * self.twice @ self.c)
        return modes + np.eye(n, 1) @ cp.reshape(self.d, (1, self.d.size), order="C")

    def response(self, omega):
        zeta, flat = (
            np.exp(-1j * np.asarray(omega))[:, None],
            cp.reshape(self.d, (1, self.d.size), order="C"),
        )
        lower = (self.twice - 1) / (1 - self.poles.conj() * zeta) @ cp.conj(self.c)
        return 1 / (1 - self.poles * zeta) @ self.c + lower + np.ones((len(zeta), 1)) @ flat

    def envelope(self, weight):
        return self.twice * weight @ cp.abs(self.c)

    def minimum(self, *constraints):
        squares = sum(map(cp.sum_squares, self.errors)) / 2
        ridge = self.l2 * (cp.sum_squares(cp.real(self.c)) + cp.sum_squares(cp.imag(self.c)))
        problem = cp.Problem(
            cp.Minimize(squares + ridge + self.l1 @ self.sizes), [*self.rules, *constraints]
        )
        return problem.solve(solver="CLARABEL", tol_gap_rel=1e-9)

    def value(self, model):
        upper = model.poles.imag >= 0
        residues = model.residues[upper].reshape(upper.sum(), model.direct.size)
        index = abs(model.poles[upper, None] - self.poles).argmin(axis=1)
        sizes = abs(residues).sum(axis=1) if self.by_channel else np.linalg.norm(residues, axis=1)
        squares = np.nansum((self.data.y - model.simulate(self.data.u)) ** 2) / 2
        return squares + self.l2 * np.sum(abs(residues) ** 2) + self.l1[index] @ sizes


def problem(ny=1, nu=1, seed=0):
    rng = np.random.default_rng(seed)
    plant = random_model(rng, ny, nu)
    return plant, record(plant, rng, n=150, noise=0.1)


@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((1, 1), {"l1": 5.0}),
        ((1, 1), {"l1": 0.05}),
        ((1, 1), {"l2": 0.5}),
        ((1, 1), {"l1": 5.0, "l2": 2.0, "direct": 0.3}),
        ((1, 1), {"l1": 5.0, "weights": np.arange(40) % 5}),
        ((2, 2), {"l1": 20.0, "l2": 0.1}),
        ((1, 2), {"l1": 20.0, "direct": 0.0}),
        ((2, 2), {"l1": 20.0, "groups": "channel"}),
    ],
)
@pytest.mark.parametrize("gaps", [False, True])
def test_objective_matches_cvxpy(shape, options, gaps):
    _, data = problem(*shape)
    if gaps:
        data = raf.TimeData(
            data.u, np.where(np.random.default_rng(0).random(data.y.shape) < 0.2, np.nan, data.y)
        )
    model = raf.solve_residues(data, POLES, **options)
    assert len(model.poles) >= 5
    given = {"l1": 0.0, "l2": 0.0} | options
    plain = Plain(data, POLES, by_channel=given.pop("groups", None) == "channel", **given)
    assert plain.value(model) == pytest.approx(plain.minimum(), rel=1e-6)


def cases(plant, plain):
    """Priors that the plant violates, each beside its plain statement."""
    h, radii = plant.impulse(600), abs(POLES)
    mask, total, dc = (
        0.7 * abs(plant.frequency_response(OMEGA)).max(),
        abs(h).sum(),
        plant.dc_gain(),
    )
    response, later = plain.impulse(600), 0.3 * abs(h[8:]).max()
    free = raf.solve_residues(plain.data, POLES, l1=5.0, l2=0.01)
    error = 0.8 * abs(plain.data.y - free.simulate(plain.data.u)).max()
    gain = cp.real(plain.response([0.0]))
    return {
        "dc": (raf.DCGain(value=dc + 1), [gain == dc + 1]),
        "mask": (raf.GainMask(OMEGA, mask), [cp.abs(plain.response(OMEGA)) <= mask]),
        "bibo": (raf.BIBOBudget(0.6 * total), [cp.norm1(response) <= 0.6 * total]),
        "bibo envelope": (
            raf.BIBOBudget(total, envelope=True),
            [plain.envelope(1 / (1 - radii)) + cp.abs(plain.d[0]) <= total],
        ),
        "tail": (raf.TailBudget(8, later), [cp.norm1(response[8:]) <= later]),
        "settling": (raf.ImpulseSettling(8, later), [cp.abs(response[8:]) <= later]),
        "settling envelope": (
            raf.ImpulseSettling(8, later, envelope=True),
            [plain.envelope(radii**8) <= later],
        ),
        "step": (
            raf.StepSettling(8, later),
            [cp.abs(cp.cumsum(response)[8:] - gain[0, 0]) <= later],
        ),
        "monotone": (raf.MonotoneStep(), [response >= 0]),
        "degree": (raf.RelativeDegree(3), [response[:3] == 0]),
        "groups": (raf.GroupBudget(1.0), [cp.sum(plain.sizes) <= 1.0]),
        "errors": (raf.ErrorBound(error), [cp.abs(plain.errors[0]) <= error]),
    }


@pytest.mark.parametrize(
    "names",
    [
        *(
            [name]
            for name in [
                "dc",
                "mask",
                "bibo",
                "bibo envelope",
                "tail",
                "settling",
                "settling envelope",
                "step",
                "monotone",
                "degree",
                "groups",
                "errors",
            ]
        ),
        ["mask", "dc", "bibo"],
        ["degree", "bibo envelope", "step"],
    ],
    ids=" + ".join,
)
def test_objective_under_priors_matches_cvxpy(names):
    plant, data = problem()
    plain = Plain(data, POLES, 5.0, 0.01)
    chosen = [cases(plant, plain)[name] for name in names]
    model = raf.solve_residues(data, POLES, [prior for prior, _ in chosen], l1=5.0, l2=0.01)
    best = plain.minimum(*(rule for _, rules in chosen for rule in rules))
    assert best > 1.0001 * plain.minimum()
    assert plain.value(model) == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("groups", ["mode", "channel"])
def test_singular_value_mask_matches_cvxpy(groups):
    plant, data = problem(2, 2)
    poles, omega = POLES[:15], OMEGA[::4]
    limit = 0.4 * np.linalg.norm(plant.frequency_response(omega), 2, axis=(1, 2)).max()
    priors = [raf.GainMask(omega, limit), raf.DCGain(value=1, outputs=1, inputs=0)]
    model = raf.solve_residues(data, poles, priors, l1=30.0, groups=groups)
    plain = Plain(data, poles, 30.0, 0.0, by_channel=groups == "channel")
    response = plain.response(omega)
    rules = [
        cp.sigma_max(cp.reshape(response[k], (2, 2), order="C")) <= limit for k in range(len(omega))
    ]
    assert plain.value(model) == pytest.approx(
        plain.minimum(*rules, cp.real(response[0, 2]) == 1), rel=1e-6
    )


def test_true_poles_give_the_true_residues_however_often_they_stand():
    plant, _ = problem()
    data = record(plant, np.random.default_rng(0), noise=0.0)
    model = raf.solve_residues(
        data, [*plant.poles, *plant.poles], [raf.DCGain(plant.dc_gain())] * 2
    )
    assert len(model.poles) == 5
    assert impulse_error(model, plant) < 1e-9


def test_a_large_penalty_leaves_no_pole_unless_a_prior_needs_one():
    _, data = problem()
    assert not len(raf.solve_residues(data, POLES, l1=1e6).poles)
    model = raf.solve_residues(data, POLES, [raf.DCGain(3)], l1=1e6, direct=0)
    assert model.dc_gain() == pytest.approx(3, abs=1e-10)


def test_normalizing_equals_weighting_by_the_column_norms():
    _, data = problem()
    norms = [np.linalg.norm(lfilter([1], [1, -p], data.u[:, 0])) for p in POLES]
    expected = raf.solve_residues(data, POLES, l1=1.0, weights=norms)
    assert impulse_error(raf.solve_residues(data, POLES, l1=1.0, normalize=True), expected) < 1e-5


def test_reweighting_sharpens_the_support():
    plant, data = problem()
    poles = np.append(plant.poles[plant.poles.imag >= 0], POLES)
    plain, sharp = (raf.solve_residues(data, poles, l1=8.0, reweight=n) for n in (0, 3))
    assert len(sharp.poles) < len(plain.poles)
    assert impulse_error(sharp, plant) < 0.06


def test_a_preference_is_a_weight():
    _, data = problem()
    region = raf.Sector((0.5, 0.95), (0.2, 1.5))
    liked = raf.solve_residues(data, POLES, [raf.ModePreference(region, 0.2)], l1=20.0)
    weighted = raf.solve_residues(
        data, POLES, l1=20.0, weights=lambda p: np.where(region.contains(p), 0.2, 1)
    )
    assert (
        impulse_error(liked, weighted)
        < 1e-6
        < impulse_error(liked, raf.solve_residues(data, POLES, l1=20.0))
    )


def test_the_stages_by_hand_reach_the_plant():
    plant, _ = problem()
    data = record(plant, np.random.default_rng(1), n=600, noise=0.02)
    first = raf.solve_residues(data, raf.Disk(0.97).sample(300), l1=15.0, normalize=True)
    kept = raf.stages.prune(first, threshold=0.03)
    local = raf.stages.resample(kept, count=10, distance=0.4, region=raf.Disk(0.97))
    assert len(local) == 11 * len(kept) and abs(local).max() <= 0.97
    second = raf.solve_residues(data, local, l1=15.0, normalize=True)
    centres = raf.stages.cluster(second, distance=0.7)
    assert len(centres) < len(kept)
    assert (
        impulse_error(raf.stages.refine(data, centres), plant) < 0.01 < impulse_error(first, plant)
    )


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"poles": [1.2]}, "not inside the unit circle"),
        ({"poles": [0.5], "l1": -1}, "l1 must be at least 0"),
        ({"poles": [0.5], "weights": [1, 2]}, "each of the 1 poles"),
        ({"poles": [0.5], "groups": "channels"}, "Did you mean 'channel'"),
        ({"poles": [0.5], "direct": np.eye(2)}, "direct has shape"),
    ],
)
def test_bad_arguments(options, cause):
    with pytest.raises(raf.OptionError, match=cause):
        raf.solve_residues(problem()[1], **options)
