"""The model of the errors: a filter that whitens them."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from .._types import Array

#: Coefficients that cancel to this share of their size add up to zero.
_ROUNDING = 1e-14


@dataclass(frozen=True, eq=False)
class Arma:
    """The errors of one output: white noise of this `variance` through `numerator / denominator`.

    Both are monic polynomials in ``z^-1``. The numerator is minimum phase. The denominator is
    stable, but for a root at 1 if the errors hold a random walk.
    """

    numerator: Array = field(default_factory=lambda: np.ones(1))
    denominator: Array = field(default_factory=lambda: np.ones(1))
    variance: float = 1.0

    @property
    def order(self) -> int:
        """The number of states; 0 for white noise."""
        return max(len(self.numerator), len(self.denominator)) - 1

    @property
    def walks(self) -> bool:
        """Whether the denominator has a root at 1."""
        return bool(abs(self.denominator.sum()) < _ROUNDING * abs(self.denominator).sum())


@dataclass(frozen=True, eq=False)
class Noise:
    """An autoregression, common to all outputs; `regression.time.noise` fits it.

    Started from rest, `filter` leaves the first samples with the covariance
    ``I + startup startup'``. `effective_fraction` is the share of the samples that count as
    independent: what one filter cannot whiten, such as a disturbance common to several outputs,
    must not be counted twice as evidence.
    """

    filter: Array = field(default_factory=lambda: np.ones(1))
    startup: Array = field(default_factory=lambda: np.zeros((0, 0)))
    effective_fraction: float = 1.0

    @property
    def ar_order(self) -> int:
        return len(self.filter) - 1

    def whiten(self, signals: Array) -> Array:
        """The filtered signals; NaN spreads to every sample that depends on it."""
        result = signals.copy()
        for lag in range(1, self.ar_order + 1):
            result[lag:] += self.filter[lag] * signals[:-lag]
        return result


WHITE = Noise()
