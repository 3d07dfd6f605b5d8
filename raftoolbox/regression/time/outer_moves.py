"""Move the unstable poles of a fit to records, together with its stable ones.

The columns of an unstable pole belong to the structure, so they have no slopes in the Gram matrix.
The derivatives are differences of the errors instead, each with all coefficients fitted anew.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..._types import Array
from ...fitting.protocol import NEGLIGIBLE_COST
from ...fitting.refinement import refine
from ...fitting.structure import Spans, Structure
from ...poles.admissible import AdmissiblePoles
from ...poles.chart import Chart
from ...poles.patches import Patch, PolarPatch, RealPatch
from ...priors.basis import outer_parts
from .solution import TimeSolution, solve

#: An unstable pole grows by at least this logarithm over the record: about as the slowest stable
#: one decays. It has at most this size: a larger one imitates a shorter delay. Not measured.
_LEAST_GROWTH, _LARGEST = 0.25, 20.0
#: A pair keeps this angle from the real axis, times the record's length, or its columns coincide.
_LEAST_TURN = 0.01
#: The step of a difference, in disk distance: about the root of what a Gram matrix resolves.
_DIFFERENCE = 1e-5
#: The least precision of a drawn step, in disk distance, as for the stable poles. Not measured.
_LEAST_PRECISION = 6.0


def unstable(structure: Structure) -> Array:
    """The outer poles that are not integrators, one of each pair."""
    return np.array([pole for pole in structure.outer if pole != 1], complex)


def with_unstable(outer: Sequence[complex], poles: Array) -> tuple[complex, ...]:
    """The integrators of `outer`, and these unstable poles."""
    return (*(pole for pole in outer if pole == 1), *map(complex, poles))


def outer_patches(samples: int) -> list[Patch]:
    """Where the unstable poles of a record may lie."""
    least, turn = np.exp(_LEAST_GROWTH / samples), _LEAST_TURN / samples
    return [
        RealPatch((least, 0.0), (_LARGEST, 0.0)),
        RealPatch((-_LARGEST, 0.0), (-least, 0.0)),
        PolarPatch((least, turn), (_LARGEST, np.pi - turn)),
    ]


def jointly_refined(
    solution: TimeSolution, admissible: AdmissiblePoles, steps: int
) -> TimeSolution:
    """The solution at the best stable and unstable poles near its own, with slopes."""
    if not len(unstable(solution.structure)):
        return solution
    start: Any = _AllPoles(solution)
    found = refine(start, start.patches(admissible), steps, NEGLIGIBLE_COST).solution
    return found.at(found.poles, slopes=True)


def with_drawn_outer(
    solution: TimeSolution, shares: Array, admissible: AdmissiblePoles
) -> TimeSolution:
    """`solution` at unstable poles drawn from Laplace's approximation of their posterior.

    The stable poles are taken for a draw at the old unstable ones, and follow by their regression
    on them. `shares` are those of `solve`.
    """
    if not len(unstable(solution.structure)):
        return solution
    start, own = _AllPoles(solution, shares), 2 * len(solution.poles)
    chart = Chart(start.patches(admissible), start.poles)
    tangents, pace = chart.tangents(chart.start, start.poles)
    root = start.curvature(tangents)[1]
    upper = np.linalg.cholesky(root.T @ root + _LEAST_PRECISION * np.eye(len(pace))).T
    noise = np.append(np.zeros(own), admissible.rng.normal(size=len(pace) - own))
    moved = chart.moved(chart.start, np.linalg.solve(upper, noise) * pace)
    return start.at(chart.poles(moved)).solution


@dataclass(frozen=True, eq=False)
class _AllPoles:
    """What `refine` asks of a solution, for its stable poles followed by its unstable ones."""

    solution: TimeSolution
    shares: Array | None = None

    @cached_property
    def poles(self) -> Array:
        return np.append(self.solution.poles, unstable(self.solution.structure))

    @property
    def cost(self) -> float:
        return self.solution.cost

    def patches(self, admissible: AdmissiblePoles) -> list[Patch]:
        samples = max(map(len, self.solution.regression.data.experiments))
        return [*admissible.patches, *outer_patches(samples)]

    def at(self, poles: Array, *, slopes: bool = False) -> _AllPoles:
        old, m = self.solution, len(self.solution.poles)
        regression = old.regression
        if not np.allclose(poles[m:], self.poles[m:], rtol=1e-15, atol=0):
            regression = regression.changed(**_moved(old.structure, poles[m:]))
        found = solve(regression, old.hyper, poles[:m], exact=old.exact, shares=self.shares)
        return _AllPoles(found, self.shares)

    def curvature(self, tangents: Array) -> tuple[Array, Array]:
        weights = 1 / np.sqrt(self.solution.variance)
        errors = self._errors(weights)
        slopes = np.zeros((len(errors), tangents.size))
        for k in np.flatnonzero(tangents):
            poles = self.poles.copy()
            poles[k // 2] += _DIFFERENCE * tangents.flat[k]
            slopes[:, k] = (self.at(poles)._errors(weights) - errors) / _DIFFERENCE
        return slopes.T @ errors, np.asarray(np.linalg.qr(slopes, mode="r"))

    def _errors(self, weights: Array) -> Array:
        """The whitened errors, and the atoms' coefficients in the deviations of their prior."""
        solution, first = self.solution, self.solution.regression.statics
        noise = solution.structure.noise
        parts = [np.nan_to_num(noise.whiten(e)) for e in solution.errors()]
        held = solution.coefficients[first:].copy()
        for factor in solution.factors:
            held[:, factor.outputs] *= np.sqrt(factor.ridge[first:, None])
        return (np.vstack([*parts, held]) * weights).ravel()


def _moved(structure: Structure, poles: Array) -> dict[str, Any]:
    """The changes of a structure that put its unstable poles there, and keep their residues' ranks.

    A channel's residue is its gain times the pole to the power of minus its dead time.
    """
    old, spans = np.array(structure.outer), structure.spans
    new = old.copy()
    new[old != 1] = poles
    if spans and np.any(structure.dead_times):
        entries, parts = np.transpose(outer_parts(structure.outer))
        turn = (entries[:, None] == entries) * (1j ** (parts[:, None] - parts))
        projectors = []
        for projector, row in zip(spans.projectors, structure.dead_times, strict=True):
            factors = (new / old)[entries, None] ** np.array(row)
            moved = (np.kron(turn, np.eye(len(row))) * factors.ravel()).real @ projector
            live = projector.any(axis=1)
            projectors.append(moved @ np.linalg.pinv(moved, 1e-9) * np.outer(live, live))
        spans = Spans(np.array(projectors))
    return {"outer": tuple(map(complex, new)), "spans": spans}
