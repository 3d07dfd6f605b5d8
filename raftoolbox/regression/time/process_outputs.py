"""What the process models of the single outputs leave together: errors and an operating point."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..._types import Array
from ...fitting.process.solution import ProcessSolution
from ...model import ProcessModel
from .process import regression_of

#: A drift in a sample below this share of the output is what rounding leaves of a balance.
_BALANCED = 1e-12


def errors_of(solutions: Sequence[ProcessSolution]) -> list[Array]:
    """The scaled ``(N, ny)`` errors of each experiment, from a solution for each output."""
    outputs = [regression_of(own).errors(own) for own in solutions]
    return [np.column_stack(parts) for parts in zip(*outputs, strict=True)]


def operating_point(
    solutions: Sequence[ProcessSolution], model: ProcessModel
) -> tuple[Array, Array, Array]:
    """The levels, offsets and trends of `ProcessFit`, at input levels common to all outputs."""
    data = regression_of(solutions[0]).data
    points = zip(*(regression_of(own).operating_point(own) for own in solutions), strict=True)
    each, offsets, drifts = (np.stack(part, axis=1) for part in points)
    gains = np.array([[own.gain for own in row] for row in model.channels])
    integrating = np.array([[own.integrating for own in row] for row in model.channels])
    slopes, inputs = gains * integrating * model.dt, np.arange(model.shape[1])
    levels = each[:, abs(gains / data.gain_scale).argmax(axis=0), inputs]

    def moved(factors: Array) -> Array:
        return (factors * (levels[:, None] - each)).sum(axis=2)

    inverse = np.linalg.pinv(slopes / data.gain_scale) * data.input_scale[:, None]
    levels = levels - (drifts + moved(slopes)) / data.output_scale @ inverse.T
    offsets, drifts = offsets + moved(gains * ~integrating), drifts + moved(slopes)
    drifts[abs(drifts) < _BALANCED * data.output_scale] = 0.0
    # An integrator keeps what its start added, so its offset is read at the end of the record.
    summing = integrating.any(axis=1)
    for k, error in enumerate(errors_of(solutions) if summing.any() else ()):
        record = data.experiments[k]
        rest = record.y - error * data.output_scale - model.simulate(record.u - levels[k])
        rest -= np.outer(np.arange(len(rest)), drifts[k])
        last = len(rest) - 1 - np.isfinite(rest[::-1]).argmax(axis=0)
        offsets[k, summing] = np.nan_to_num(rest[last, np.arange(len(last))])[summing]
    return levels, offsets, drifts / model.dt
