"""Runs, steps and sizes of one signal, in which NaN marks what does not count."""

from __future__ import annotations

import numpy as np

from .._types import Array

#: A deviation is read at this percentile of the sizes, which a few bad samples hardly move,
#: and where a Gaussian has this many deviations.
_PERCENTILE, _GAUSSIAN = 80, 1.28
#: A percentile needs no more samples than this.
_ENOUGH = 20_000


def spans(mask: Array) -> list[slice]:
    """The runs of True."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return list(map(slice, edges[::2], edges[1::2]))


def holds(values: Array) -> tuple[Array, Array]:
    """The start and the length of each run of equal values."""
    starts = np.flatnonzero(np.append(True, values[1:] != values[:-1]))
    return starts, np.diff(starts, append=len(values))


def deviation(values: Array) -> float:
    """The standard deviation about zero of all but a few of the values."""
    known = values[np.isfinite(values)]
    some = abs(known[:: len(known) // _ENOUGH + 1])
    return float(np.percentile(some, _PERCENTILE)) / _GAUSSIAN if len(some) else 0.0


def white_deviation(values: Array) -> float:
    """That of the part which changes from sample to sample."""
    return deviation(np.diff(values[np.isfinite(values)])) / np.sqrt(2)


def resolution(values: Array) -> float:
    """The usual gap between neighbouring readings: the step of a quantizer, or next to nothing."""
    levels, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    if len(levels) < 2:
        return 0.0
    # Readings that hardly ever recur are spaced by chance, and only the closest bound the step.
    return float((np.median if np.median(counts) > 1 else np.min)(np.diff(levels)))


def rms(values: Array) -> float:
    """The root mean square of the values that count, or zero."""
    known = values[np.isfinite(values)]
    return float(np.sqrt(np.mean(known**2))) if len(known) else 0.0


def bridged(values: Array) -> Array:
    """The values with a straight line across each gap, and held beyond the ends."""
    known = np.isfinite(values)
    if known.all() or not known.any():
        return np.nan_to_num(values)
    return np.interp(np.arange(len(values)), np.flatnonzero(known), values[known])


def off_median(values: Array, window: int) -> Array:
    """How far each value stands from the median of the `window` known values around it."""
    from scipy.ndimage import median_filter

    known, result = np.isfinite(values), np.zeros(len(values))
    if known.sum() > window:
        result[known] = values[known] - median_filter(values[known], window, mode="mirror")
    return result
