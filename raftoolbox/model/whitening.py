"""Whiten ARMA errors exactly, whichever samples are missing, with a time-invariant filter.

The filter ``W = A / C`` starts from rest and takes any value for a missing sample. What is wrong
with that lies in a few columns: its response to each missing sample, and to the noise from before
the record. Integrating those out turns the sum of squares of filtered signals into

    x' (diag(mask) + V V' - Q Q') x,

which is the Gaussian one of the known samples. A long gap is masked, but for the few combinations V
of its rows that reach beyond it, so it costs no more columns than a short one.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._types import Array

#: The filter has forgotten what has fallen to this share.
_FORGOTTEN = 1e-15
#: Gaps are treated together up to so many entries over the record's length, within these numbers
#: of columns. The filter then starts afresh, which loses as many samples as it has states.
_ENTRIES, _FEWEST_COLUMNS, _MOST_COLUMNS = 2_000_000, 24, 80
#: Independent gaps within so many samples are also treated together, which is faster.
_NEAR = 200
#: The prior of a state that starts afresh is this much narrower than none.
_AFRESH = 1e-6


@dataclass(frozen=True, eq=False)
class _Stretch:
    """Some `rows` with their ``[V, Q]``. Whitened, the known x are ``x - left right' x``."""

    rows: slice
    columns: Array
    signs: Array
    left: Array
    right: Array
    volume: float


class Whitener:
    """For errors ``(numerator / denominator) w``, of which the `known` samples count.

    `volume` is the log determinant of their covariance, for w of unit variance. `mask` and `signs`
    are as above, and `along` gives the products with V and Q.
    """

    def __init__(self, numerator: Array, denominator: Array, known: Array) -> None:
        self._zeros, self._poles, self.known = numerator, denominator, known
        self._order = max(len(numerator), len(denominator)) - 1
        gaps = np.flatnonzero(np.diff(known, prepend=True, append=True)).reshape(-1, 2)
        gaps = gaps[gaps[:, 1] < len(known)]
        self.mask = known.copy()
        for start, stop in gaps:
            self.mask[start:stop] = stop - start <= 2 * self._order
        self._stretches = list(self._split(gaps.tolist())) if self._order and known.any() else []
        self.signs = np.concatenate([np.zeros(0), *(own.signs for own in self._stretches)])
        self.volume = sum(own.volume for own in self._stretches)

    def filtered(self, signals: Array) -> Array:
        """The signals through W, time first, with 0 for NaN."""
        from scipy.signal import lfilter

        if not (self._order and signals.size):
            return signals
        signals = np.where(np.isnan(signals), 0.0, signals)
        if len(self._zeros) > 1:
            # A response that dies away would end in subnormal numbers, which are very slow.
            return lfilter(self._poles, self._zeros, signals + 1e-150 * signals.any(axis=0), axis=0)
        result = signals.copy()
        for lag, tap in enumerate(self._poles[1:], 1):
            result[lag:] += tap * signals[:-lag]
        return result

    def root(self, filtered: Array) -> Array:
        """A row for each known sample, whose plain sum of squares is the Gaussian one."""
        result = filtered.copy()
        for own in self._stretches:
            result[own.rows] -= own.left @ (own.right.T @ filtered[own.rows])
        return result[self.known]

    def whiten(self, signals: Array) -> Array:
        """The `root` of the `filtered` signals."""
        return self.root(self.filtered(signals))

    def along(self, filtered: Array) -> Array:
        """``[V, Q]' x``, with a row for each of the `signs`."""
        parts = (own.columns.T @ filtered[own.rows] for own in self._stretches)
        return np.concatenate([filtered[:0], *parts])

    def combined(self, weights: Array) -> Array:
        """``[V, Q] weights``, with a row for each sample."""
        result, first = np.zeros((len(self.known), weights.shape[1])), 0
        for own in self._stretches:
            result[own.rows] = own.columns @ weights[first : first + len(own.signs)]
            first += len(own.signs)
        return result

    def _split(self, gaps: list[list[int]]) -> Iterator[_Stretch]:
        n, order = len(self.known), self._order
        radius = min(abs(np.roots(self._zeros)).max(initial=1e-30), 1 - 1e-9)
        memory = order + math.ceil(math.log(_FORGOTTEN) / math.log(radius)) * len(self._zeros[1:3])
        most = np.clip(_ENTRIES // n, _FEWEST_COLUMNS, _MOST_COLUMNS)
        start, last, own, count = 0, 0, list[list[int]](), 0
        states, weight = self._before(), 1.0
        for gap in gaps:
            forgotten = gap[0] > last + memory
            if count >= most or (forgotten and (count >= _FEWEST_COLUMNS or gap[0] > last + _NEAR)):
                yield self._stretch(slice(start, min(last + memory, gap[0])), own, states, weight)
                start, own, count = gap[0], [], 0
                states, weight = np.eye(order, 0 if forgotten else order), _AFRESH
            own.append(gap)
            last, count = gap[1], count + min(gap[1] - gap[0], 2 * order)
        end = min(last + memory, np.flatnonzero(self.known)[-1] + 1)
        yield self._stretch(slice(start, end), own, states, weight)

    def _response(self, samples: int) -> Array:
        from scipy.signal import lfilter

        return lfilter(self._zeros, self._poles, np.eye(1, samples)[0] + 1e-150)

    def _before(self) -> Array:
        """A root of the covariance that earlier noise gives the first values of ``A e``.

        A random walk, or a mode that is as slow, is taken to have begun a record's length earlier.
        """
        from scipy.linalg import hankel, toeplitz

        order, past = self._order, min(max(len(self.known), 200), 20_000)
        response = self._response(past + order + 1)
        tails = hankel(response[1 : order + 1], response[order:])
        taps = np.append(self._poles, np.zeros(order))[:order]
        return np.asarray(np.linalg.qr((np.tril(toeplitz(taps)) @ tails).T, mode="r")).T

    def _stretch(
        self, rows: slice, gaps: list[list[int]], states: Array, weight: float
    ) -> _Stretch:
        """`states` start the noise in these rows, and their prior has this `weight`."""
        from scipy.linalg import hankel
        from scipy.signal import lfilter

        n, order, priors = rows.stop - rows.start, self._order, states.shape[1]
        sizes = [b - a if self.mask[a] else order for a, b in gaps]
        pivots, fills = np.zeros((2, n, sum(sizes)))
        long, first = np.zeros(sum(sizes), bool), 0
        for (a, b), size in zip(gaps, sizes, strict=True):
            at = slice(a - rows.start, b - rows.start), slice(first, first + size)
            if self.mask[a]:
                pivots[at] = fills[at] = np.eye(size)
            else:
                response = self._response(b - a + order)
                reach = hankel(response[1 : b - a + 1], response[b - a :])[::-1]
                pivots[at], long[at[1]] = np.linalg.qr(reach)[0], True
                fills[at] = lfilter(self._zeros, self._poles, pivots[at], axis=0)
            first += size
        start = np.zeros((n, priors))
        start[:order] = states[:n]
        start = lfilter([1.0], self._zeros, start + 1e-150, axis=0) if priors else start
        wrong, bridges = np.hstack([start, self.filtered(fills)]), pivots[:, long]
        wrong = self.mask[rows, None] * wrong + bridges @ (bridges.T @ wrong)
        q, r = np.linalg.qr(np.vstack([weight * np.eye(priors, wrong.shape[1]), wrong]))
        volume = 2 * np.log(abs(r.diagonal()[priors * (weight < 1) :])).sum()
        # A block reflection takes Q to the rows of the missing samples, which are then dropped.
        u, cosines, vh = np.linalg.svd(np.vstack([q[:priors], pivots.T @ q[priors:]]))
        q = q[priors:] @ vh.T
        signs = np.repeat([1.0, -1.0], [long.sum(), len(cosines)])
        right = q + pivots @ u[priors:]
        return _Stretch(rows, np.hstack([bridges, q]), signs, q / (1 + cosines), right, volume)
