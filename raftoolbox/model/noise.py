"""The model of the errors: for each output, a filter that whitens them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from .._types import Array
from .whitening import Whitener

#: Coefficients that cancel to this share of their size add up to zero.
_ROUNDING = 1e-14
#: A root of the denominator within this distance of 1 all but sums its input. Not measured.
_SUMMING = 0.02
#: A filter with zeros is written as an autoregression of at most so many lags, and without a tail
#: whose coefficients add up to less than this.
_MOST_TAPS, _TAIL = 500, 1e-3
#: Whiteners are kept for so many samples in all, since rival structures mostly miss the same ones.
_KEPT_SAMPLES = 200_000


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

    @property
    def parameters(self) -> int:
        """The number of coefficients that were fitted."""
        return len(self.numerator) + len(self.denominator) - 2 - self.walks

    def sums(self, within: float = _SUMMING) -> int:
        """How many of the denominator's roots lie `within` this distance of 1."""
        return int(np.sum(abs(np.roots(self.denominator) - 1) < within)) if self.order else 0

    @property
    def autoregression(self) -> Array:
        """The monic series of ``denominator / numerator``, less a negligible tail."""
        from scipy.signal import lfilter

        if len(self.numerator) == 1:
            return self.denominator
        taps = lfilter(self.denominator, self.numerator, np.eye(1, _MOST_TAPS + 1)[0])
        return taps[: np.count_nonzero(abs(taps)[::-1].cumsum() > _TAIL)]


@dataclass(frozen=True, eq=False)
class Noise:
    """The filters that weight a fit: one for each output, or one for all.

    Outputs that hold the same `Arma` share a design. `effective_fraction` is the share of the
    samples that count as independent: what the filters cannot whiten, such as a disturbance common
    to several outputs, must not be counted twice as evidence. `misfit` says that some errors are
    not noise, and are only partly whitened; `bursts`, that they show it by coming in bursts.
    """

    filters: tuple[Arma, ...] = (Arma(),)
    effective_fraction: float = 1.0
    misfit: bool = False
    bursts: bool = False
    _kept: dict[tuple[Arma, bytes], Whitener] = field(default_factory=dict, repr=False)

    def with_filters(self, filters: Sequence[Arma]) -> Noise:
        """The same but for the filters."""
        return replace(self, filters=tuple(filters), _kept=self._kept if self.ar_order else {})

    def of(self, output: int) -> Arma:
        """The filter of one output."""
        return self.filters[output % len(self.filters)]

    @property
    def ar_order(self) -> int:
        """The most states of any filter; 0 if all the errors are white."""
        return max(own.order for own in self.filters)

    @property
    def filter(self) -> Array:
        """As an autoregression, the filter that most of the outputs with coloured errors have."""
        coloured = [own for own in self.filters if own.order] or self.filters
        return max(coloured, key=coloured.count).autoregression

    def whitener(self, output: int, known: Array) -> Whitener:
        """That of one output, in an experiment of which these samples are `known`."""
        own, kept = self.of(output), self._kept
        if not own.order:
            return Whitener(own.numerator, own.denominator, known)
        if (key := (own, known.tobytes())) not in kept:
            if len(kept) >= max(_KEPT_SAMPLES // len(known), 2 * len(self.filters)):
                del kept[next(iter(kept))]
            kept[key] = Whitener(own.numerator, own.denominator, known)
        return kept[key]

    def whiten(self, errors: Array) -> Array:
        """One experiment's ``(N, ny)`` errors as uncorrelated ones, NaN where they are missing."""
        result = errors.copy()
        for o, column in enumerate(result.T):
            if self.of(o).order:
                known = np.isfinite(column)
                column[known] = self.whitener(o, known).whiten(column)
        return result


WHITE = Noise()
