"""Lyapunov equations in either time domain."""

from __future__ import annotations

import numpy as np
from scipy import linalg

from .._types import Array


def lyapunov(A: Array, Q: Array, discrete: bool) -> Array:
    """The symmetric X with ``A'XA - X + Q = 0``, or ``A'X + XA + Q = 0`` in continuous time.

    Raises
    ------
    LinAlgError
        If `A` is not stable as far as its Schur form shows, or the solution overflows.
    """
    if len(A) == 0:
        return Q
    if discrete:
        inverse = np.linalg.inv(A + np.eye(len(A)))
        A, Q = (A - np.eye(len(A))) @ inverse, 2 * inverse.T @ Q @ inverse
    T, U = linalg.schur(np.nan_to_num(A), check_finite=False)
    if not np.all(np.diag(T) < 0):
        raise np.linalg.LinAlgError("the matrix is not stable")
    X, scale, _ = linalg.lapack.dtrsyl(T, T, -U.T @ Q @ U, trana="T")
    X = U @ X @ U.T / scale
    if not np.all(np.isfinite(X)):
        raise np.linalg.LinAlgError("the Lyapunov equation has no finite solution")
    return (X + X.T) / 2
