"""Upper limits of linear functions over a polytope, which hold whatever the solver returns.

For any multipliers ``m``, ``c x = m A x + (c - m A) x``, and each term is bounded by the limits of
the rows and by the box. The solver only supplies multipliers that make this bound tight.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._types import Array

#: Rows enter the program only once they are violated by this much, so many at a time.
_VIOLATED, _BATCH = 1e-6, 40
#: Covers the rounding of the bound's own sums.
_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class Polytope:
    """``below <= rows x <= above`` in the box ``low <= x <= high``, which lies within [-1, 1].

    The first `soft` rows are those that `shortfall` may widen.
    """

    rows: Array
    below: Array
    above: Array
    low: Array
    high: Array
    soft: int

    def maxima(self, costs: Array) -> Array:
        """An upper limit of each row of `costs` times ``x``."""
        program = _Program(self)
        return np.array([program.most(cost) for cost in costs])

    def shortfall(self) -> float:
        """How far the soft rows must at least be widened to hold a point; 0 if they hold one."""
        soft = np.arange(len(self.rows)) < self.soft
        size = abs(self.rows).sum(axis=1) + np.maximum(abs(self.below), abs(self.above))
        most = float(size[soft].max())
        widened = Polytope(
            np.block([[self.rows, most * soft[:, None]], [self.rows, -most * soft[:, None]]]),
            np.append(self.below, -size - 2 * most),
            np.append(size + 2 * most, self.above),
            np.append(self.low, 0.0),
            np.append(self.high, 1.0),
            0,
        )
        program = _Program(widened)
        lack = -program.most(np.append(0 * self.low, -most))
        return math.inf if program.infeasible else max(lack, 0.0)


class _Program:
    """The rows that have mattered so far, in a simplex solver that starts from its last basis."""

    def __init__(self, polytope: Polytope) -> None:
        import highspy

        self.polytope, self.used, self.infeasible = polytope, np.zeros(0, int), False
        self.solver: Any = highspy.Highs()
        self._empty = highspy.HighsModelStatus.kInfeasible
        for name, value in (("output_flag", False), ("presolve", "off"), ("solver", "simplex")):
            self.solver.setOptionValue(name, value)
        self.solver.addVars(len(polytope.low), polytope.low, polytope.high)

    def most(self, cost: Array) -> float:
        p, size = self.polytope, abs(cost).max()
        self.solver.changeColsCost(
            len(cost), np.arange(len(cost), dtype=np.int32), -cost / (size or 1.0)
        )
        while True:
            self.solver.run()
            answer = self.solver.getSolution()
            self.infeasible = self.solver.getModelStatus() == self._empty
            values = p.rows @ answer.col_value
            misses = np.maximum(values - p.above, p.below - values)
            misses[self.used] = 0.0
            new = np.flatnonzero(misses > _VIOLATED)
            if self.infeasible or not len(new):
                break
            self._add(new[np.argsort(-misses[new])[:_BATCH]])
        multipliers = -size * np.nan_to_num(np.array(answer.row_dual), posinf=0.0, neginf=0.0)
        return min(self._bound(cost, m) for m in (multipliers, 0 * multipliers))

    def _bound(self, cost: Array, multipliers: Array) -> float:
        p, rows = self.polytope, self.polytope.rows[self.used]
        rest = cost - multipliers @ rows
        terms = np.append(
            np.maximum(multipliers * p.below[self.used], multipliers * p.above[self.used]),
            np.maximum(rest * p.low, rest * p.high),
        )
        rounding = abs(terms).sum() + abs(multipliers) @ abs(rows).sum(axis=1)
        return float(terms.sum() + _ROUNDING * rounding)

    def _add(self, new: Array) -> None:
        from scipy.sparse import csr_array

        p, rows = self.polytope, csr_array(self.polytope.rows[new])
        parts = rows.nnz, rows.indptr[:-1], rows.indices, rows.data
        self.solver.addRows(len(new), p.below[new], p.above[new], *parts)
        self.used = np.append(self.used, new)
