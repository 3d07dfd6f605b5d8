"""Plausible models: draws from the posterior over pole sets and residues, within the priors.

The chain of `averaging` visits pole sets on a finite pool of atoms. Metropolis steps then move all
poles of a set together, off the pool, since precise data tie them too closely for a pool to
follow. A draw that misses a prior is moved to the nearest model that meets it, where distance is
what the move costs in likelihood.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..._types import Array
from ...errors import SolverError
from ...model import ModalModel
from ...poles.geometry import disk_distance, pole_count
from ...poles.patches import inside
from ...solvers.master import subject_of
from ..averaging import visits
from ..constrained import Constrained
from ..evidence import Solution, solve
from ..refinement import pole_curvature
from ..regression import Regression
from ..search import Mode, appraised, drift_costs
from ..sliding import Estimate, Slider
from ..space import LEAST_RADIUS, PoleSpace
from ..structure import Choices, _cost, neighbours

#: Each chain has a pool of its own, and gives this many draws after its burn-in.
_POOL, _CHAIN, _BURN_IN = 600, 25, 5
_STEPS = 3
#: The weight of the fresh noise in a Metropolis proposal; 1 would forget the start.
_FRESH = 0.8
#: The least precision of a pole's step, in disk distance.
_LEAST_PRECISION = 6.0
#: Errors below this share of the energy are lost in the chain's rounding: there is nothing to draw.
_SILENT = 1e-8


def plausible(
    mode: Mode, result: Constrained, choices: Choices, space: PoleSpace, count: int
) -> tuple[ModalModel, ...]:
    """`count` models that meet the priors of `result`."""
    estimate, regression = result.estimate, mode.solution.regression
    if np.all(mode.solution.squares < _SILENT * regression.energy):
        basis = estimate.solution.regression.basis(estimate.solution.poles)
        return (basis.model(estimate.coefficients),) * count
    own = Regression(regression.data, estimate.solution.regression.structure)
    fitted = solve(own, mode.solution.scales, estimate.solution.poles)
    reference = _misfit(fitted, estimate.coefficients)
    models, failures = [], 0
    for solution, shares in _posterior(mode, choices, space):
        model = _within_priors(solution, shares, result, reference, space)
        failures += model is None
        models += [] if model is None else [model]
        if len(models) == count or failures > 20 + 4 * len(models):
            break
    if len(models) < count:
        raise SolverError(
            f"Only {len(models)} of {len(models) + failures} draws could be made to meet the "
            "priors and still fit the data. Loosen a limit, or fit without draws."
        )
    return tuple(models)


def _posterior(mode: Mode, choices: Choices, space: PoleSpace) -> Iterator[tuple[Solution, Array]]:
    """Solutions at drawn poles, with the share of the prior variance that each pole has."""
    modes, chances = _rivals(mode, choices, space)
    chains, owed = [_chain(each, space) for each in modes], np.zeros(len(modes))
    while True:
        owed += chances
        turn = owed.argmax()
        owed[turn] -= 1
        yield next(chains[turn])


def _rivals(mode: Mode, choices: Choices, space: PoleSpace) -> tuple[list[Mode], Array]:
    """The mode, and those whose response may start earlier, with their probabilities."""
    solution, regression = mode.solution, mode.solution.regression
    base, modes = regression.structure, [mode]
    for other in neighbours(base, choices, regression.data):
        if (other.delay, not other.tap) < (base.delay, not base.tap):
            moved = solve(Regression(regression.data, other), solution.scales, solution.poles)
            modes.append(appraised(moved, space, steps=8))
    scores = np.array([m.score - _cost(m.solution.regression.structure) for m in modes])
    odds = np.exp(scores - scores.max())
    return modes, odds / odds.sum()


def _chain(mode: Mode, space: PoleSpace) -> Iterator[tuple[Solution, Array]]:
    while True:
        last = None
        for poles, shares in visits(mode, space, _POOL, _CHAIN, _BURN_IN):
            # A chain that stands still on its pool goes on from where the last steps led.
            still = last is not None and np.array_equal(last[0], poles)
            start = last[1] if last is not None and still else poles
            solution = _shaken(mode.solution, start, shares, space)
            last = poles, solution.poles
            yield solution, shares


@dataclass(frozen=True, eq=False)
class _State:
    """Poles with their log posterior per unit of area, and a Gaussian proposal from them."""

    solution: Solution
    score: float
    centre: Array
    root: Array  # of the proposal's precision, over the coordinates that can move

    @classmethod
    def at(cls, source: Solution, poles: Array, shares: Array, space: PoleSpace) -> _State:
        solution = solve(source.regression, source.scales, poles, slopes=True, shares=shares)
        room, pairs = 1 - abs(poles) ** 2, poles.imag != 0
        gradient, hessian = pole_curvature(solution, np.outer(room, [1, 1j]))
        free = _movable(poles)
        values, vectors = np.linalg.eigh(hessian[np.ix_(free, free)])
        values, scale = np.maximum(values, 0.0) + _LEAST_PRECISION, np.repeat(room, 2)[free]
        newton = -vectors @ (vectors.T @ gradient[free] / values) * scale
        centre = _coordinates(poles) + (1 - np.sqrt(1 - _FRESH**2)) * newton
        prior = np.log(space.density(poles) / room ** (1 + pairs)).sum()
        prior -= np.sum(drift_costs(source.regression, poles))
        root = np.sqrt(values)[:, None] * vectors.T / scale / _FRESH
        return cls(solution, solution.evidence + prior, centre, root)

    def chance_of(self, poles: Array) -> float:
        """The log density of proposing `poles`."""
        step = self.root @ (_coordinates(poles) - self.centre)
        return float(np.linalg.slogdet(self.root)[1] - step @ step / 2)


def _movable(poles: Array) -> Array:
    return np.column_stack([np.ones(len(poles), bool), poles.imag != 0]).ravel()


def _coordinates(poles: Array) -> Array:
    return np.column_stack([poles.real, poles.imag]).ravel()[_movable(poles)]


def _shaken(source: Solution, poles: Array, shares: Array, space: PoleSpace) -> Solution:
    """The solution after Metropolis steps that follow the Gauss-Newton curvature."""
    if not len(poles):
        return source.at(poles)
    here, rng, free = _State.at(source, poles, shares, space), space.rng, _movable(poles)
    for _ in range(_STEPS):
        point = np.zeros(len(free))
        point[free] = here.centre + np.linalg.solve(here.root, rng.normal(size=free.sum()))
        moved = point[::2] + 1j * point[1::2]
        if not np.all(
            (moved.imag >= 0) & (abs(moved) >= LEAST_RADIUS) & inside(space.patches, moved)
        ):
            continue
        there = _State.at(source, moved, shares, space)
        odds = (
            there.score + there.chance_of(here.solution.poles) - here.score - here.chance_of(moved)
        )
        if odds > -rng.exponential():
            here = there
    return here.solution


def _within_priors(
    solution: Solution, shares: Array, result: Constrained, reference: float, space: PoleSpace
) -> ModalModel | None:
    """A draw of the residues, moved onto the priors; None if that spoils its fit to the data.

    Where its own poles do not serve, those of the model are added, shaken and then as they are.
    `reference` is the model's `_misfit`.
    """
    regression, poles, master = solution.regression, solution.poles, result.slider.master
    draw = solution.draw(space.rng)
    subject = subject_of(regression.basis(poles), draw)
    if all(prior._measure(subject).holds for prior in master.priors):
        return subject.model
    known = result.estimate.solution.poles
    # A draw misses the best fit by half a chi-square variable; allow three deviations more.
    order = max(pole_count(poles), pole_count(known))
    usual = (order + (regression.statics + order * regression.channels) * regression.outputs) / 2
    limit = reference + usual + 3 * np.sqrt(usual) + 1
    for extra in (known[:0], space.near(known, 1, 0.3), known):
        extra = extra[disk_distance(extra[:, None], poles).min(axis=1, initial=1.0) > 1e-6]
        wider = solve(
            regression,
            solution.scales,
            np.append(poles, extra),
            shares=np.append(shares, np.ones(len(extra))),
        )
        padded = np.pad(draw, ((0, len(wider.coefficients) - len(draw)), (0, 0)))
        slider = Slider(master.only(range(len(master.priors))), wider, space.patches, False)
        program = slider.program(wider)
        start = program.lift.T @ padded.ravel()
        outcome = slider.master.solve(replace(program, target=program.root @ start, start=start))
        if outcome is not None and _misfit(wider, outcome.coefficients) < limit:
            return program.basis.model(outcome.coefficients)
    return None


def _misfit(solution: Solution, coefficients: Array) -> float:
    """Minus the log likelihood of these coefficients, without the prior of the residues."""
    squares = Estimate(solution, coefficients).squares
    for factor in solution.factors:
        squares[factor.outputs] -= factor.ridge @ coefficients[:, factor.outputs] ** 2
    return float(solution.regression.rows @ np.log(abs(squares))) / 2
