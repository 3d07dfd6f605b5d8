"""Metropolis steps that move all the poles of a set together, along the Gauss-Newton curvature.

Modes move in their real and imaginary parts. Lags in series move in the coefficients of their
polynomial: the data fix sums and products of close lags, which is a curved valley in the poles.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._types import Array
from ...poles.admissible import AdmissiblePoles
from ...poles.chart import LEAST_RADIUS
from ...poles.geometry import disk_scale
from ...poles.patches import inside
from ...regression.time.evidence import drift_costs
from ...regression.time.lags import Lags
from ...regression.time.solution import TimeSolution, solve

#: The weight of the fresh noise in a proposal; 1 would forget the start. Not measured.
_FRESH = 0.8
#: The share of Newton's step that the centre of such a proposal takes.
_PULL = 1 - np.sqrt(1 - _FRESH**2)
#: The least precision of a pole's step, in disk distance; longer ones are refused. Not measured.
_LEAST_PRECISION = 6.0


def shaken(
    source: TimeSolution, poles: Array, shares: Array, admissible: AdmissiblePoles, steps: int
) -> TimeSolution:
    """The solution after so many `steps` from `poles`, which have these `shares` of the prior."""
    if not len(poles):
        return source.at(poles)
    here, rng = _State.at(source, poles, shares, admissible), admissible.rng
    for _ in range(steps):
        point = here.centre + np.linalg.solve(here.root, rng.normal(size=len(here.point)))
        if (moved := _placed(here.solution, point, admissible)) is None:
            continue
        there = _State.at(source, moved, shares, admissible)
        odds = there.score + there.chance_of(here) - here.score - here.chance_of(there)
        # Lags move poles that come too close, which then are not those that were proposed.
        if odds > -rng.exponential() and np.allclose(there.solution.poles, moved, 0, 1e-12):
            here = there
    return here.solution


def carried(
    old: TimeSolution, new: TimeSolution, shares: Array, admissible: AdmissiblePoles
) -> Array:
    """Poles as far from their best under the structure of `new` as those of `old` are."""
    if not len(old.poles):
        return old.poles
    before, after = (_State.at(own, old.poles, shares, admissible) for own in (old, new))
    moved = _placed(old, before.point + (after.centre - before.centre) / _PULL, admissible)
    return old.poles if moved is None else moved


@dataclass(frozen=True, eq=False)
class _State:
    """Poles with their coordinates, their log posterior in those, and a Gaussian proposal."""

    solution: TimeSolution
    point: Array
    score: float
    centre: Array
    root: Array  # of the proposal's precision

    @classmethod
    def at(
        cls, source: TimeSolution, poles: Array, shares: Array, admissible: AdmissiblePoles
    ) -> _State:
        solution: TimeSolution
        if isinstance(source, Lags):
            solution = source.at(poles)
        else:
            solution = solve(source.regression, source.hyper, poles, slopes=True, shares=shares)
        poles, (point, slopes) = solution.poles, _coordinates(solution)
        room, free = disk_scale(poles), _movable(poles)
        gradient, hessian = solution.hessian(np.outer(room, [1, 1j]))
        values, vectors = np.linalg.eigh(hessian[np.ix_(free, free)])
        values, steps = (
            np.maximum(values, 0.0) + _LEAST_PRECISION,
            slopes * np.repeat(room, 2)[free],
        )
        newton = -steps @ vectors @ (vectors.T @ gradient[free] / values)
        prior = np.log(admissible.density(poles)).sum() - np.linalg.slogdet(steps)[1]
        prior -= np.sum(drift_costs(source.regression, poles))
        root = np.sqrt(values)[:, None] * np.linalg.solve(steps.T, vectors).T / _FRESH
        return cls(solution, point, solution.evidence + prior, point + _PULL * newton, root)

    def chance_of(self, other: _State) -> float:
        """The log density of proposing `other`."""
        step = self.root @ (other.point - self.centre)
        return float(np.linalg.slogdet(self.root)[1] - step @ step / 2)


def _movable(poles: Array) -> Array:
    return np.column_stack([np.ones(len(poles), bool), poles.imag != 0]).ravel()


def _coordinates(solution: TimeSolution) -> tuple[Array, Array]:
    """Those of the poles, and their derivatives along the real and imaginary parts."""
    poles, free = solution.poles, _movable(solution.poles)
    if not isinstance(solution, Lags):
        return np.column_stack([poles.real, poles.imag]).ravel()[free], np.eye(free.sum())
    roots = np.append(poles, poles[poles.imag != 0].conj()) - 1
    slopes = -np.array([np.atleast_1d(np.poly(np.delete(roots, g))) for g in range(len(poles))])
    slopes = slopes * (1 + (poles.imag != 0))[:, None]
    slopes = np.stack([slopes.real, -slopes.imag], axis=1).reshape(len(free), -1)
    return np.poly(roots).real[1:], slopes[free].T


def _placed(like: TimeSolution, point: Array, admissible: AdmissiblePoles) -> Array | None:
    """The poles at this point, of the kinds of `like`; None if one is not admissible."""
    if isinstance(like, Lags):
        roots = np.roots(np.append(1.0, point)) + 1 + 0j
        poles = np.append(roots[roots.imag > 0], np.sort(roots[roots.imag == 0])[::-1])
        if len(poles) != len(like.poles):
            return None
    else:
        parts = np.zeros(2 * len(like.poles))
        parts[_movable(like.poles)] = point
        poles = parts[::2] + 1j * parts[1::2]
    valid = (poles.imag >= 0) & (abs(poles) >= LEAST_RADIUS) & inside(admissible.patches, poles)
    return poles if valid.all() else None
