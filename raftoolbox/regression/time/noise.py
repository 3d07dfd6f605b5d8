"""The filters that weight a fit, so that coloured errors are not read as modes.

Errors that behave as noise get their own ARMA model in full. Those that come in bursts, or that
only a longer autoregression describes, are mostly what no linear model can fit. They do not average
out, so they get a softened autoregression and less trust.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._types import Array
from ...model.noise import WHITE, Arma, Noise
from .arma import MOST_LAGS, SAMPLES_PER_LAG, fit_arma, looks_coloured

#: Under misfit the filter's roots are drawn in by the first factor, which keeps some weight on the
#: slow part that a simulation is judged by; and the samples count as the second factor times as
#: many. Both were chosen with the records of ``python -m benchmarks measured`` in view.
_ROOT_SHRINKAGE, _MISFIT_FRACTION = 0.96, 0.6
#: Errors are misfit if the mean rank of their size, in blocks of so many samples, varies this many
#: times as much as it would by chance, and so many deviations more. Not measured.
_BLOCK, _BURSTS, _BURST_DEVIATIONS = 16, 1.3, 4.0
#: At least this share of the samples counts, or no mode could earn its place. Not measured.
_LEAST_FRACTION = 0.12
#: An autoregression is judged on rows with a whole past, and may cost this share of them.
_LOST_ROWS = 0.25
#: Outputs share a filter, and so a design, unless their own gains this much deviance and this much
#: for each row. There are so many filters at most, each of which adds to the time. Not measured.
_OWN_GAIN, _OWN_GAIN_PER_ROW, _MOST_FILTERS = 20.0, 0.1, 3
#: A filter has at most so many zeros. With 4, fitting it took a third of the time on some rigs.
_ZEROS = 2
#: Errors that were misfit stay so while their autoregression has more taps than this.
_LONG = 12
#: A new filter restarts the search, so it must gain the larger of this much BIC and this much for
#: each row, or change the effective fraction by this logarithm. Not measured.
_LEAST_GAIN, _LEAST_GAIN_PER_ROW, _LEAST_CHANGE = 4.0, 0.01, 0.2
#: Correlation that is left counts if it inflates a variance by this factor, plus so many times
#: what chance gives. Less would discount white errors. Not measured.
_INFLATED, _CHANCE = 1.1, 6.0


def fit_noise(
    errors: Sequence[Array],
    copies: int = 1,
    current: Noise | None = None,
    least: Sequence[Array] = (),
) -> Noise:
    """A filter for each output, or `current` if that is about as good.

    `errors` holds `copies` versions of each experiment's errors, NaN where missing. The effective
    fraction is read from `least`, the errors of the best fit, if they are given.
    """
    outputs = errors[0].shape[1]
    rows = float(np.mean(sum(np.isfinite(error).sum(axis=0) for error in errors))) / copies
    coloured = [o for o in range(outputs) if looks_coloured([e[:, o] for e in errors], copies)]
    filters, failing, bursts = [WHITE.of(0)] * outputs, list[int](), False
    for group in _alike(errors, coloured, copies):
        own = [error[:, group] for error in errors]
        if _bursts(own, taps := autoregression(own, copies), copies):
            failing, bursts = failing + group, True
            continue
        if current and current.misfit and not current.bursts and len(taps) > _LONG:
            failing += group  # a new fit would say so again, at a tenth of a second each time
            continue
        found = _kept(errors, group, copies, current)
        found = found or fit_arma(_pooled(own, taps), copies, _ZEROS)
        if found.order > 1 and len(found.numerator) == 1:
            failing += group
        for o in group if found.order else ():
            filters[o] = found
    if misfit := bool(failing):  # a filter for each would only fit their misfit more closely
        common = Arma(denominator=_shrunk(autoregression([e[:, failing] for e in errors], copies)))
        filters = [common if o in failing else own for o, own in enumerate(filters)]
    noise = (current or WHITE).with_filters(filters)
    fraction = _effective_fraction([noise.whiten(e) for e in least or errors], rows)
    fraction = max(fraction * (_MISFIT_FRACTION if misfit else 1.0), _LEAST_FRACTION)
    noise = replace(noise, effective_fraction=fraction, misfit=misfit, bursts=bursts)
    if current is None or (bool(current.ar_order), current.misfit) != (
        bool(noise.ar_order),
        misfit,
    ):
        return noise
    gain = (_bic(current, errors, copies) - _bic(noise, errors, copies)) / math.sqrt(outputs)
    change = abs(math.log(current.effective_fraction / noise.effective_fraction))
    gains = gain >= max(_LEAST_GAIN, _LEAST_GAIN_PER_ROW * rows)
    return noise if gains or change >= _LEAST_CHANGE else current


def prewhitener(signals: Sequence[Array]) -> Array:
    """The taps of one mild filter for all the columns of these experiments' signals."""
    return _shrunk(autoregression(signals))


def autoregression(errors: Sequence[Array], copies: int = 1) -> Array:
    """The Yule-Walker filter of least BIC, common to all columns."""
    known = sum(np.isfinite(error).sum(axis=0) for error in errors)
    gaps = sum((np.diff(np.isnan(error).astype(int), axis=0) > 0).sum() for error in errors)
    rows = float(np.mean(known)) / copies
    length = rows * copies / len(errors)
    most = min(MOST_LAGS, length / SAMPLES_PER_LAG, _LOST_ROWS * np.sum(known) / max(gaps, 1))
    covariance = _autocorrelations(errors).mean(axis=1)
    filters, left = [np.ones(1)], [covariance[0]]
    for order in range(1, int(most) + 1):  # Levinson's recursion
        taps = np.append(filters[-1], 0.0)
        reflection = -(taps @ covariance[order::-1]) / left[-1]
        filters.append(taps + reflection * taps[::-1])
        left.append(left[-1] * (1 - reflection**2))
    return filters[np.argmin(rows * np.log(left) + np.arange(len(left)) * math.log(max(rows, 1)))]


def _shrunk(taps: Array) -> Array:
    return taps * _ROOT_SHRINKAGE ** np.arange(len(taps))


def _left(taps: Array, correlations: Array) -> Array:
    """The share of the variance that a filter leaves, for each column of the correlations."""
    products = np.correlate(taps, taps, "full")[len(taps) - 1 :]
    return 2 * products @ correlations[: len(taps)] - products[0] * correlations[0]


def _alike(errors: Sequence[Array], outputs: list[int], copies: int) -> list[list[int]]:
    """The outputs in sets that one filter suits; the worst served output founds the next set."""
    if len(outputs) < 2:
        return [outputs] * len(outputs)
    errors = [error[:, outputs] for error in errors]
    rows = sum(np.isfinite(error).sum(axis=0) for error in errors) / copies
    own = [autoregression([e[:, [k]] for e in errors], copies) for k in range(len(outputs))]
    correlations = _autocorrelations(errors)
    left = np.log([_left(taps, correlations) for taps in own])
    losses = rows * (left - left.diagonal()) / np.maximum(_OWN_GAIN, _OWN_GAIN_PER_ROW * rows)
    founders = [int(losses.sum(axis=1).argmin())]
    while len(founders) < _MOST_FILTERS and (least := losses[founders].min(axis=0)).max() > 1:
        founders.append(int(least.argmax()))
    sets = losses[founders].argmin(axis=0)
    return [np.array(outputs)[sets == k].tolist() for k in np.unique(sets)]


def _innovations(errors: Sequence[Array], taps: Array) -> list[Array]:
    """What an autoregression leaves, NaN where its past is missing."""
    from scipy.signal import lfilter

    return [lfilter(taps, [1.0], error, axis=0)[len(taps) - 1 :] for error in errors]


def _pooled(errors: Sequence[Array], taps: Array) -> list[Array]:
    """The columns as experiments of one output, with innovations of the same size."""
    sizes = np.sqrt(_left(taps, _autocorrelations(errors)) * np.nanmean(np.vstack(errors) ** 2, 0))
    return [column for error in errors for column in (error / sizes).T]


def _bursts(errors: Sequence[Array], taps: Array, copies: int) -> bool:
    """Whether large innovations come together, as they do where a linear model fails."""
    ratios, blocks = [], 0
    parts = _innovations(errors[: len(errors) // copies], taps)
    for o in range(errors[0].shape[1]):
        means = []
        for sizes in (abs(part[np.isfinite(part[:, o]), o]) for part in parts):
            if count := len(sizes) // _BLOCK:
                ranks = (np.argsort(np.argsort(sizes)) + 0.5) / len(sizes) - 0.5
                means += ranks[: count * _BLOCK].reshape(count, _BLOCK).mean(axis=1).tolist()
        ratios += [12 * _BLOCK * mean**2 for mean in means]
        blocks = max(blocks, len(means))
    chance = 1 + _BURST_DEVIATIONS * math.sqrt(2 / max(blocks, 1))
    return len(taps) > 1 and bool(ratios) and bool(np.mean(ratios) > max(_BURSTS, chance))


def _kept(
    errors: Sequence[Array], group: list[int], copies: int, current: Noise | None
) -> Arma | None:
    """The filter that these outputs have now, if it leaves no colour; a new fit is then spared."""
    if current is None or len({current.of(o) for o in group}) > 1:
        return None
    if not current.of(group[0]).order:
        return None
    for o in group:
        known = [np.isfinite(error[:, o]) for error in errors]
        left = [current.whitener(o, k).whiten(e[:, o]) for e, k in zip(errors, known, strict=True)]
        if looks_coloured(left, copies):
            return None
    return current.of(group[0])


def _bic(noise: Noise, errors: Sequence[Array], copies: int) -> float:
    if not noise.ar_order:
        return 0.0  # it is only compared with its like
    deviance, rows = 0.0, 1
    for o in range(errors[0].shape[1]):
        whiteners = [noise.whitener(o, np.isfinite(error[:, o])) for error in errors]
        left = np.concatenate([w.whiten(e[:, o]) for w, e in zip(whiteners, errors, strict=True)])
        rows = max(len(left), copies)
        deviance += rows * math.log(left @ left + 1e-300) + sum(w.volume for w in whiteners)
    parameters = sum(own.parameters for own in set(noise.filters))
    return deviance / copies + parameters * math.log(rows / copies)


def _effective_fraction(whitened: Sequence[Array], rows: float) -> float:
    """Satterthwaite's share of independent samples, from the correlation that is left."""
    lags = int(min(rows / len(whitened) / 4, 2 * MOST_LAGS)) + 1
    correlation = _correlations(whitened, lags)
    outputs = correlation.shape[1]
    squares = (correlation**2).sum(axis=(1, 2)) - outputs**2 / rows
    inflation = (2 * squares.sum() - squares[0]) / outputs
    chance = _CHANCE * outputs * math.sqrt(2 * lags) / rows
    return 1 / inflation if inflation > _INFLATED + chance else 1.0


def _autocorrelations(errors: Sequence[Array]) -> Array:
    own = np.einsum("koo->ko", _correlations(errors, MOST_LAGS + 1)).copy()
    own[0] = 1 + 1e-6  # keeps the equations regular for errors that are a sinusoid
    return own


def _correlations(errors: Sequence[Array], lags: int) -> Array:
    """The ``(lags, ny, ny)`` correlation coefficients, with missing samples taken as zero."""
    products = np.zeros((lags, errors[0].shape[1], errors[0].shape[1]))
    for error in map(np.nan_to_num, errors):
        for lag in range(min(lags, len(error))):
            products[lag] += error[lag:].T @ error[: len(error) - lag]
    deviation = np.sqrt(products[0].diagonal()) + 1e-150
    return products / deviation / deviation[:, None]
