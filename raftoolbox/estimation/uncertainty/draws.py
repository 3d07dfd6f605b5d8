"""Plausible models: draws from the posterior over pole sets and residues, within the priors.

A draw that misses a prior is moved to the nearest model that meets it, where distance is what the
move costs in likelihood.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from ..._types import Array
from ...errors import SolverError
from ...fitting.protocol import Estimate
from ...fitting.sequential import SequentialConvexSolver
from ...model import ModalModel
from ...model.noise import Noise
from ...poles.geometry import disk_distance, pole_count
from ...regression.time.solution import TimeSolution, solve
from ...solvers.master import subject_of
from .chains import posterior

#: Errors below this share of the energy are lost in the chain's rounding: there is nothing to draw.
_SILENT = 1e-8
#: Draws end after so many failures, and so many more for each success. Not measured.
_FAILURES, _FAILURES_EACH = 20, 4
#: The model's poles are shaken by this disk distance before a draw borrows them. Not measured.
_SHAKE = 0.3


def plausible(estimate: Estimate, count: int) -> tuple[ModalModel, ...]:
    """`count` models that meet the priors of the estimate."""
    mode, best = estimate.mode, estimate.best
    if np.all(mode.squares < _SILENT * mode.regression.energy):
        return (best.subject().model,) * count

    @cache
    def reference(skip: int, noise: Noise) -> float:
        own = replace(best.structure, skip=skip, noise=noise)
        return _misfit(mode.at(best.poles).under(own).holding(best.values))

    models, failures = [], 0
    for solution, shares in posterior(estimate):
        model = _within_priors(solution, shares, estimate, reference)
        failures += model is None
        models += [] if model is None else [model]
        if len(models) == count or failures > _FAILURES + _FAILURES_EACH * len(models):
            break
    if len(models) < count:
        raise SolverError(
            f"Only {len(models)} of {len(models) + failures} draws could be made to meet the "
            "priors and still fit the data. Loosen a limit, or fit without draws."
        )
    return tuple(models)


def _within_priors(
    solution: TimeSolution,
    shares: Array,
    estimate: Estimate,
    reference: Callable[[int, Noise], float],
) -> ModalModel | None:
    """A draw of the residues, moved onto the priors; None if that spoils its fit to the data.

    Where its own poles do not serve, those of the model are added, shaken and then as they are.
    `reference` gives the model's `_misfit` on the same samples, and under the same filter.
    """
    regression, poles, master = solution.regression, solution.poles, estimate.master
    admissible = estimate.problem.admissible
    draw = solution.draw(admissible.rng)
    subject = subject_of(regression.basis(poles), draw)
    if master is None or all(prior._measure(subject).holds for prior in master.priors):
        return subject.model
    known = estimate.best.poles
    # A draw misses the best fit by half a chi-square variable; allow three deviations more.
    order = max(pole_count(poles), pole_count(known))
    usual = (order + (regression.statics + order * regression.channels) * regression.outputs) / 2
    limit = reference(solution.structure.skip, solution.structure.noise)
    limit += usual + 3 * np.sqrt(usual) + 1
    for extra in (known[:0], admissible.near(known, 1, _SHAKE), known):
        extra = extra[disk_distance(extra[:, None], poles).min(axis=1, initial=1.0) > 1e-6]
        wider = solve(
            regression,
            solution.hyper,
            np.append(poles, extra),
            shares=np.append(shares, np.ones(len(extra))),
        )
        padded = np.pad(draw, ((0, len(wider.coefficients) - len(draw)), (0, 0)))
        solver = SequentialConvexSolver(master.only(range(len(master.priors))), wider, admissible)
        program, span = solver.program(wider)
        start = span.T @ padded.T.ravel() / (span.T @ span).diagonal()
        outcome = solver.master.solve(replace(program, target=program.root @ start, start=start))
        if outcome is not None and _misfit(wider.holding(span @ outcome.z)) < limit:
            return program.basis.model(outcome.coefficients)
    return None


def _misfit(solution: TimeSolution) -> float:
    """Minus the log likelihood of its coefficients, without the prior of the residues."""
    squares, coefficients = solution.squares.copy(), solution.coefficients.copy()
    coefficients[: solution.regression.statics] -= solution.regression.anchor
    for factor in solution.factors:
        squares[factor.outputs] -= factor.ridge @ coefficients[:, factor.outputs] ** 2
    return float(solution.regression.rows @ np.log(abs(squares))) / 2
