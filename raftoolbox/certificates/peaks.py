"""Where a stable system's gain peaks and its passivity dips, found without trusting a grid."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._backends import one_thread
from .._types import Array
from ..errors import DataError
from ._conditioning import condition
from ._intake import from_matrices, require_square
from ._realization import Realization
from ._supply import Supply
from ._sweep import Maxima, Measure, Sweep


@dataclass(frozen=True, eq=False)
class Extrema:
    """The worst value over all frequencies, and the local extrema beyond a level.

    Frequencies are in rad/sample, from 0 to pi, for a discrete system. For a continuous one they
    run from 0 to infinity, which is included.

    Attributes
    ----------
    value, frequency : float
        The worst value, and where it is reached.
    frequencies, values : ndarray
        The local extrema beyond the level, worst first; at least one in each band beyond it.
    """

    value: float
    frequency: float
    frequencies: Array
    values: Array


def gain_peaks(
    A: ArrayLike, B: ArrayLike, C: ArrayLike, D: ArrayLike, discrete: bool, level: float = math.inf
) -> Extrema:
    """The peak of the largest singular value, and its local peaks above `level`.

    Raises
    ------
    DataError
        If the system is not stable.
    """
    system = from_matrices(A, B, C, D, discrete)
    found = _search(system, Supply.of("hinf", max(level, 0.0)))
    gains = np.sqrt(np.maximum(found.values, 0))
    return _extrema(found, gains, gains > level)


def passivity_dips(
    A: ArrayLike, B: ArrayLike, C: ArrayLike, D: ArrayLike, discrete: bool, level: float = -math.inf
) -> Extrema:
    """The minimum of the least eigenvalue of ``(G + G*)/2``, and its local minima below `level`.

    Raises
    ------
    DataError
        If the system is not stable or not square.
    """
    system = require_square(from_matrices(A, B, C, D, discrete))
    found = _search(system, Supply.of("passive", level))
    return _extrema(found, -found.values / 2, -found.values / 2 < level)


def stable_sweep(system: Realization) -> Sweep:
    """The sweep of a system in well-scaled states, or an error if it is not stable."""
    system, stability = condition(system)
    if stability.verdict != "stable":
        raise DataError(
            f"The system is not stable: it has a pole at {stability.pole:.6g}, so its frequency "
            "response bounds nothing. certify_hinf and certify_passive give a verdict on it."
        )
    return Sweep(system)


def _search(system: Realization, supply: Supply) -> Maxima:
    with one_thread(), np.errstate(all="ignore"):
        return stable_sweep(system).maxima(Measure.of(supply), supply.level)


def _extrema(found: Maxima, values: Array, beyond: Array) -> Extrema:
    frequencies = found.frequencies
    return Extrema(float(values[0]), float(frequencies[0]), frequencies[beyond], values[beyond])
