"""Signals that a plant may answer with and the model cannot: further lags, and nonlinear terms."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..._types import Array
from ...model.terms import mode_filter
from .sensitivities import Row

#: The most single lags of an input, the most of all inputs, and the samples that each one needs.
#: More would find longer responses, and weaken the test. Not measured.
_LAGS, _ALL_LAGS, _SAMPLES_PER_LAG = 16, 40, 12
#: Time constants, in samples, of the lags that stand for slower responses. Not measured.
_SLOW = (8.0, 32.0, 128.0)
#: Nonlinear terms are tried on so many of an output's inputs, the strongest. Not measured.
_STRONGEST = 3


def linear_probes(u: Array, kept: Array, rows: int, taps: Array) -> Array:
    """The `kept` rows of the inputs at short and long lags, for records of `rows` in all.

    The filter `taps` that whitens the errors cancels a mode in them, so its inverse is tried.
    """
    from scipy.signal import lfilter

    def lagged(x: Array, count: int) -> list[Array]:
        return [x[(kept - k).clip(0)] * (kept >= k)[:, None] for k in range(count)]

    count = max(min(_LAGS, min(_ALL_LAGS, rows // _SAMPLES_PER_LAG) // u.shape[1]), 1)
    probes = [mode_filter(np.exp(-1 / lag), u)[kept] for lag in _SLOW[: count // 2 + 1]]
    if len(taps) > 1:
        stable = taps / abs(np.roots(taps)).max(initial=1.0) ** np.arange(len(taps))
        probes += lagged(lfilter([1.0], stable, u, axis=0), min(len(taps) - 1, count + 1))
    return np.hstack(probes + lagged(u, count))


def nonlinear_probes(
    row: Row, inputs: Sequence[Array], shares: Sequence[Array], kept: Sequence[Array]
) -> tuple[Array, Array]:
    """The `kept` rows of the terms of a gain that differs by level, and by direction.

    The first are curves and a dead zone at the input, and curves at the output and in the state.
    The second are backlash, dry friction, and a lag that differs on the way up and down.
    """
    sources = np.argsort(-np.vstack(shares).std(axis=0))[:_STRONGEST]
    inputs = _standardized(inputs)
    outputs = _standardized([own.sum(axis=1, keepdims=True) for own in shares])
    speeds = [np.diff(y, axis=0, prepend=y[:1]) for y in outputs]
    # What is slower than this stands still, as far as friction goes.
    creep = 0.05 * np.vstack(speeds).std() + 1e-150
    level, direction = [], []
    for u, y, speed, rows in zip(inputs, outputs, speeds, kept, strict=True):
        y, speed, main = y[:, 0], speed[:, 0], sources[0]
        curves = [(main, y**2), (main, y * y**2)]
        turns = [(main, np.tanh(speed / creep)), (main, abs(speed))]
        for j, x in zip(sources, u.T[sources], strict=True):
            curves += [(j, x**2), (j, x * x**2), (j, np.sign(x))]
            turns.append((j, _last_move(x)))
        level.append([y[rows] ** 2, y[rows] ** 3, *(row.through(*own, rows) for own in curves)])
        direction.append([row.through(*own, rows) for own in turns])
    return np.hstack(level).T, np.hstack(direction).T


def _standardized(signals: Sequence[Array]) -> list[Array]:
    whole = np.vstack(signals)
    mean, deviation = whole.mean(axis=0), whole.std(axis=0) + 1e-150
    return [(x - mean) / deviation for x in signals]


def _last_move(x: Array) -> Array:
    moves = np.sign(np.diff(x, prepend=x[0]))
    return moves[np.maximum.accumulate(np.where(moves != 0, np.arange(len(x)), 0))]
