"""What each kind of fit left free, for the measurements that all kinds share."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..._types import Array
from ...data import FrequencyData
from ...fitting.process.solution import ProcessSolution
from ...fitting.process.terms import GAIN, LAGS
from ...fitting.protocol import Estimate
from ...model.process import as_modal
from ...priors.limits import chosen
from ...regression.time.process import regression_of
from ..assembly import simulation_errors
from ..process_result import ProcessFit
from ..result import Fit
from .figures import Figures
from .records import Fitted, measure_records
from .responses import measure_response


def modal_figures(fit: Fit, estimate: Estimate) -> list[Figures]:
    """Of a fit to records. Under feedback those are the instruments, free of the noise."""
    data, options, model = estimate.problem.data, estimate.problem.options, fit.model
    states = fit.transients.any(axis=(0, 1)) & estimate.best.structure.initial.free
    trends = np.zeros_like(states) if fit.drifts is None else np.asarray(fit.drifts.any((0, 1)))
    known = np.zeros(model.shape, bool)
    for prior in options.priors:
        rows, columns = chosen(prior, model.output_names, model.input_names)
        for fact in prior._facts(model.dt, (len(rows), len(columns))):
            fixed = np.isfinite(fact.value).reshape(len(rows), -1)
            known[np.ix_(rows, columns)] |= fixed & (fact.omega == 0)
    errors = simulation_errors(fit, data.experiments)
    start = fit.offsets, fit.input_levels, states, trends
    unsaid = not (options.closed_loop or options.feedthrough)
    return measure_records(Fitted(model, data, errors, *start, known, may_be_looped=unsaid))


def process_figures(
    fit: ProcessFit, solutions: Sequence[ProcessSolution], errors: Sequence[Array]
) -> list[Figures]:
    """Of a process model, with the solution for each output and the errors on its records."""
    regressions = [regression_of(own) for own in solutions]
    states = np.array([own.initial.free or own.initial.level == "mean" for own in regressions])
    start = fit.offsets, fit.input_levels, states, np.asarray(fit.trends.any(axis=0))
    model, data = as_modal(fit.model), regressions[0].data
    return measure_records(Fitted(model, data, errors, *start, *_known(fit)))


def process_response_figures(fit: ProcessFit, data: FrequencyData) -> list[Figures]:
    """Of a process model of frequency data."""
    return measure_response(as_modal(fit.model), data, _known(fit)[1])


def _known(fit: ProcessFit) -> tuple[Array, Array]:
    """The channels whose gain was given, and those whose lags all were."""
    fixed = fit.quantiles[..., 0] == fit.quantiles[..., -1]
    return fixed[..., GAIN], fixed[..., LAGS].all(axis=-1)
