"""The lines that the summaries of both kinds of fit share."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from .._display import counted, percentages
from .._types import Array
from .verdict import NO_VERDICT

#: The operating points and trends of so many experiments are listed.
_LISTED = 4


def by_channel(title: str, model: Any, values: Array) -> list[str]:
    """One number, or a table with a row for each output."""
    values = np.reshape(values, model.shape) + 0.0
    if values.size == 1 or not values.any():
        return [f"{title}: {values.flat[0]:.4g}"]
    rows = [["", *model.input_names]]
    rows += [
        [name, *(f"{x:.4g}" for x in row)]
        for name, row in zip(model.output_names, values, strict=True)
    ]
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    lines = ("  ".join(["", row[0].ljust(first), *map(str.rjust, row[1:], widths)]) for row in rows)
    return [f"{title}:", *lines]


def levels(fit: Any, trends: Array | None) -> list[str]:
    """The operating points and the ``(experiments, ny)`` trends per time unit."""
    if fit.relative_error is not None:
        return []
    model, points = fit.model, np.hstack([fit.input_levels, fit.offsets])
    lines = _by_experiment("Operating point", (*model.input_names, *model.output_names), points)
    if trends is not None and trends.any():
        lines += _by_experiment("Trend per time unit", model.output_names, trends)
    return lines


def scores(fit: Any) -> list[str]:
    """The fits, and the verdict."""
    names = fit.model.output_names
    lines = [f"Fit on the estimation data: {percentages(names, fit.fit)}"]
    if fit.relative_error is not None:
        lines.append(f"Relative error of the response: {fit.relative_error:.3g}")
    if fit.validation_fit is not None:
        lines.append(f"Fit on held-out data: {percentages(names, fit.validation_fit)}")
    return [*lines, "", repr(fit.verdict) if fit.verdict else NO_VERDICT]


def assignments(names: Iterable[str], values: Iterable[float]) -> str:
    """As in "u = 30, y = 21.5"."""
    return ", ".join(f"{name} = {x + 0.0:.4g}" for name, x in zip(names, values, strict=True))


def _by_experiment(title: str, names: Sequence[str], rows: Array) -> list[str]:
    texts = [assignments(names, row) for row in rows]
    if len(set(texts)) == 1:
        return [f"{title}: {texts[0]}"]
    lines = [f"{title}, experiment {k + 1}: {text}" for k, text in enumerate(texts[:_LISTED])]
    return lines + [f"  and {counted(len(texts) - _LISTED, 'other')}"] * (len(texts) > _LISTED)
