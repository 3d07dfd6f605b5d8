"""An autoregressive model of the simulation error, so that coloured noise is not read as modes."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from .._types import Array

_MAX_ORDER = 16
#: Coloured errors are partly what no linear model can fit, and do not average out as noise does.
#: So the filter's roots are drawn in by the first factor, which keeps some weight on the slow part
#: that a simulation is judged by; and the samples count as the second factor times as many.
_SOFTENING, _DOUBT = 0.96, 0.6
_LEAST_TRUST = 0.12
#: Twice the log prior odds against any colour at all.
_COLOUR_COST = 4.0
#: The filter may not cost more than this share of the rows, where samples are missing.
_LOST_ROWS = 0.25


@dataclass(frozen=True, eq=False)
class Noise:
    """A whitening filter, common to all outputs.

    Started from rest, it leaves the first samples with the covariance ``I + startup startup'``.
    `trust` is the share of the samples that count as independent: what one filter cannot whiten,
    such as a disturbance common to several outputs, must not be counted twice as evidence.
    """

    filter: Array = field(default_factory=lambda: np.ones(1))
    startup: Array = field(default_factory=lambda: np.zeros((0, 0)))
    trust: float = 1.0

    @property
    def order(self) -> int:
        return len(self.filter) - 1

    def whiten(self, signals: Array) -> Array:
        """The filtered signals; NaN spreads to every sample that depends on it."""
        result = signals.copy()
        for lag in range(1, self.order + 1):
            result[lag:] += self.filter[lag] * signals[:-lag]
        return result


def fit_noise(
    errors: Sequence[Array],
    copies: int = 1,
    current: Noise | None = None,
    least: Sequence[Array] = (),
) -> Noise:
    """The Yule-Walker filter of least BIC, or `current` if that is about as good.

    `errors` holds `copies` versions of each experiment's errors, NaN where missing. The trust is
    read from `least`, the errors of the best fit, if they are given.
    """
    from scipy.linalg import solve_toeplitz, toeplitz

    known = sum(np.isfinite(error).sum(axis=0) for error in errors)
    gaps = sum((np.diff(np.isnan(error).astype(int), axis=0) > 0).sum() for error in errors)
    rows = float(np.mean(known)) / copies
    length = rows * copies / len(errors)
    most = int(min(_MAX_ORDER, length / 12, _LOST_ROWS * np.sum(known) / max(gaps, 1)))
    correlation = _correlations(errors, _MAX_ORDER + 1)
    covariance = np.einsum("koo->k", correlation) / correlation.shape[1]
    covariance[0] = 1 + 1e-6

    def variance(taps: Array) -> float:
        return float(taps @ toeplitz(covariance[: len(taps)]) @ taps)

    def bic(taps: Array) -> float:
        return rows * math.log(variance(taps)) + (len(taps) - 1) * math.log(rows)

    filters = [np.ones(1)] + [
        np.append(1.0, -solve_toeplitz(covariance[:order], covariance[1 : order + 1]))
        for order in range(1, most + 1)
    ]
    taps = min(filters, key=lambda taps: bic(taps) + _COLOUR_COST * (len(taps) > 1))
    taps = taps * _SOFTENING ** np.arange(len(taps))
    lower = np.tril(toeplitz(taps))[:-1, :-1]
    excess = lower @ toeplitz(covariance[: len(taps)])[:-1, :-1] @ lower.T / variance(taps)
    values, vectors = np.linalg.eigh(excess - np.eye(len(lower)))
    noise = Noise(taps, vectors * np.sqrt(np.maximum(values, 0.0)))
    trust = _trust([noise.whiten(e)[noise.order :] for e in least or errors], rows)
    noise = replace(noise, trust=max(trust * _DOUBT if noise.order else trust, _LEAST_TRUST))
    if (
        current is not None
        and bic(current.filter) < bic(taps) + max(4.0, 0.01 * rows)
        and bool(current.order) == bool(noise.order)
        and abs(math.log(current.trust / noise.trust)) < 0.2
    ):
        return current
    return noise


def _trust(whitened: Sequence[Array], rows: float) -> float:
    """Satterthwaite's share of independent samples, from the correlation that is left."""
    lags = int(min(rows / len(whitened) / 4, 2 * _MAX_ORDER)) + 1
    correlation = _correlations(whitened, lags)
    outputs = correlation.shape[1]
    squares = (correlation**2).sum(axis=(1, 2)) - outputs**2 / rows
    inflation = (2 * squares.sum() - squares[0]) / outputs
    chance = 6 * outputs * math.sqrt(2 * lags) / rows
    return 1 / inflation if inflation > 1.1 + chance else 1.0


def _correlations(errors: Sequence[Array], lags: int) -> Array:
    """The ``(lags, ny, ny)`` correlation coefficients, with missing samples taken as zero."""
    products = np.zeros((lags, errors[0].shape[1], errors[0].shape[1]))
    for error in map(np.nan_to_num, errors):
        for lag in range(min(lags, len(error))):
            products[lag] += error[lag:].T @ error[: len(error) - lag]
    deviation = np.sqrt(products[0].diagonal()) + 1e-150
    return products / deviation / deviation[:, None]
