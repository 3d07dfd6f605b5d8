"""`unstable=True` for records: where the search for such poles starts, and what it refuses."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._types import Array
from ...data import TimeData
from ...errors import DataError
from ...fitting import algorithm
from ...fitting.options import silent
from ...regression.time.outer_moves import unstable
from ...regression.time.problem import TimeProblem
from ...regression.time.unstable import UnstableProblem
from ...validation.feedback import heads
from ..diagnostics import named
from .detection import clearly_unstable
from .predictor import predictor_poles

#: The search starts at the predictor's poles that lie so many deviations outside the circle and
#: grow by this logarithm over the record. Not measured: it adds and removes poles in any case.
_LIKELY, _GROWTH = 3.0, 1.0
#: It tries so many others, the nearest to instability, mirrored if need be. Not measured.
_GUESSES = 3
#: The predictor reads so many samples.
_SAMPLES = 20_000
#: A pole that would grow by this logarithm over a record was held back by feedback, unless the last
#: so many time constants dwarf, by this factor, all that came more than so many before the end.
_HELD, _LAST, _DWARFS, _EARLIER = 8.0, 2.0, 4.0, 5.0


def counting(problem: TimeProblem) -> TimeProblem:
    """The measured problem as a silent first fit, which finds the unstable poles if any may be.

    It is then free of the limit on all poles.
    """
    options = replace(problem.options, report=silent)
    if not options.unstable:
        return replace(problem, options=options)
    read = heads(problem.data.experiments, _SAMPLES)
    found, clarity = predictor_poles(read)
    likely = (clarity > _LIKELY) & (abs(found) > np.exp(_GROWTH / sum(map(len, read))))
    guesses = found[found != 0][: likely.sum() + _GUESSES]
    guesses = np.where(abs(guesses) > 1, guesses, 1 / guesses.conj())
    admissible = replace(problem.admissible, max_poles=math.inf)
    problem = replace(problem, options=replace(options, max_poles=math.inf), admissible=admissible)
    return UnstableProblem.starting(problem, found[likely], guesses)


def open_loop_problem(problem: TimeProblem) -> TimeProblem:
    """The problem at its unstable poles, if the inputs are free of the noise.

    Unless the options say that they are, an unstable plant must show it by growing.
    """
    experiments, vouched = problem.data.experiments, problem.options.closed_loop
    if not vouched:
        _require_growth(experiments, clearly_unstable(experiments))
    problem.options.report("unstable poles")
    poles = unstable(algorithm.fit(counting(problem)).mode.structure)
    if not vouched:
        _require_growth(experiments, poles)
    return UnstableProblem.starting(problem, poles)


def _require_growth(experiments: Sequence[TimeData], poles: Array) -> None:
    rate = np.log(abs(poles).max(initial=1.0))
    for experiment in experiments:
        if rate * len(experiment) < _HELD:
            continue
        last, earlier = (math.ceil(each / rate) for each in (_LAST, _EARLIER))
        y = np.ma.masked_invalid(experiment.y)
        moves = abs(y - y[:-earlier].mean(axis=0))
        grown = moves[-last:].max(axis=0) > _DWARFS * moves[:-earlier].max(axis=0)
        if not np.ma.filled(grown, False).any():
            raise DataError(
                f"The plant has unstable poles, near {named(list(poles), 4)}, yet the record does "
                "not grow, so a controller was holding it. A plain fit would be biased: pass "
                "reference=, such as the set point, or controller=."
            )
