"""Signals that a plant may answer with and the model cannot: further lags, and nonlinear terms."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..._types import Array
from ...model.delays import delayed
from ...model.terms import mode_filter
from .sensitivities import Row

#: The most single lags of an input, the most of all inputs, and the samples that each one needs.
#: More would find longer responses, and weaken the test. Not measured.
_LAGS, _ALL_LAGS, _SAMPLES_PER_LAG = 16, 40, 12
#: Time constants, in samples, of the lags that stand for slower responses. Not measured.
_SLOW = (8.0, 32.0, 128.0)
#: Nonlinear terms are tried on so many of an output's inputs, the strongest. Not measured.
_STRONGEST = 3


def linear_probes(u: Array, rows: int) -> Array:
    """The inputs at each of the first lags, and through slower ones. All records have `rows`."""
    count = max(min(_LAGS, min(_ALL_LAGS, rows // _SAMPLES_PER_LAG) // u.shape[1]), 1)
    slow = [mode_filter(np.exp(-1 / lag), u) for lag in _SLOW[: count // 2 + 1]]
    return np.hstack([delayed(u, lag) for lag in range(count)] + slow)


def nonlinear_probes(
    row: Row, inputs: Sequence[Array], shares: Sequence[Array]
) -> tuple[list[Array], list[Array]]:
    """For each experiment, the terms of a gain that differs by level, and by direction.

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
    for u, y, speed in zip(inputs, outputs, speeds, strict=True):
        inner = row.through(
            sources[0], np.hstack([y**2, y * y**2, np.tanh(speed / creep), abs(speed)])
        )
        curves, turns = [y**2, y * y**2, inner[:, :2]], [inner[:, 2:]]
        for j in sources:
            x = u[:, j]
            own = row.through(j, np.column_stack([x**2, x * x**2, np.sign(x), _last_move(x)]))
            curves.append(own[:, :3])
            turns.append(own[:, 3:])
        level.append(np.hstack(curves))
        direction.append(np.hstack(turns))
    return level, direction


def _standardized(signals: Sequence[Array]) -> list[Array]:
    whole = np.vstack(signals)
    mean, deviation = whole.mean(axis=0), whole.std(axis=0) + 1e-150
    return [(x - mean) / deviation for x in signals]


def _last_move(x: Array) -> Array:
    moves = np.sign(np.diff(x, prepend=x[0]))
    return moves[np.maximum.accumulate(np.where(moves != 0, np.arange(len(x)), 0))]
