"""How fits to records are compared: by their evidence, or by BIC if there is next to no noise."""

from __future__ import annotations

from dataclasses import dataclass, field
from weakref import WeakKeyDictionary

import numpy as np

from ..._types import Array
from ...fitting.protocol import NEGLIGIBLE_COST, Criterion, Effort, Solution
from ...fitting.refinement import refine
from ...fitting.structure import Structure
from ...poles.admissible import AdmissiblePoles
from ...poles.geometry import disk_scale
from .evidence import drift_costs
from .hyperparameters import rewhitened, update_hyperparameters
from .solution import TimeSolution

#: The prior odds of one mode more, and the number of modes that the law is taken to expect.
#: Higher ones give larger models. Not measured.
MODE_ODDS, _EXPECTED_MODES = 0.6, 3
#: Log odds that a delay, a lag-0 term, an offset and an initial state must each overcome. They
#: ask for strong evidence: under a smooth input each can stand in for a mode. Not measured.
_DELAY_COST, _FEEDTHROUGH_COST, _OFFSET_COST, _STATE_COST = 5.0, 5.0, 3.0, 5.0
#: Log odds against a trend: those against a pole that could be a drift, so that the data decide
#: between them. And against each coefficient of a noise filter: BIC's price on 400 samples.
_TREND_COST, _COEFFICIENT_COST = 10.0, 3.0
#: Where the user asks for dead times, each must gain only this much to be kept from 0.
DEAD_TIME_COST = 2.0
#: No posterior is wider than the reach of the linearization: this precision, in disk distance.
_LEAST_PRECISION = 2.0
#: A move must win by this much, or what refinement leaves undone would decide.
_MARGIN = 0.05
#: Refinement steps for a trial: by evidence, and on the samples, where a repeated pole creeps.
#: More are slower, and miss fewer winners. Not measured.
_STEPS, _EXACT_STEPS = 12, 40
#: A second addition in a row finds modes that pay only in pairs. A pole that carries less
#: evidence than 8 may be made up for by moving the others. Not measured.
THOROUGH = Effort(patience=2, removals=3, sweeps=8, structures=6, hopeless=8.0)
#: The evidence has found too many poles for exact data, never too few. Not measured.
_PRUNING = Effort(patience=0, removals=2, sweeps=1, structures=6)
#: Errors below this share of an output's energy are not worth a parameter.
_NEGLIGIBLE = 1e-12
#: A sample of delay counts as half a parameter, up to so many: a long one is no larger a model.
_COUNTED_DELAY = 3


@dataclass(frozen=True, eq=False)
class LaplaceFit:
    """A refined solution, with Laplace's approximation of its poles' posterior.

    `precision` is ``(2 m, 2 m)``, for steps of disk distance along each real and imaginary part.
    """

    solution: TimeSolution
    score: float
    precision: Array


def laplace_fit(solution: TimeSolution, admissible: AdmissiblePoles) -> LaplaceFit:
    """The log posterior of a solution with slopes, its poles integrated out against the law."""
    poles, m = solution.poles, len(solution.poles)
    score = solution.evidence - structure_cost(solution.structure)
    if not m:
        return LaplaceFit(solution, score, np.zeros((0, 0)))
    pairs, density = poles.imag != 0, admissible.density(poles)
    tangents = disk_scale(poles)[:, None] * np.column_stack([np.ones(m), 1j * pairs])
    least = np.maximum(2 * np.pi * np.where(pairs, density, density**2), _LEAST_PRECISION)
    least = np.column_stack([least, np.where(pairs, least, 2 * np.pi)]).ravel()
    root = solution.curvature(tangents)[1]
    precision = root.T @ root + np.diag(least)
    rounding = 1e-13 * np.sum(root[-1] ** 2) * np.eye(2 * m)
    widths = np.sqrt(2 * np.pi) / np.linalg.cholesky(precision + rounding).diagonal()
    chances = np.minimum(_EXPECTED_MODES * density * widths[::2] * widths[1::2], 1.0)
    odds = np.log(MODE_ODDS * chances) - drift_costs(solution.regression, poles)
    return LaplaceFit(solution, score + odds.sum(), precision)


def structure_cost(structure: Structure) -> float:
    """Minus the log prior odds of a structure."""
    filters, offset = set(structure.noise.filters), structure.initial.offset
    sums = max(own.sums() for own in filters)
    # Noise that is summed has a level, and a slope if summed twice. Those belong in the model.
    offset_cost = (
        2 * _OFFSET_COST * (offset != "each")
        if sums and not structure.outer
        else _OFFSET_COST * (offset != "none")
    )
    return (
        (_DELAY_COST + np.log(structure.delay) if structure.delay else 0.0)
        + DEAD_TIME_COST * np.count_nonzero(structure.dead_times)
        + _FEEDTHROUGH_COST * structure.feedthrough
        + offset_cost
        + _STATE_COST * structure.initial.free
        + _TREND_COST * (structure.trend + (sums > 1))
        + _COEFFICIENT_COST * sum(own.parameters for own in filters)
    )


@dataclass(frozen=True, eq=False)
class EvidenceCriterion(Criterion):
    """The posterior odds of poles and structure. A `piloted` record is too long to average."""

    admissible: AdmissiblePoles
    effort: Effort = THOROUGH
    piloted: bool = False
    _scores: WeakKeyDictionary[Solution, float] = field(default_factory=WeakKeyDictionary)

    def settled(self, start: TimeSolution, incumbent: Solution | None = None) -> TimeSolution:
        return refine(start, self.admissible.patches, _STEPS, NEGLIGIBLE_COST)

    def gain(self, trial: TimeSolution, incumbent: TimeSolution) -> float:
        for solution in trial, incumbent:
            if solution not in self._scores:
                self._scores[solution] = laplace_fit(solution, self.admissible).score
        return self._scores[trial] - self._scores[incumbent] - _MARGIN

    def removal_costs(self, solution: TimeSolution) -> Array:
        return solution.removal_costs() - drift_costs(solution.regression, solution.poles)

    def adapted(self, solution: TimeSolution, noise: bool = True) -> TimeSolution:
        if solution.structure != solution.structure.least_skip():  # it has won against a rival
            solution = solution.under(solution.structure.least_skip())
        solution = update_hyperparameters(solution)
        return self.settled(rewhitened(solution, self.admissible.rng) if noise else solution)


@dataclass(frozen=True, eq=False)
class ExactCriterion(Criterion):
    """BIC of plain least squares on the samples; among negligible errors, the fewest states.

    A Gram matrix cannot resolve such data, and the residues' prior would spend extra poles to avoid
    the large, cancelling residues of a repeated pole.
    """

    admissible: AdmissiblePoles
    effort: Effort = _PRUNING

    def settled(self, start: TimeSolution, incumbent: Solution | None = None) -> TimeSolution:
        return refine(start, self.admissible.patches, _EXACT_STEPS, NEGLIGIBLE_COST)

    def gain(self, trial: TimeSolution, incumbent: TimeSolution) -> float:
        if self.accurate(trial) and self.accurate(incumbent):
            return _states(incumbent) - _states(trial)
        return _bic(incumbent) - _bic(trial) - 1

    def accurate(self, solution: TimeSolution) -> bool:
        return bool(np.all(solution.squares < _NEGLIGIBLE * solution.regression.energy))


def _states(solution: TimeSolution) -> int:
    structure = solution.structure
    return solution.n_poles + len(structure.outer) + structure.delay + structure.feedthrough


def _bic(solution: TimeSolution) -> float:
    regression = solution.regression
    left = solution.squares / (regression.energy + 1e-100) + _NEGLIGIBLE
    errors = np.log(left * regression.stable_share)
    size = solution.n_poles * (regression.channels * regression.outputs + 1)
    size += regression.first_offset * regression.outputs
    rows = sum(map(len, regression.data.experiments))
    delay = min(solution.structure.delay, _COUNTED_DELAY) / 2
    return float(rows * errors.sum() + (size + delay) * np.log(rows)) / 2
