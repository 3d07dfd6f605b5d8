"""The slow course of a signal: quick signs of a drift, before anything is fitted to it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..._linalg import nonzero
from ..._types import Array
from ...data import TimeData

#: The parts of a record whose means are its slow course.
_PARTS = 8
#: A signal with this correlation to the time may hold a trend. Not measured.
_RAMP_LIKE = 0.5


def slow_share(signals: Sequence[Array]) -> float:
    """The share of the variance that lies in the means over eighths of each 1-D signal."""
    known = [own for x in signals if len(own := x[np.isfinite(x)]) >= _PARTS]
    parts = [part for x in known for part in np.array_split(x - x.mean(), _PARTS)]
    whole = sum(part @ part for part in parts)
    return float(sum(len(part) * part.mean() ** 2 for part in parts) / whole) if whole else 0.0


def ramps_alone(experiment: TimeData, output: int) -> bool:
    """Whether this output follows the time, and none of the inputs does."""
    y = experiment.y[:, output]
    signals = np.column_stack([np.arange(len(y)), y, experiment.u])[np.isfinite(y)]
    if len(signals) < _PARTS:
        return False
    signals = (signals - signals.mean(axis=0)) / nonzero(np.ptp(signals, axis=0))
    signals /= nonzero(np.linalg.norm(signals, axis=0))
    own, *inputs = abs(signals[:, 0] @ signals[:, 1:])
    return bool(own > _RAMP_LIKE > max(inputs))


def detrended(signals: Array, degree: int = 1) -> Array:
    """Each column less its polynomial of this degree; NaN stays."""
    powers, result = np.vander(np.linspace(-1, 1, len(signals)), degree + 1), signals.copy()
    for column in result.T:
        known = np.isfinite(column)
        column -= powers @ np.linalg.lstsq(powers[known], column[known])[0]
    return result
