"""Interpolation data: checked, free of repeats, and paired with their conjugates."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from .. import _arguments as check
from .._types import Array
from ..errors import DataError

#: Points this close are one point.
SAME_POINT = 1e-14
#: Values this close, as a share of the largest, are one value.
SAME_VALUE = 1e-9


def read_points(name: str, points: ArrayLike, radius: float) -> Array:
    """The points as a complex vector, once they are known to lie inside the circle."""
    zeta = np.atleast_1d(check.array(name, points, complex))
    if zeta.ndim != 1 or not len(zeta) or not np.all(np.isfinite(zeta)):
        raise DataError(f"{name} must be a list of at least one finite number, zeta = 1/z.")
    worst = zeta[np.abs(zeta).argmax()]
    if radius * abs(worst) >= 1 - SAME_POINT:
        circle = "the unit circle" if radius == 1 else f"the circle |zeta| = {1 / radius:.6g}"
        raise DataError(
            f"The point {worst:.6g} lies on or outside {circle}, where the Pick matrix is "
            "undefined. Points are zeta = 1/z, not z. Samples of a frequency response need a "
            "radius below 1 that bounds the poles."
        )
    return zeta


def read_values(values: ArrayLike, count: int) -> Array:
    """The values as an array of shape (count, ny, nu)."""
    W = np.atleast_1d(check.array("values", values, complex))
    if W.ndim not in (1, 3) or len(W) != count or not W.size:
        raise DataError(
            f"values has the shape {W.shape}; give one value for each point, as ({count},) or "
            f"({count}, ny, nu)."
        )
    if not np.all(np.isfinite(W)):
        raise DataError("values must be finite; remove the points with NaN or infinity.")
    return W if W.ndim == 3 else W[:, None, None]


def merged(points: Array, values: Array, *, conjugates: bool) -> tuple[Array, Array]:
    """The data with each point once; with `conjugates`, completed to those of a real system."""
    given = len(points)
    if conjugates:
        points, values = (np.concatenate([X, X.conj()]) for X in (points, values))
    first = (np.abs(points[:, None] - points) <= SAME_POINT).argmax(axis=1)
    clashes = np.flatnonzero(_differ(values, values[first]))
    if len(clashes) and clashes[0] < given:
        raise DataError(
            f"The point {points[clashes[0]]:.6g} is given twice, with different values. No "
            "function takes both: keep one, or their mean."
        )
    if len(clashes):
        raise DataError(
            f"No real system fits the value at {points[clashes[0] - given]:.6g}: it takes real "
            "values at real points, and conjugate values at conjugate points. Correct the value."
        )
    kept = first == np.arange(len(points))
    return points[kept], values[kept]


def real_basis(points: Array, values: Array) -> Array | None:
    """The unitary map that makes conjugate-symmetric data real; None for any other data."""
    distances = np.abs(points[:, None] - points.conj())
    partner = distances.argmin(axis=1)
    if distances.min(axis=1).max() > SAME_POINT or _differ(values, values[partner].conj()).any():
        return None
    basis = np.eye(len(points), dtype=complex)
    for i, j in enumerate(partner):
        if i < j:
            basis[np.ix_([i, j], [i, j])] = np.array([[1, 1], [-1j, 1j]]) / math.sqrt(2)
    return basis


def _differ(values: Array, others: Array) -> Array:
    return np.abs(values - others).max(axis=(1, 2)) > SAME_VALUE * np.abs(values).max()
