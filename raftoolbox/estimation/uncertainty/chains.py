"""The posterior over pole sets, as a chain for each kind of model.

The chain of `averaging` visits pole sets on a finite pool of atoms. Metropolis steps then move all
poles of a set together, off the pool, since precise data tie them too closely for a pool to
follow. Lags in series and the dense estimate take their turns as they do for the model. Dead times
by channel are drawn too, unless they were given.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np

from ..._types import Array
from ...fitting.protocol import Estimate, Problem
from ...poles.admissible import AdmissiblePoles
from ...poles.geometry import disk_distance, displace, fold
from ...regression.time.averaging import average, visits
from ...regression.time.condensing import dense_rival
from ...regression.time.criteria import EvidenceCriterion, LaplaceFit, laplace_fit
from ...regression.time.lag_search import lags_in_series
from ...regression.time.outer_moves import with_drawn_outer
from ...regression.time.solution import TimeSolution
from ...regression.time.structure import neighbours
from ...regression.time.surrogate import SurrogateRegression
from .dead_times import DeadTimeLaw
from .metropolis import carried, shaken
from .misfit import discounted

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
#: A resonance of at most this damping ratio is split by the first disk distance, and its twins stay
#: within the second. The pool has enough atoms near one that is damped more. Not measured.
_RESONANT, _SPLIT, _TWIN = 0.2, 0.3, 0.9
#: The law draws poles independently, and modes come in clusters: these log odds give about one
#: resonance in four a twin beforehand. With twins, the limits of damping held 85% of 139 true
#: modes, and without them 81%.
_TWIN_ODDS = 2.0


def posterior(estimate: Estimate) -> Chain:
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

    problem, admissible = estimate.problem, estimate.problem.admissible
    if _overruled(estimate):
        source = discounted(estimate.full, admissible, _chain_at(estimate.full, admissible))
        chains = [_with_dead_times(_chain_at(source, admissible), source, problem)]
        odds = np.array([_OTHER_SETS])
        if source is not estimate.full:  # the discount was measured on these poles alone
            return chains, np.ones(1)
    else:
        source, (chains, odds) = estimate.mode, _modal_chains(estimate)
    chances = softmax(odds)
    if not _estimates_dead_times(problem) and (found := lags_in_series(source, problem)):
        chains += [_chain_at(lags.with_own_precisions(), admissible) for lags, _ in found]
        theirs = [own for _, own in found]
        share = min(expit(logsumexp(theirs) - logsumexp(odds)), 1 - _LEAST_MODAL)
        chances = np.append(chances * (1 - share), softmax(theirs) * share)
    return chains, chances


def _modal_chains(estimate: Estimate) -> tuple[list[Chain], Array]:
    """The chains with independent residues, and their log odds against the search's winner."""
    from scipy.special import logsumexp

    problem, admissible, modes = estimate.problem, estimate.problem.admissible, _rivals(estimate)
    chains = [_with_dead_times(_chain(own, admissible), own.solution, problem) for own in modes]
    scores = np.array([each.score for each in modes])
    if not _estimates_dead_times(problem):  # which the other kinds of model would hold still
        for twins in _twins(estimate.mode, admissible):
            chains.append(_chain_at(twins.solution, admissible))
            scores = np.append(scores, twins.score + _TWIN_ODDS)
        # Under priors, the many poles of the dense estimate would make each draw slow.
        spread = None if estimate.master else average(modes[0], admissible, _POOL)[1]
        if spread is not None and (rival := dense_rival(modes[0], spread, admissible)):
            dense, share = rival
            chains.append(itertools.repeat((dense.solution, dense.shares)))
            scores = np.append(scores + np.log(1 - share), logsumexp(scores) + np.log(share))
    return chains, scores - modes[0].score + _OTHER_SETS


def _overruled(estimate: Estimate) -> bool:
    """Whether the evidence is no guide: errors come in bursts, or held-out blocks refuted it."""
    mode, full = estimate.mode, estimate.full
    if full.exact or isinstance(full.regression, SurrogateRegression):
        return False
    return full is not mode or mode.structure.noise.misfit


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
    settled, s = EvidenceCriterion(admissible).settled, np.log(mode.poles)
    for g in np.flatnonzero((mode.poles.imag != 0) & (-s.real < _RESONANT * abs(s))):
        pole = mode.poles[g]
        new = admissible.clip(fold(displace(pole, _SPLIT * np.array([1j, -1j]) * pole / abs(pole))))
        trial = settled(mode.at(np.append(np.delete(mode.poles, g), new)))
        if len(new) == 2 and disk_distance(trial.poles[-2:], pole).max() < _TWIN:
            yield laplace_fit(trial, admissible)


def _chain(mode: LaplaceFit, admissible: AdmissiblePoles) -> Chain:
    """A chain over pole sets of any size."""
    while True:
        last = None
        for poles, shares in visits(mode, admissible, _POOL, _CHAIN, _BURN_IN):
            # A chain that stands still on its pool goes on from where the last steps led.
            still = last is not None and np.array_equal(last[0], poles)
            start = last[1] if last is not None and still else poles
            solution = shaken(mode.solution, start, shares, admissible, _STEPS)
            last = poles, solution.poles
            yield solution, shares


def _chain_at(source: TimeSolution, admissible: AdmissiblePoles) -> Chain:
    """A chain that keeps the number and the kinds of the poles."""
    poles, shares = source.poles, np.ones(len(source.poles))
    for k in itertools.count():
        solution = shaken(source, poles, shares, admissible, 2 * _STEPS)
        poles = solution.poles
        if k >= _BURN_IN:
            yield solution, shares


def _estimates_dead_times(problem: Problem) -> bool:
    return problem.options.by_channel and problem.options.dead_times is None


def _with_dead_times(chain: Chain, source: TimeSolution, problem: Problem) -> Chain:
    """The chain, under dead times drawn around those of `source` if they were estimated."""
    law = DeadTimeLaw(source, problem) if _estimates_dead_times(problem) else None
    for solution, shares in chain:
        if law is not None:
            moved = law.drawn(solution)
            poles = carried(solution, moved, shares, problem.admissible)
            solution = shaken(moved, poles, shares, problem.admissible, _STEPS)
        yield solution, shares
