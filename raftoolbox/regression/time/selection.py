"""Let held-out blocks choose the order, the slowest pole, the start and the whitening.

The evidence takes the errors for noise. On a real rig they are mostly friction, saturation and
drift, and it keeps paying for poles that suit the record and nothing else. So where the errors
are coloured, its winner meets smaller models, and the one of least risk is kept:

    risk = held + _GAP min(held - fitted, _MOST_GAP) + charges,

with `held` and `fitted` the log deviations of `CrossValidation`. The weights were chosen on 61
stretches of measured records and 45 simulated rigs. The mean score is flat around them: halving
or doubling one moves it by about a point at most.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..._types import Array
from ...fitting.protocol import Criterion, Problem
from ...fitting.structure import Structure
from ...model.noise import Noise
from ...poles.admissible import AdmissiblePoles
from ...poles.geometry import pole_count
from ...validation.feedback import answering_inputs
from .held_out import CrossValidation
from .hyperparameters import update_hyperparameters
from .solution import TimeSolution

#: The refits start from poles that have seen every block, which flatters a model that changes much
#: without one. So this share of its loss there counts again, up to a loss that any model has on a
#: record of few steps. Shares up to 0.5 score alike, but can cost two tanks their second pole.
_GAP, _MOST_GAP = 0.25, 0.4
#: Twice the poles must lower the error by 10%. Resonances are free, and other poles count in
#: proportion to them. One swings so many times in the record and is damped less than this: misfit
#: does not ring like that.
_SIZE, _RINGS, _LIGHT = 0.15, 20.0, 0.15
#: A slow mode or a trend must lower it by 30%. No block can see it run off after the record.
#: Each further slow mode costs this much more: together they can follow any drift.
_SLOW, _FURTHER = 0.35, 0.7
#: A mode is slow up to so many turns in the record and so many time constants, and a pair counts
#: once more up to so many. Each limit fades out over this factor.
_TURNS, _DECAYS, _PAIR_DECAYS, _FADE = 3.0, 1.0, 18.0, 3.0
#: A fit without whitening must be better by this much, since it follows disturbances more closely.
#: So small a share of its samples counts, which holds its residues down.
_UNWHITENED, _FRACTION = 0.12, 0.12
#: Unless the errors come in bursts the evidence is sound, and its winner has this lead.
_TRUST = 0.05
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


def _slow_modes(poles: Array, samples: float) -> float:
    """How many of the poles could stand for a drift, or for a swell of the record's errors."""

    def below(values: Array, limit: float) -> Array:
        return np.clip(1 - np.log(values / limit + 1e-300) / math.log(_FADE), 0, 1)

    decays, turns = _pace(poles, samples)
    lasting = below(decays, _DECAYS) + (poles.imag != 0) * below(decays, _PAIR_DECAYS)
    return float(below(turns, _TURNS) @ lasting)


def _pace(poles: Array, samples: float) -> tuple[Array, Array]:
    """The time constants and the turns of each mode in the record."""
    return -samples * np.log(abs(poles) + 1e-300), samples * abs(np.angle(poles)) / (2 * np.pi)


class _Contest:
    """The model of least risk so far."""

    def __init__(self, mode: TimeSolution, blocks: CrossValidation, samples: float) -> None:
        self.blocks, self.samples, self.mode = blocks, samples, mode
        self.best, self.risk = mode, math.inf
        self.entered(mode)
        self.risk -= 0.0 if mode.structure.noise.bursts else _TRUST

    def entered(self, trial: TimeSolution) -> bool:
        """Keep `trial` if it wins. False if its fit is too poor for a smaller model to hope."""
        if trial is self.mode and self.risk < math.inf:
            return True
        fitted, charges = self.blocks.fitted(trial), self._charges(trial)
        if fitted + charges < self.risk:
            held = self.blocks.held_out(trial)
            if (risk := held + _GAP * np.clip(held - fitted, 0, _MOST_GAP) + charges) < self.risk:
                self.best, self.risk = trial, risk
        return fitted < self.risk

    def _charges(self, trial: TimeSolution) -> float:
        poles, structure = trial.poles, trial.structure
        decays, turns = _pace(poles, self.samples)
        rings = (poles.imag != 0) & (turns > _RINGS) & (decays < _LIGHT * 2 * np.pi * turns)
        size = math.log((trial.n_poles + len(structure.outer)) / max(pole_count(poles[rings]), 1))
        slow = _slow_modes(poles, self.samples)
        charges = _SIZE * size + _SLOW * (slow + structure.trend) + _FURTHER * max(slow - 1, 0.0)
        if self.mode.structure.noise.bursts:  # a periodic input leaves periodic misfit
            charges += _SLOW * np.count_nonzero((decays < _DECAYS) & (turns > _TURNS))
        if not structure.noise.ar_order:
            return charges + _UNWHITENED
        # A weak mode hardly shows in a simulation beside a large disturbance, but does once that
        # is filtered out. So what the whitened errors lose counts as well.
        lost = np.mean(np.log(trial.variance / self.mode.variance)) / 2
        return charges + max(lost, 0.0) * structure.noise.effective_fraction


def _structures(mode: TimeSolution, problem: Problem) -> list[Structure]:
    """That of `mode`, and three rivals: with no trend, an unknown state, and no whitening.

    A trend is in doubt only under misfit. Ghost modes can imitate a state. Under feedback a fit
    without whitening simulates its own record better, and is wrong; under a random walk it does so
    by chance.
    """
    own, candidates, data = mode.structure, problem.candidates, mode.regression.data
    plain = own
    if own.noise.misfit and not all(candidates.trends):
        plain = replace(own, trend=False, trendless=())
    free = next((start for start in candidates.initials if start.free), own.initial)
    found = [own, plain, replace(plain, initial=free).least_skip()]
    looped = problem.options.closed_loop or answering_inputs(mode.errors(), data.experiments).any()
    walks = not own.noise.misfit and any(each.walks for each in own.noise.filters)
    if not (looped or walks or own.outer):
        found.append(replace(plain, noise=Noise(effective_fraction=_FRACTION, misfit=True)))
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
    """The best fit found for each small number of poles, from none or among the `pruned`."""
    best = {0: like.at(like.poles[:0])}
    for count in range(1, min(like.n_poles, _GROWN) + 1):
        trials = [pruned[count]] if count in pruned else []
        for added in (k for k in (1, 2) if count - k in best):
            smaller = best[count - added]
            atoms = [own for own in smaller.additions(admissible, 1, 2) if pole_count(own) == added]
            trials += [
                criterion.settled(smaller.at(np.append(smaller.poles, a))) for a in atoms[:1]
            ]
        if not trials:
            continue
        found = min(trials, key=lambda trial: trial.cost)
        kinds = [own for own in admissible.changes_of_kind(found.poles) if pole_count(own) == count]
        trials = [found, *(criterion.settled(found.at(own)) for own in kinds[:2])]
        best[count] = criterion.settled(update_hyperparameters(min(trials, key=lambda t: t.cost)))
        yield best[count]
