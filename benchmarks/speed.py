"""Wall-clock time beside general solvers, on the same problem and to the same objective.

The peers are handed their design matrix ready made, and skglm is compiled beforehand.
"""

import statistics
import time
import warnings
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from scipy.signal import lfilter

import raftoolbox as raf

from .families import measured, resonant_plant
from .report import hardware, table, verdict, versions

#: Two solvers have the same objective if they agree to this share.
SAME = 1e-6
_PAIRS = raf.Sector((0.5, 0.99), (0.01, np.pi - 0.01))


def timed(call, repeats=1):
    """The median time of a call, and its result."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = call()
        times.append(time.perf_counter() - start)
    return statistics.median(times), result


@dataclass
class Lasso:
    """A group lasso on pairs of poles; the unknowns are each residue's real and imaginary part."""

    data: raf.TimeData
    h: np.ndarray
    poles: np.ndarray
    design: np.ndarray
    weights: np.ndarray
    l1: float

    @classmethod
    def drawn(cls, samples, atoms, seed):
        """A resonant plant, normalized atoms, and a hundredth of the penalty that keeps none."""
        rng = np.random.default_rng(seed)
        data, h = measured(rng, resonant_plant(rng), rng.normal(size=samples), 10)
        poles = _PAIRS.sample(atoms, spread=False, seed=seed)
        x = np.transpose([lfilter([2], [1, -pole], data.u[:, 0]) for pole in poles])
        design = np.dstack([x.real, -x.imag]).reshape(samples, -1)
        weights = np.linalg.norm(x, axis=0)
        return cls(data, h, poles, design, weights, 0.01 * max(abs(data.y[:, 0] @ x) / weights))

    def objective(self, residues):
        error = self.data.y[:, 0] - self.design @ residues.view(float)
        return error @ error / 2 + self.l1 * self.weights @ abs(residues)

    def ours(self, priors=()):
        model = raf.solve_residues(
            self.data, self.poles, priors, l1=self.l1, weights=self.weights, direct=0
        )
        found = dict(zip(model.poles, model.residues[:, 0, 0], strict=True))
        return np.array([found.get(pole, 0j) for pole in self.poles])

    def cvxpy(self, constraints=lambda parts, sizes: []):
        parts = cp.Variable(2 * len(self.poles))
        sizes = cp.norm(cp.reshape(parts, (len(self.poles), 2), order="C"), axis=1)
        misfit = cp.sum_squares(self.data.y[:, 0] - self.design @ parts) / 2
        cost = cp.Minimize(misfit + self.l1 * self.weights @ sizes)
        cp.Problem(cost, constraints(parts, sizes)).solve(solver=cp.CLARABEL)
        return parts.value.copy().view(complex)

    def skglm(self, tolerance):
        from skglm import GroupLasso

        scale, samples = np.repeat(self.weights, 2), len(self.data)
        scaled = np.asfortranarray(self.design / scale)
        solver = GroupLasso(2, self.l1 / samples, tol=tolerance, fit_intercept=False)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            seconds, _ = timed(lambda: solver.fit(scaled, self.data.y[:, 0]))
        return seconds, (solver.coef_ / scale).view(complex)

    def response_rows(self, omega):
        """The frequency response, as a complex matrix on the unknowns."""
        delay = np.exp(-1j * np.asarray(omega))[:, None]
        upper, lower = 1 / (1 - self.poles * delay), 1 / (1 - self.poles.conj() * delay)
        return np.dstack([upper + lower, 1j * (upper - lower)]).reshape(len(delay), -1)


def _footer(*packages):
    return f"\n\n{hardware()}; {versions('numpy', *packages)}."


def _race(problem, ours, peers):
    """Rows for our ``(seconds, residues)`` and each peer's ``(name, goal, seconds, residues)``."""
    own = problem.objective(ours[1])
    rows = [["`solve_residues`", f"{ours[0]:.3g}", f"{own:.9g}", "", ""]]
    for name, goal, seconds, residues in peers:
        value, ratio = problem.objective(residues), seconds / ours[0]
        outcome = verdict(ratio >= goal and own <= value * (1 + SAME))
        rows.append([name, f"{seconds:.3g}", f"{value:.9g}", f"{ratio:.1f}", f"{goal}: {outcome}"])
    size = f"N={len(problem.data)}, M={len(problem.poles)}"
    return table([size, "seconds", "objective", "times slower", "target"], rows)


def _lasso(options):
    return Lasso.drawn(*((200, 60) if options.quick else (2000, 1000)), options.seed)


def solver(options):
    """`solve_residues` beside CVXPY with Clarabel, and skglm."""
    problem = _lasso(options)
    ours, plain = timed(problem.ours, 7), timed(problem.cvxpy)
    least = min(problem.objective(ours[1]), problem.objective(plain[1]))
    problem.skglm(1e-1)
    for exponent in range(2, 21):  # the loosest tolerance that reaches the objective
        descent = problem.skglm(10 ** (-exponent / 2))
        if problem.objective(descent[1]) <= least * (1 + SAME):
            break
    peers = [("CVXPY, Clarabel", 100, *plain), ("skglm", 5, *descent)]
    return _race(problem, ours, peers) + _footer("cvxpy", "clarabel", "skglm")


def priors(options):
    """`solve_residues` with a mask, a DC bound and a BIBO budget, beside the problem in CVXPY."""
    problem, omega = _lasso(options), np.linspace(0, np.pi, 101)
    rows, reach = problem.response_rows(omega), 2 / (1 - abs(problem.poles))
    free = problem.ours()
    gain = abs(rows @ free.view(float))
    # Each limit cuts into the free solution.
    mask, dc, budget = (
        np.minimum(1.15 * gain + 0.02 * gain.max(), 0.8 * gain.max()),
        0.5 * gain[0],
        0.7 * reach @ abs(free),
    )
    known = [
        raf.GainMask(omega, mask),
        raf.DCGain(max_abs=dc),
        raf.BIBOBudget(budget, envelope=True),
    ]

    def whole(parts, sizes):
        gains = cp.norm(cp.vstack([rows.real @ parts, rows.imag @ parts]), axis=0)
        return [gains <= mask, cp.abs(rows[0].real @ parts) <= dc, reach @ sizes <= budget]

    ours, plain = timed(lambda: problem.ours(known), 3), timed(lambda: problem.cvxpy(whole))
    found = abs(rows @ ours[1].view(float))
    used = max(found / mask), found[0] / dc, reach @ abs(ours[1]) / budget
    if max(used) > 1 + 1e-7:
        raise SystemExit(f"solve_residues broke a prior: it used these shares of them: {used}.")
    note = (
        "\n\nOur solution uses {:.1%} of the mask, {:.1%} of the DC bound and {:.1%} of the budget."
    )
    race = _race(problem, ours, [("CVXPY, Clarabel", 10, *plain)])
    return race + note.format(*used) + _footer("cvxpy", "clarabel")


def whole_fit(options):
    """All of `identify` on a short record, beside one plain group lasso."""
    samples, atoms, count = (150, 40, 2) if options.quick else (500, 500, 5)
    problems = [Lasso.drawn(samples, atoms, options.seed + k) for k in range(count)]
    raf.identify(problems[0].data)  # loads the modules that it imports late
    ours = [timed(lambda p=p: raf.identify(p.data))[0] for p in problems]
    plain = [timed(p.cvxpy)[0] for p in problems]
    ratio = statistics.median(ours) / statistics.median(plain)
    header = [f"N={samples}, {count} resonant plants", "median seconds", "most seconds", "target"]
    rows = [
        [name, f"{statistics.median(times):.3g}", f"{max(times):.3g}", outcome]
        for name, times, outcome in (
            ("`identify`", ours, f"{ratio:.2f} of the peer's time; 0.5: {verdict(ratio <= 0.5)}"),
            (f"one group lasso in CVXPY, Clarabel, M={atoms}", plain, ""),
        )
    ]
    return table(header, rows) + _footer("cvxpy", "clarabel")
