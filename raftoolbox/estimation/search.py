"""Choose the poles by their evidence: births, deaths and changes of kind, each refined."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from .._types import Array
from ..poles import disk_distance
from ..poles.geometry import displace, pole_count
from ..solvers.group_lasso import separated
from .evidence import Solution, inverse_root, rewhitened, tuned
from .pool import Pool
from .refinement import pole_curvature, refined
from .regression import Regression
from .space import PoleSpace

#: Prior odds of one mode more.
MODE_ODDS = 0.6
_EXPECTED_MODES = 3
#: Real poles closer than this disk distance may be a pair, and the reverse.
_NEAR = 0.75
_MAX_ROUNDS = 100
#: The noise filter stops adapting at an order that the search keeps coming back to.
_MAX_VISITS = 4
#: A pole that carries less evidence than this is tried for removal before anything else.
_HOPELESS = 8.0
_DRIFT_COST = 10.0


@dataclass(frozen=True, eq=False)
class Mode:
    """A refined solution with Laplace's approximation of its poles' posterior.

    `precision` is for steps ``dp / (1 - |p|^2)``, real and imaginary part of each pole in turn.
    """

    solution: Solution
    score: float
    precision: Array


def appraised(solution: Solution, space: PoleSpace, steps: int = 25) -> Mode:
    """Refine the poles, and integrate them out against the sampling law."""
    solution = refined(solution, space.patches, steps=steps)
    poles, m = solution.poles, len(solution.poles)
    if not m:
        return Mode(solution, solution.evidence, np.zeros((0, 0)))
    pairs = poles.imag != 0
    tangents = (1 - abs(poles[:, None]) ** 2) * np.column_stack([np.ones(m), 1j * pairs])
    density = space.density(poles)
    # No posterior is wider than the prior, or than the reach of the linearization.
    least = np.maximum(2 * np.pi * np.where(pairs, density, density**2), 2.0)
    least = np.column_stack([least, np.where(pairs, least, 2 * np.pi)]).ravel()
    values, vectors = np.linalg.eigh(pole_curvature(solution, tangents)[1])
    precision = (vectors * np.maximum(values, 0.0)) @ vectors.T + np.diag(least)
    widths = (
        np.sqrt(2 * np.pi)
        / np.linalg.cholesky(precision + 1e-13 * values[-1] * np.eye(2 * m)).diagonal()
    )
    chances = np.minimum(_EXPECTED_MODES * density * widths[::2] * widths[1::2], 1.0)
    odds = np.log(MODE_ODDS * chances) - drift_costs(solution.regression, poles)
    return Mode(solution, solution.evidence + odds.sum(), precision)


def drift_costs(regression: Regression, poles: Array) -> Array:
    """The log odds against each pole for being so slow that it could stand for a drift.

    That is a pole that neither dies away nor swings more than a few times within the record.
    """
    samples = max(map(len, regression.data.experiments))
    decays, turns = -samples * np.log(abs(poles)), samples * abs(np.angle(poles)) / (2 * np.pi)
    lasting = np.clip(2 - decays / np.where(poles.imag == 0, 1.5, 4.0), 0, 1)
    return _DRIFT_COST * lasting * np.clip(2 - turns / 5, 0, 1)


def thinned(solution: Solution, space: PoleSpace, steps: int = 25) -> Mode:
    """`appraised`, less the poles whose loss raises the score."""
    best = appraised(solution, space, steps)
    while len(best.solution.poles):
        costs = death_costs(best.solution) - drift_costs(solution.regression, best.solution.poles)
        if costs.min() > _HOPELESS:
            break
        trial = appraised(solution.at(np.delete(best.solution.poles, costs.argmin())), space, steps)
        if trial.score < best.score:
            break
        best = trial
    return best


def search(
    start: Solution, space: PoleSpace, atoms: Array, report: Callable[[], None] = lambda: None
) -> Mode:
    """Climb from `start` until no move raises the score."""
    while not space.allows(start.poles):
        start = start.at(np.delete(start.poles, death_costs(start).argmin()))
    best, pool = thinned(tuned(refined(start, space.patches)), space), None
    seen: list[int] = []
    for _ in range(_MAX_ROUNDS):
        report()
        solution = tuned(best.solution)
        if seen.count(pole_count(solution.poles)) < _MAX_VISITS:
            solution = rewhitened(solution, space.rng)
        seen.append(pole_count(solution.poles))
        changed = solution.regression is not best.solution.regression
        best = appraised(solution, space, steps=10)
        if pool is None or changed or pool.stale(solution.scales):
            pool = Pool(solution.regression, solution.scales, atoms)
        better = (
            _first_better(best, space, pool) if seen.count(seen[-1]) < 3 * _MAX_VISITS else None
        )
        if better is None and not changed:
            break
        best = better or best
    return best


def _first_better(best: Mode, space: PoleSpace, pool: Pool) -> Mode | None:
    solution, bar = best.solution, best.score + 0.05
    costs = death_costs(solution) - drift_costs(solution.regression, solution.poles)
    order = np.argsort(costs)
    hopeless = [np.delete(solution.poles, g) for g in order[:1] if costs[g] < _HOPELESS]
    born = births(solution, space, pool)
    deaths = [np.delete(solution.poles, g) for g in order[len(hopeless) : 3]]
    runner_up = None
    for poles in (*hopeless, *born, *deaths, *changes_of_kind(solution.poles, space)):
        trial = appraised(solution.at(poles), space, steps=12)
        if trial.score > bar and space.allows(poles):
            return trial
        if len(poles) > len(solution.poles) and (
            runner_up is None or trial.score > runner_up.score
        ):
            runner_up = trial
    if runner_up is None:
        return None
    # Look one move further: a new pole may pay only in another's place, or with a partner.
    grown = runner_up.solution
    cheapest = np.argsort(death_costs(grown)[:-1])[:2]
    further = [np.delete(grown.poles, g) for g in cheapest] + births(grown, space, pool)[:1]
    for poles in filter(space.allows, further):
        trial = appraised(grown.at(poles), space, steps=12)
        if trial.score > bar:
            return trial
    return None


def births(solution: Solution, space: PoleSpace, pool: Pool, fit_only: bool = False) -> list[Array]:
    """The poles with one more: the best real atom and the two best pairs, best first."""
    gains = pool.gains(solution, fit_only) - drift_costs(pool.regression, pool.poles)
    real = pool.poles.imag == 0
    picks = np.concatenate(
        [
            separated(pool.poles, np.where(real, gains, -np.inf), 1, 0.8),
            separated(pool.poles, np.where(real, -np.inf, gains), 2, 0.8),
        ]
    )
    return [np.append(solution.poles, pool.poles[k]) for k in picks[np.argsort(-gains[picks])]]


def death_costs(solution: Solution) -> Array:
    """By how much the evidence falls if each pole goes and the others stay where they are."""
    regression, m = solution.regression, len(solution.poles)
    costs, s = np.zeros(m), regression.statics
    for factor in solution.factors if m else ():
        rows = inverse_root(factor)[s:].reshape(m, 2 * regression.channels, -1)
        ridge = np.sqrt(factor.ridge[s:]).reshape(m, -1, 1)
        values, vectors = np.linalg.eigh((ridge * rows) @ (ridge * rows).transpose(0, 2, 1))
        values = np.maximum(values, 1e-15)
        own = ridge * solution.coefficients[s:, factor.outputs].reshape(m, -1, len(factor.outputs))
        added = ((vectors.transpose(0, 2, 1) @ own) ** 2 / values[:, :, None]).sum(axis=1)
        lost = np.log1p(added / solution.squares[factor.outputs]) @ regression.rows[factor.outputs]
        costs += (lost + len(factor.outputs) * np.log(values).sum(axis=1)) / 2
    return costs


def changes_of_kind(poles: Array, space: PoleSpace) -> Iterator[Array]:
    """Pole sets in which a pair near the axis turns real, or real poles turn into a pair."""
    real = np.flatnonzero(poles.imag == 0)
    real = real[np.argsort(poles[real].real)]
    changes = []
    for g in np.flatnonzero(poles.imag):
        if disk_distance(poles[g], poles[g].conj()) < _NEAR:
            centre = np.full(2, poles[g].real, complex)
            changes += [([g], displace(centre, [0.2, -0.2])), ([g], centre[:1])]
    for left, right in itertools.pairwise(real):
        if disk_distance(poles[left], poles[right]) < _NEAR:
            middle = np.tanh(np.arctanh(poles[[left, right]].real).mean())
            changes.append(([left, right], displace([middle], 0.15j)))
    for gone, new in changes:
        admitted = space.clip(new)
        if len(admitted):
            yield np.append(np.delete(poles, gone), admitted)
