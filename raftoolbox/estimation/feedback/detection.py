"""What a plain fit misses of a loop: inputs that answer the noise, and a plant that is unstable."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._types import Array
from ...data import TimeData
from ...validation.feedback import OWN_LAGS, answering_inputs, heads
from ..assembly import simulation_errors
from ..diagnostics import named
from ..result import Fit
from .predictor import predictor_poles

#: Errors below this share of an output are rounding, and bias nothing.
_ROUNDING = 1e-4
#: A pole is clearly unstable if it is so many deviations outside the circle, and would grow by this
#: logarithm within so many samples. Of 406 drawn records, 4 to 8 deviations gave no false alarm; a
#: measured servo with dry friction seemed to grow by 3.
_CLEAR, _GROWTH, _GROWTH_SAMPLES = 6.0, 6.0, 20_000
#: Down to this growth it may make up for that by lying so much the more clearly outside.
_LEAST_GROWTH = 2.0
#: It must show again, by so many deviations, in this first share of them: a spike or a step at the
#: end looks like growth. Beyond this angle it must pass one more test. Not measured.
_AGAIN, _EARLY, _SWIFT = 3.0, 0.85, 1.0


def feedback_notes(fit: Fit, experiments: Sequence[TimeData]) -> list[str]:
    """A sentence if past errors predict an input better than the past inputs alone do."""
    if fit.fit.min() > 100 * (1 - _ROUNDING):
        return []
    return feedback_notes_of(simulation_errors(fit, heads(experiments)), experiments)


def feedback_notes_of(errors: Sequence[Array], experiments: Sequence[TimeData]) -> list[str]:
    """`feedback_notes` for the ``(N, ny)`` simulation errors of any model, NaN where unknown."""
    read = heads(experiments)
    errors = [error[: len(e)] for e, error in zip(read, errors, strict=False)]
    y, left = (np.ma.masked_invalid(np.vstack(x)) for x in ([e.y for e in read], errors))
    if np.ma.filled(left.std(axis=0) < _ROUNDING * y.std(axis=0), True).all():
        return []
    found = answering_inputs(errors, read)
    if not found.any():
        return []
    names = ", ".join(np.array(experiments[0].input_names)[found])
    return [
        f"The input {names} follows earlier errors of the fit, as it does under feedback, which "
        "biases the model. If a controller was running, pass reference= or controller=."
    ]


def instability_notes(experiments: Sequence[TimeData]) -> list[str]:
    """A sentence if the records clearly show an unstable plant."""
    poles = clearly_unstable(experiments)
    if not len(poles):
        return []
    return [
        f"The record shows an unstable plant, with poles near {named(list(poles), 4)}, which a "
        "stable model cannot stand for. Pass unstable=True to identify, with reference= or "
        "controller= if a controller was running."
    ]


def clearly_unstable(experiments: Sequence[TimeData]) -> Array:
    """The unstable poles that the records leave no doubt of, one of each pair."""

    def shown(records: Sequence[TimeData], deviations: float) -> Array:
        poles, clarity = predictor_poles(records)
        growth = samples * np.log(np.maximum(abs(poles), 1.0))
        needed = deviations * np.where(growth > _GROWTH, 1.0, _GROWTH / _LEAST_GROWTH)
        return poles[(clarity > needed) & (growth > _LEAST_GROWTH)]

    read = heads(experiments, _GROWTH_SAMPLES)
    samples = sum(map(len, read))
    poles = shown(read, _CLEAR)
    if not len(poles) or not len(shown([e[: math.ceil(_EARLY * len(e))] for e in read], _AGAIN)):
        return poles[:0]
    calm = np.angle(poles) < _SWIFT
    # A feedthrough, in a loop with a fast controller, looks like a swiftly swinging pole, until
    # the predictor may use the present input.
    present = (replace(e, u=e.u[1:], y=e.y[:-1]) for e in read if len(e) > OWN_LAGS)
    return poles if calm.all() or len(shown(list(present), _AGAIN)) else poles[calm]
