"""Slide poles inside their region: variable projection with bounded Levenberg-Marquardt steps."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._types import Array
from ..poles.patches import Patch, nearest_patches
from ..solvers.design import gains_of
from .evidence import Solution
from .space import off_origin

#: No pole moves further in one step, in disk distance; the linearization holds no further.
_LONGEST_STEP = 0.6


class Chart:
    """Poles in the coordinates of their patches, two a pole, flattened."""

    def __init__(self, patches: Sequence[Patch], poles: Array) -> None:
        owners = nearest_patches(patches, poles)[0]
        self._groups = [(patches[k], np.flatnonzero(owners == k)) for k in np.unique(owners)]
        self.low = np.array([patches[k].low for k in owners]).ravel()
        self.high = np.array([patches[k].high for k in owners]).ravel()
        start = np.zeros((len(poles), 2))
        for patch, members in self._groups:
            start[members] = patch.coordinates(poles[members])
        self.start = np.clip(start.ravel(), self.low, self.high)

    def poles(self, point: Array) -> Array:
        """The poles at `point`."""
        poles = np.zeros(len(point) // 2, complex)
        for patch, members in self._groups:
            poles[members] = patch.poles(point.reshape(-1, 2)[members])
        return off_origin(poles)

    def tangents(self, point: Array) -> Array:
        """The derivative of each pole by its two coordinates."""
        tangents = np.zeros((len(point) // 2, 2), complex)
        for patch, members in self._groups:
            tangents[members] = patch.tangents(point.reshape(-1, 2)[members])
        return tangents


def pole_curvature(solution: Solution, tangents: Array) -> tuple[Array, Array]:
    """The gradient and Gauss-Newton Hessian of the cost along two `tangents` for each pole.

    The residues follow the poles. `solution` must have been solved with slopes.
    """
    regression, poles = solution.regression, solution.poles
    m, size, s = len(poles), 2 * regression.channels, regression.statics
    gains = gains_of(solution.coefficients[s:], regression.channels)
    moved = gains[:, None] * tangents[:, :, None, None] / np.sqrt(solution.variance)[:, None]
    moves = np.concatenate([moved.real, -moved.imag], axis=3)  # (pole, tangent, output, column)
    gradient, hessian, penalty = np.zeros((m, 2)), np.zeros((m, 2, m, 2)), np.zeros(m)
    for factor in solution.factors:
        n, own = m * size, moves[:, :, factor.outputs]
        deviation = np.sqrt(solution.variance[factor.outputs])
        pull = (factor.rest[:n, n:] / deviation).reshape(m, size, -1)
        gradient -= np.einsum("gtoc,gco->gt", own, pull)
        flat = own.reshape(m, -1, size)
        half = (flat @ factor.rest[:n, :n].reshape(m, size, n)).reshape(m, 2, -1, m, size)
        hessian += np.einsum("gtohc,hsoc->gths", half, own)
        weighted = (
            factor.ridge[s:, None] * (solution.coefficients[s:, factor.outputs] / deviation) ** 2
        )
        penalty += (
            weighted.sum(axis=1).reshape(m, 2, -1)[:, :, : regression.inputs].sum(axis=(1, 2))
        )
    # The ridge of an input's residue grows as 1 / (1 - |p|^2).
    gradient += (penalty / (1 - abs(poles) ** 2))[:, None] * (poles.conj()[:, None] * tangents).real
    return gradient.ravel(), hessian.reshape(2 * m, 2 * m)


def refined(
    solution: Solution,
    patches: Sequence[Patch],
    *,
    steps: int = 25,
    tolerance: float = 0.02,
    exact: bool = False,
) -> Solution:
    """The solution, with slopes, at poles where a step gains less than `tolerance` in the cost."""
    chart = Chart(patches, solution.poles)
    point, damping = chart.start, 1e-2
    best = solution.at(chart.poles(point), slopes=True, exact=exact)
    fresh = True
    for _ in range(steps if len(point) else 0):
        if fresh:
            tangents = chart.tangents(point)
            gradient, hessian = pole_curvature(best, tangents)
            metric = (abs(tangents) / (1 - abs(best.poles[:, None]) ** 2)).ravel()
            pressed = np.where(gradient > 0, point <= chart.low, point >= chart.high)
            free = ~pressed & (chart.low < chart.high) & (metric > 0)
            if not free.any():
                break
            scale = metric[free]
            values, vectors = np.linalg.eigh(hessian[np.ix_(free, free)] / scale / scale[:, None])
            values, along = np.maximum(values, 0.0), vectors.T @ (gradient[free] / scale)
        step = vectors @ (along / (values + damping))
        while abs(step).max() > _LONGEST_STEP:
            damping *= 3
            step = vectors @ (along / (values + damping))
        promised = along**2 @ ((values / 2 + damping) / (values + damping) ** 2)
        if promised < tolerance:
            break
        moved = point.copy()
        moved[free] -= step / scale
        moved = np.clip(moved, chart.low, chart.high)
        trial = best.at(chart.poles(moved), slopes=True, exact=exact)
        gained = best.cost - trial.cost
        fresh = gained > 0
        if fresh:
            point, best = moved, trial
        if gained > 0.6 * promised:
            damping = max(damping / 6, 1e-6)
        elif gained < 0.25 * promised:  # damp enough to shorten this step markedly
            parts = (along / (values + damping)) ** 2
            stiffness = np.exp(np.average(np.log(values + damping), weights=parts))
            damping = damping + stiffness * (1.0 if fresh else 3.0)
        if fresh and gained < tolerance:
            break
    return best
