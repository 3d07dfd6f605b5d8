"""Blocks of a record that a fit does not see, and the errors that it leaves on them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._types import Array
from ...fitting.protocol import NEGLIGIBLE_COST
from ...fitting.refinement import refine
from ...poles.admissible import AdmissiblePoles
from .columns import ScaledData, TimeRegression
from .solution import TimeSolution, solve

#: Each experiment is cut into so many blocks, and each is left out in turn.
FOLDS = 4
#: Refinement steps of a refit, which starts near its minimum. Not measured.
_STEPS = 8


def folds_of(data: ScaledData) -> list[Array]:
    """For each experiment, the number of the fold in which each sample is left out."""
    return [np.arange(len(e)) * FOLDS // len(e) for e in data.experiments]


def without_fold(data: ScaledData, fold: int) -> ScaledData:
    """The data with the outputs of one fold missing. Its inputs still drive the plant."""
    pairs = zip(data.experiments, folds_of(data), strict=True)
    kept = [replace(e, y=np.where(own[:, None] == fold, np.nan, e.y)) for e, own in pairs]
    return replace(data, experiments=kept)


def refits(solution: TimeSolution, admissible: AdmissiblePoles) -> list[TimeSolution]:
    """For each fold, the poles and residues of `solution` fitted again without it."""
    data, structure = solution.regression.data, solution.structure
    hyper = getattr(solution.regression, "hyper", solution.hyper)
    regressions = (TimeRegression(without_fold(data, k), structure) for k in range(FOLDS))
    starts = (solve(own, hyper, solution.poles, exact=solution.exact) for own in regressions)
    return [refine(start, admissible.patches, _STEPS, NEGLIGIBLE_COST) for start in starts]


def held_out_errors(data: ScaledData, fits: list[TimeSolution]) -> list[Array]:
    """Each experiment's scaled errors, every sample's from the one of `fits` that lacked it."""
    errors = [np.full(e.y.shape, np.nan) for e in data.experiments]
    for fold, fit in enumerate(fits):
        predictions = fit.regression.predictions(fit.poles, fit.coefficients)
        for k, (e, own) in enumerate(zip(data.experiments, folds_of(data), strict=True)):
            rows = (own == fold) & (np.arange(len(e)) >= fit.structure.skip)
            target = (e.y - fit.regression.centres[k]) / data.output_scale
            errors[k][rows] = (target - predictions[k])[rows]
    return errors
