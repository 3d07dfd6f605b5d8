"""Finish a fit to data with next to no noise, on the samples themselves.

A Gram matrix cannot resolve such data, and the residues' prior would spend extra poles to avoid
the large, cancelling residues of a repeated pole.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..poles.geometry import pole_count
from .evidence import Solution, solve
from .refinement import refined
from .regression import Regression
from .search import changes_of_kind, death_costs
from .space import PoleSpace
from .structure import Choices, neighbours, settled

#: Errors below this share of an output's energy are not worth a parameter.
_NEGLIGIBLE = 1e-12


def polished(solution: Solution, choices: Choices, space: PoleSpace) -> Solution:
    """The least-squares model with the fewest states that BIC accepts."""

    def fitted(start: Solution) -> Solution:
        return refined(start, space.patches, steps=40, exact=True)

    best = fitted(solution)
    while True:
        trials = map(fitted, _simpler(best, choices, space))
        better = next((trial for trial in trials if _price(trial) < _price(best) - 1), None)
        if better is None:
            return best
        best = better


def _price(solution: Solution) -> float:
    regression = solution.regression
    errors = np.log(solution.squares / (regression.energy + 1e-100) + _NEGLIGIBLE)
    size = pole_count(solution.poles) * (regression.channels * regression.outputs + 1)
    size += regression.taps * regression.outputs + min(regression.structure.delay, 3) / 2
    rows = sum(map(len, regression.data.experiments))
    return float(rows * errors.sum() + size * np.log(rows)) / 2


def _simpler(best: Solution, choices: Choices, space: PoleSpace) -> Iterator[Solution]:
    for g in np.argsort(death_costs(best))[:2]:
        yield best.at(np.delete(best.poles, g))
    yield from (best.at(p) for p in changes_of_kind(best.poles, space) if space.allows(p))
    base, data = best.regression.structure, best.regression.data
    for structure in neighbours(base, choices, data):
        if (
            structure.start == base.start
            and structure.delay + structure.tap < base.delay + base.tap
        ):
            yield solve(Regression(data, settled(structure)), best.scales, best.poles)
