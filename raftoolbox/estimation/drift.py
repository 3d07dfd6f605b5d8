"""The sentences on an output's trend and random walk, with their sizes in the user's units."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from .._types import Array
from ..regression.time.arma import fit_arma, looks_coloured

#: Errors wander if their means over so many parts of a record hold this share of their variance,
#: and their slowest root decays at most so many times within it. Not measured.
_PARTS, _SLOW_SHARE, _DECAYS = 8, 0.25, 20.0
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
    errors = [e - np.nanmean(e) for e in errors if np.isfinite(e).sum() >= _PARTS]
    spread = math.sqrt(np.nanmean(np.concatenate(errors) ** 2)) if errors else 0.0
    if not spread > _SILENT * size or not looks_coloured(errors := [e / spread for e in errors]):
        return []
    parts = [part for e in errors for part in np.array_split(e[np.isfinite(e)], _PARTS)]
    if (
        np.average([part.mean() ** 2 for part in parts], weights=list(map(len, parts)))
        < _SLOW_SHARE
    ):
        return []
    samples, roots = max(map(len, errors)), np.roots(fit_arma(errors).denominator)
    if abs(roots - 1).min(initial=1.0) * samples > _DECAYS:
        return []
    reach = spread * np.ptp([part.mean() for part in parts])
    return [
        f"{name} wanders beside the model, by {reach:.2g} within {samples * dt:.3g} time units: a "
        "drift that is fitted as noise, and that lowers the fit in percent."
    ]
