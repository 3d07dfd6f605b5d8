"""Checks of the poles, weights and kernels that the theory's functions take."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from .. import _arguments as check
from .._types import Array
from ..errors import OptionError


def disk_poles(poles: ArrayLike, *, stable: bool = False) -> Array:
    """At least one pole, all in the closed unit disk; in the open one if `stable`."""
    values = check.finite("poles", poles, complex).ravel()
    if not len(values):
        raise OptionError("poles is empty; give at least one z-plane pole.")
    worst = values[abs(values).argmax()]
    if abs(worst) > 1 + 1e-12:
        raise OptionError(
            f"The pole {worst:.6g} lies outside the unit circle. Poles are in the z-plane: "
            "convert a continuous pole s with exp(s * dt)."
        )
    if stable and abs(worst) >= 1:
        raise OptionError(
            f"The pole {worst:.6g} lies on the unit circle, where an atom has infinite energy; "
            "move it inside, or give a finite horizon n."
        )
    return values


def pole_weights(weights: ArrayLike | None, count: int) -> Array:
    """The masses of `count` poles; by default equal, with a sum of 1."""
    if weights is None:
        return np.full(count, 1 / count)
    values = check.finite("weights", weights).ravel()
    if len(values) != count or np.any(values < 0) or not values.any():
        raise OptionError(
            f"weights needs a number of at least 0 for each of the {count} poles, not all 0."
        )
    return values


def real_if_possible(values: Array) -> Array:
    """`values` without an imaginary part that is only rounding."""
    negligible = abs(values.imag).max() <= 1e-14 * abs(values).max()
    return values.real.copy() if negligible else values


def kernel_matrix(kernel: ArrayLike, least: int = 1) -> Array:
    """A Hermitian matrix ``K(s, t)`` of at least `least` lags."""
    matrix = check.finite("kernel", kernel, complex)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or len(matrix) < least:
        raise OptionError(
            f"kernel has shape {matrix.shape}; give the square matrix K[s, t] from lag 0 on, "
            f"with at least {least} lag(s)."
        )
    if abs(matrix - matrix.conj().T).max() > 1e-10 * abs(matrix).max():
        raise OptionError("kernel is not Hermitian; K[t, s] must be the conjugate of K[s, t].")
    return real_if_possible((matrix + matrix.conj().T) / 2)


def fraction(name: str, value: float) -> float:
    """`value` as a number strictly between 0 and 1."""
    result = check.positive(name, value)
    if result >= 1:
        raise OptionError(f"{name} must lie below 1, not at {result:g}.")
    return result
