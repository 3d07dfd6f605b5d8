"""Measure a model on its frequency data. The held-out frequencies lie between the others."""

from __future__ import annotations

import numpy as np

from ..._types import Array
from ...data.frequency import FrequencyData, response_scales, weighted_samples
from ...model import ModalModel
from ...model.modal import terms_of
from ...model.terms import Terms, rescaled
from ...regression.time.held_out import FOLDS
from .figures import Figures
from .refits import DRAWS, Refits
from .sensitivities import Frequency, Row

#: Of more samples of one output, every so many frequencies are read. Not measured.
_MOST_ROWS = 4096
#: Errors are smooth if the products of neighbours sum to so many times a random walk of median
#: steps. Even noise does that less than once in a thousand.
_SMOOTH = 4.5


def measure_response(
    model: ModalModel, data: FrequencyData, known_lags: Array | None = None
) -> list[Figures]:
    """The figures of each output. They speak of the measured band alone."""
    terms, unit = terms_of(model), np.outer(*response_scales(data))
    order = np.argsort(data.omega, kind="stable")
    order = order[data.omega[order] > 0] if model.integrators else order
    order = order[:: len(order) * data.shape[1] // _MOST_ROWS + 1]
    omega, (measured, weights) = data.omega[order], weighted_samples(data)
    modelled = model.frequency_response(omega).reshape(len(omega), *data.shape)
    pace = 1.0 if model.dt else omega.max() or 1.0
    terms, omega = rescaled(terms, unit, pace), omega * (model.dt or 1 / pace)
    signals = (measured[order] - modelled) / unit, modelled / unit, weights[order] * unit
    return [
        _measured(terms, o, known_lags, omega, *(x[:, o] for x in signals))
        for o in range(data.shape[0])
    ]


def _measured(
    terms: Terms,
    output: int,
    known_lags: Array | None,
    omega: Array,
    errors: Array,
    response: Array,
    weights: Array,
) -> Figures:
    known, weights = weights > 0, weights / (weights.max() or 1.0)
    if not (size := float(np.linalg.norm(weights * response))):
        return Figures(responds=False)
    axis = Frequency(omega, terms, output)
    slopes = Row.of(terms, output, known_lags).derivatives(axis, axis.inputs)[1][0][known]
    weighted, folds = slopes * weights[known, None], np.nonzero(known)[0] % FOLDS
    left = np.where(known, errors * weights, 0.0)
    refits = Refits(_real(weighted), _real(left[known]), np.tile(folds, 2), _turned)
    held = errors[known]
    for fold, change in refits.changes().items():
        held[folds == fold] -= slopes[folds == fold] @ change
    products = np.concatenate(
        [e[own][1:] * e[own][:-1].conj() for e, own in zip(left.T, known.T, strict=True)]
    )
    chance = np.sqrt(len(products)) * np.median(abs(products)) if len(products) else 0.0
    smooth = abs(products.sum()) * (abs(products.sum()) > _SMOOTH * chance)
    return Figures(
        growth=float(np.linalg.norm(held) / (np.linalg.norm(errors[known]) or 1.0)),
        redundancy=refits.redundancy,
        error=float(np.linalg.norm(left)) / size,
        whole=refits.deviation(weighted) / size,
        missed=float(np.sqrt(smooth)) / size,
    )


def _real(x: Array) -> Array:
    return np.concatenate([x.real, x.imag])


def _turned(errors: Array) -> Array:
    """The errors with random signs, which keeps the size that they have at each frequency."""
    return errors[:, None] * np.random.default_rng(0).choice([-1.0, 1.0], (len(errors), DRAWS))
