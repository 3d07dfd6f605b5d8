"""Let held-out blocks choose the order, the slowest pole, the start and the whitening.

The evidence takes the errors for noise. On a real rig they are mostly friction, saturation and
drift, and it keeps paying for poles that suit the record and nothing else. So where the errors
are coloured, its winner meets smaller models, and the one of least risk is kept:

    risk = held + _GAP (held - fitted) + _SIZE log(poles) + _SLOW (slow modes) + charges,

with `held` and `fitted` the log deviations of `CrossValidation`. The weights were fitted to the
scores of 61 stretches of measured records and 45 simulated rigs; either set alone gives the same
within a third, and the mean score is flat over that range.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..._types import Array
from ...fitting.protocol import Criterion, Problem
from ...fitting.structure import Structure
from ...model.noise import WHITE
from ...poles.admissible import AdmissiblePoles
from ...poles.geometry import pole_count
from .held_out import CrossValidation
from .hyperparameters import update_hyperparameters
from .solution import TimeSolution

#: The refits start from poles that have seen every block, which flatters a model by more, the more
#: it changes without one. So this share of what it loses there is counted again.
_GAP = 0.5
#: Twice the poles must lower the error by 8%.
_SIZE = 0.12
#: A slow mode must lower it by 28%. Blocks within a record cannot see it run off after the end.
_SLOW = 0.33
#: A mode is slow up to so many time constants in the record, and a pair also up to so many turns
#: and time constants. Both fade out over this factor.
_DECAYS, _TURNS, _PAIR_DECAYS, _FADE = 1.0, 3.0, 18.0, 3.0
#: A fit without whitening must be better by this much: it follows disturbances more closely.
_UNWHITENED = 0.12
#: Where the errors behave as noise the evidence is sound, and its winner has this lead.
_TRUST = 0.25
#: Models of up to so many poles are also grown from none; pruning misses them. Not measured.
_GROWN = 5
#: Pruning ends once so many models in a row fit too badly to win. Not measured.
_HOPELESS = 2
#: Each block has at least five samples.
_LEAST_SAMPLES = 32


def cross_validated(mode: TimeSolution, criterion: Criterion, problem: Problem) -> TimeSolution:
    """`mode`, or a model of no more poles that is likelier to simulate other records well."""
    noise, admissible = mode.structure.noise, problem.admissible
    if not noise.ar_order or mode.nearly_exact or not len(mode.poles):
        return mode
    structures = _structures(mode, problem)
    blocks = CrossValidation(mode.regression.data, admissible, max(own.skip for own in structures))
    if mode.rows.min() < _LEAST_SAMPLES * noise.effective_fraction or not blocks.possible:
        return mode
    problem.options.report("held-out blocks")
    contest = _Contest(mode, blocks, problem.horizon)
    for structure in structures:
        start = mode
        if structure != mode.structure:
            start = criterion.settled(update_hyperparameters(mode.under(structure)))
        small, failures = {}, 0
        for trial in _pruned(start, criterion):
            if trial.n_poles <= _GROWN and trial is not start:
                small[trial.n_poles] = trial
            elif (failures := 0 if contest.entered(trial) else failures + 1) == _HOPELESS:
                break
        else:
            for trial in _grown(start, small, criterion, admissible):
                contest.entered(trial)
    return contest.best


def slow_modes(poles: Array, samples: float) -> float:
    """How many of the poles could stand for a drift, or for a swell of the record's errors."""

    def below(values: Array, limit: float) -> Array:
        return np.clip(1 - np.log(values / limit + 1e-300) / math.log(_FADE), 0, 1)

    decays = -samples * np.log(abs(poles) + 1e-300)
    turns = samples * abs(np.angle(poles)) / (2 * np.pi)
    swells = (poles.imag != 0) * below(turns, _TURNS) * below(decays, _PAIR_DECAYS)
    return float(np.sum(below(decays, _DECAYS) + swells))


class _Contest:
    """The model of least risk so far."""

    def __init__(self, mode: TimeSolution, blocks: CrossValidation, samples: float) -> None:
        self.blocks, self.samples, self.mode = blocks, samples, mode
        self.best, self.risk = mode, math.inf
        self.entered(mode)
        self.risk -= 0.0 if mode.structure.noise.misfit else _TRUST

    def entered(self, trial: TimeSolution) -> bool:
        """Keep `trial` if it wins. False if its fit is too poor for a smaller model to hope."""
        if trial is self.mode and self.risk < math.inf:
            return True
        fitted = self.blocks.fitted(trial)
        charges = _SIZE * math.log(max(trial.n_poles, 1) + len(trial.structure.outer))
        charges += _SLOW * slow_modes(trial.poles, self.samples)
        charges += _UNWHITENED * (not trial.structure.noise.ar_order)
        if fitted + charges < self.risk:
            held = self.blocks.held_out(trial)
            if (risk := held + _GAP * max(held - fitted, 0.0) + charges) < self.risk:
                self.best, self.risk = trial, risk
        return fitted < self.risk


def _structures(mode: TimeSolution, problem: Problem) -> list[Structure]:
    """That of `mode`; with an unknown state, which ghost modes can imitate; and unwhitened."""
    own = mode.structure
    found = [own]
    if own.noise.misfit:
        free = (start for start in problem.candidates.initials if start.free)
        found.append(replace(own, initial=next(free, own.initial)).least_skip())
        if mode.regression.data.noise is None and not own.outer:
            found.append(replace(own, noise=replace(WHITE, effective_fraction=0.12, misfit=True)))
    return list(dict.fromkeys(found))


def _pruned(solution: TimeSolution, criterion: Criterion) -> Iterator[TimeSolution]:
    """`solution`, and what is left as its cheapest modes go one by one."""
    yield solution
    while len(solution.poles) > 1:
        left = np.delete(solution.poles, solution.removal_costs().argmin())
        yield (solution := criterion.settled(solution.at(left)))


def _grown(
    like: TimeSolution,
    pruned: dict[int, TimeSolution],
    criterion: Criterion,
    admissible: AdmissiblePoles,
) -> Iterator[TimeSolution]:
    """The best fit that is found for each small number of poles, from none or among the `pruned`."""
    best = {0: like.at(like.poles[:0])}
    for count in range(1, min(like.n_poles, _GROWN) + 1):
        trials = [pruned[count]] if count in pruned else []
        for added in (k for k in (1, 2) if count - k in best):
            smaller = best[count - added]
            atoms = [own for own in smaller.additions(admissible, 1, 2) if pole_count(own) == added]
            trials += [criterion.settled(smaller.at(np.append(smaller.poles, a))) for a in atoms[:1]]
        if not trials:
            continue
        found = min(trials, key=lambda trial: trial.cost)
        kinds = [own for own in admissible.changes_of_kind(found.poles) if pole_count(own) == count]
        trials = [found, *(criterion.settled(found.at(own)) for own in kinds[:2])]
        best[count] = criterion.settled(update_hyperparameters(min(trials, key=lambda t: t.cost)))
        yield best[count]
