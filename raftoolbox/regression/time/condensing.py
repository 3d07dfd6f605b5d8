"""The small model that stands for the average of all the plausible ones."""

from __future__ import annotations

import numpy as np

from ...fitting.protocol import Problem
from ...fitting.surrogate import reduced
from .averaging import average
from .criteria import laplace_fit
from .solution import TimeSolution, solve
from .surrogate import SurrogateRegression

#: With more columns than this, averaging costs far more than all the rest, and is left out.
_AVERAGED_COLUMNS = 160
#: In imitating the average, a pole must gain this much for each channel, and this much for each
#: parameter of the model. Lower prices keep more of the average's poles. Not measured.
_CHANNEL_PRICE, _PARAMETER_PRICE = 0.8, 0.04
#: The average is already regularized, so its surrogate has this share of the precisions.
_SURROGATE_RIDGE = 1e-5
#: The impulse response counts as an experiment of at most this amplitude. Not measured.
_MOST_WEIGHT = 10.0


def condensed(mode: TimeSolution, problem: Problem, atoms: int) -> TimeSolution:
    """Average around `mode` on a pool of about so many `atoms`, and imitate that with few poles."""
    admissible, regression = problem.admissible, mode.regression
    if len(mode.coefficients) > _AVERAGED_COLUMNS:
        return mode
    problem.options.report("averaging")
    channels = regression.inputs * regression.outputs
    model, spread = average(laplace_fit(mode, admissible), admissible, atoms)
    size = max(mode.n_poles * (channels + 1) + regression.feedthroughs * regression.outputs, 1)
    # At this weight the impulse response's uncertainty costs what the parameters' does.
    weight = np.sqrt(size / max((spread / mode.variance).sum(), 1e-300))
    weight = min(weight, _MOST_WEIGHT * np.sqrt(mode.rows.max()))
    target = SurrogateRegression(regression, mode.hyper, model, mode.squares, weight)
    start = solve(target, mode.hyper.times(_SURROGATE_RIDGE), mode.poles)
    price = _CHANNEL_PRICE * channels + _PARAMETER_PRICE * size
    return reduced(start, admissible, price, spare=0)
