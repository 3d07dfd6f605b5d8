"""Plausible models: draws from the posterior over pole sets and residues, within the priors.

The chain of `averaging` visits pole sets on a finite pool of atoms. Metropolis steps then move all
poles of a set together, off the pool, since precise data tie them too closely for a pool to
follow. Lags in series and the dense estimate take their turns as they do for the model. Dead times
by channel are drawn too, unless they were given. A draw that misses a prior is moved
to the nearest model that meets it, where distance is what the move costs in likelihood.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache

import numpy as np

from ..._types import Array
from ...errors import SolverError
from ...fitting.protocol import Estimate, Problem
from ...fitting.sequential import SequentialConvexSolver
from ...model import ModalModel
from ...model.noise import Noise
from ...poles.admissible import AdmissiblePoles
from ...poles.geometry import disk_distance, displace, fold, pole_count
from ...regression.time.averaging import average, visits
from ...regression.time.condensing import dense_rival
from ...regression.time.criteria import EvidenceCriterion, LaplaceFit, laplace_fit
from ...regression.time.lag_search import lags_in_series
from ...regression.time.outer_moves import with_drawn_outer
from ...regression.time.solution import TimeSolution, solve
from ...regression.time.structure import neighbours
from ...solvers.master import subject_of
from .dead_times import DeadTimeLaw
from .metropolis import carried, shaken

#: Solutions at drawn poles, with the share of the prior variance that each pole has.
Chain = Iterator[tuple[TimeSolution, Array]]
#: Each chain has a pool of its own, and gives this many draws after its burn-in, each after so many
#: Metropolis steps. More mix better and take longer; ``python -m benchmarks coverage`` judges them.
_POOL, _CHAIN, _BURN_IN, _STEPS = 600, 25, 5, 3
#: A chain visits many pole sets, which together have these log odds on their best. Not measured.
_OTHER_SETS = 2.0
#: Lags in series leave modes this share of the draws, since a weak zero that lags lack is likelier
#: than independent residues make it. Without it and the polynomial's steps, the bands of the
#: magnitude covered 77% on 14 plants with a zero; with both, 90%.
_LEAST_MODAL = 0.15
#: A resonance is split by the first disk distance, and its twins stay within the second.
_SPLIT, _TWIN = 0.3, 0.9
#: The law draws poles independently, and modes come in clusters: these log odds give about one
#: resonance in four a twin beforehand.
_TWIN_ODDS = 2.0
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
    for solution, shares in _posterior(estimate):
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


def _posterior(estimate: Estimate) -> Chain:
    """The chains in turn, each as often as it is probable."""
    chains, chances = _chains(estimate)
    owed = np.zeros(len(chains))
    while True:
        owed += chances
        turn = owed.argmax()
        owed[turn] -= 1
        solution, shares = next(chains[turn])
        yield with_drawn_outer(solution, shares, estimate.problem.admissible), shares


def _chains(estimate: Estimate) -> tuple[list[Chain], Array]:
    """A chain for each kind of model, and its probability."""
    from scipy.special import expit, logsumexp, softmax

    problem, modes = estimate.problem, _rivals(estimate)
    options, admissible = problem.options, problem.admissible
    chains = [_chain(each, problem) for each in modes]
    odds = [each.score - modes[0].score + _OTHER_SETS for each in modes]
    if options.by_channel and options.dead_times is None:  # only those chains draw dead times
        return chains, softmax(odds)
    for twins in _twins(estimate.mode, admissible):
        chains.append(_chain_at(twins.solution, admissible))
        odds.append(twins.score - modes[0].score + _OTHER_SETS + _TWIN_ODDS)
    chances = softmax(odds)
    if estimate.master is None:  # under priors, so many poles would make each draw slow
        spread = average(modes[0], admissible, _POOL)[1]
        if rival := dense_rival(modes[0], spread, admissible):
            chains.append(itertools.repeat((rival[0].solution, rival[0].shares)))
            chances = np.append(chances * (1 - rival[1]), rival[1])
    if found := lags_in_series(estimate.mode, problem):
        chains += [_chain_at(lags.with_own_precisions(), admissible) for lags, _ in found]
        theirs = [own for _, own in found]
        share = min(expit(logsumexp(theirs) - logsumexp(odds)), 1 - _LEAST_MODAL)
        chances = np.append(chances * (1 - share), softmax(theirs) * share)
    return chains, chances


def _rivals(estimate: Estimate) -> list[LaplaceFit]:
    """The mode, and those whose response may start earlier."""
    mode, admissible = estimate.mode, estimate.problem.admissible
    base, solutions = mode.structure, [mode]
    for other in neighbours(base, estimate.problem.candidates):
        if (other.delay, not other.feedthrough) < (base.delay, not base.feedthrough):
            solutions.append(EvidenceCriterion(admissible).settled(mode.under(other)))
    return [laplace_fit(solution, admissible) for solution in solutions]


def _twins(mode: TimeSolution, admissible: AdmissiblePoles) -> Iterator[LaplaceFit]:
    """The mode with a resonance split in two, for each that stays so.

    Two close resonances pass for one of another damping. The chain, which moves one pole at a time,
    does not find them.
    """
    for g in np.flatnonzero(mode.poles.imag):
        pole = mode.poles[g]
        new = admissible.clip(fold(displace(pole, _SPLIT * np.array([1j, -1j]) * pole / abs(pole))))
        trial = EvidenceCriterion(admissible).settled(
            mode.at(np.append(np.delete(mode.poles, g), new))
        )
        if len(new) == 2 and disk_distance(trial.poles[-2:], pole).max() < _TWIN:
            yield laplace_fit(trial, admissible)


def _chain_at(source: TimeSolution, admissible: AdmissiblePoles) -> Chain:
    """A chain that keeps the number and the kinds of the poles."""
    poles, shares = source.poles, np.ones(len(source.poles))
    for k in itertools.count():
        solution = shaken(source, poles, shares, admissible, 2 * _STEPS)
        poles = solution.poles
        if k >= _BURN_IN:
            yield solution, shares


def _chain(mode: LaplaceFit, problem: Problem) -> Chain:
    admissible, options = problem.admissible, problem.options
    estimated = options.by_channel and options.dead_times is None
    law = DeadTimeLaw(mode.solution, problem) if estimated else None
    while True:
        last = None
        for poles, shares in visits(mode, admissible, _POOL, _CHAIN, _BURN_IN):
            # A chain that stands still on its pool goes on from where the last steps led.
            still = last is not None and np.array_equal(last[0], poles)
            start = last[1] if last is not None and still else poles
            solution = shaken(mode.solution, start, shares, admissible, _STEPS)
            last = poles, solution.poles
            if law is not None:
                moved = law.drawn(solution)
                poles = carried(solution, moved, shares, admissible)
                solution = shaken(moved, poles, shares, admissible, _STEPS)
            yield solution, shares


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
