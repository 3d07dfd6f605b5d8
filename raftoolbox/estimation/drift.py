"""The sentences on an output's trend and random walk, with their sizes in the user's units."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._types import Array
from ..regression.time.arma import fit_arma
from ..regression.time.slow import slow_share

#: Errors wander if their `slow_share` is this large, and their slowest root decays at most so many
#: times within the record. Not measured.
_SLOW_SHARE, _DECAYS = 0.25, 20.0
#: Errors below this share of an output are too near rounding to wander.
_SILENT = 1e-5


def trend_notes(name: str, slopes: Array, durations: Array) -> list[str]:
    """A note if any of the experiments' `slopes`, for each unit of time, is not zero."""
    if not slopes.any():
        return []
    k = int(abs(slopes * durations).argmax())
    where = "the record" if len(slopes) == 1 else f"experiment {k + 1}, where it is largest"
    return [
        f"{name} drifts by {slopes[k]:.3g} per time unit beside the model, a trend of "
        f"{slopes[k] * durations[k]:.3g} over {where}. It is fitted apart from the response."
    ]


def walk_notes(name: str, errors: Sequence[Array], dt: float, size: float) -> list[str]:
    """A note if one output's errors wander. Beside its `size` they may be rounding."""
    errors = [(e - np.nanmean(e)) / size for e in errors if np.isfinite(e).any()]
    share, samples = slow_share(errors), max(map(len, errors), default=0)
    if share < _SLOW_SHARE or (spread := np.nanstd(np.concatenate(errors))) < _SILENT:
        return []
    if not fit_arma(errors).sums(_DECAYS / samples):
        return []
    return [
        f"{name} wanders beside the model, with a deviation of {size * spread * share**0.5:.2g} "
        f"over {(samples - 1) * dt:.3g} time units: a drift, which lowers the fit in percent."
    ]
