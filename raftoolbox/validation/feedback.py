"""Whether an input answers the errors of a fit, as it does under feedback."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._types import Array
from ..data import TimeData

#: Only so many samples are read, so that the test costs next to nothing.
_SAMPLES = 4000
OWN_LAGS, _ERROR_LAGS = 16, 4
#: The chance of a false alarm, for an input that is independent of the errors.
_LEVEL = 1e-4
#: The errors must explain these shares of what an input's past leaves open, of its increments
#: between jumps, and of all its increments. Less than that biases a fit too little to warn of.
_LEAST_SHARES = np.array([0.03, 0.02, 0.001])
#: A surprise of this many medians is a jump, as of a set point, which would drown the rest.
_JUMP = 6.0


def heads(experiments: Sequence[TimeData], samples: int = _SAMPLES) -> list[TimeData]:
    """The first samples of the experiments: all that a test reads."""
    ends = np.cumsum([0, *map(len, experiments)])
    pairs = zip(experiments, ends, strict=False)
    return [e[: samples - end] for e, end in pairs if end < samples]


def answering_inputs(errors: Sequence[Array], experiments: Sequence[TimeData]) -> Array:
    """Whether past ``(N, ny)`` errors predict each input better than the past inputs alone do."""
    inputs = [e.u for e in heads(experiments)]
    errors = [error[: len(u)] for u, error in zip(inputs, errors, strict=False)]
    count, samples = inputs[0].shape[1], sum(map(len, inputs))
    lags = min(OWN_LAGS, samples // (8 * count), 64 // count)
    pairs = [(u, e) for u, e in zip(inputs, errors, strict=True) if len(u) > 2 * lags]
    if lags < _ERROR_LAGS or not pairs:
        return np.zeros(count, bool)
    now, own, past = map(np.vstack, zip(*(_rows(*pair, lags) for pair in pairs), strict=True))
    steps = np.vstack([np.diff(u[lags - 1 :], axis=0) for u, _ in pairs])
    return np.array(
        [
            _p_value(now[:, i], steps[:, i], own, past) < _LEVEL / count
            and not all(_repeats(u[:, i]) for u, _ in pairs)
            for i in range(count)
        ]
    )


def _p_value(now: Array, steps: Array, own: Array, past: Array) -> float:
    """Of the score test that `past` adds nothing to `own`; 1 if it adds too little to matter."""
    from scipy.special import chdtrc

    whole = steps @ steps
    for last in (False, False, True):
        columns = _orthonormal(own)
        left = now - columns @ (columns.T @ now)
        calm = abs(left) <= _JUMP * np.median(abs(left))
        if last or calm.all():
            break
        now, steps, own, past = now[calm], steps[calm], own[calm], past[calm]
    scores = _orthonormal(past - columns @ (columns.T @ past)) * left[:, None]
    total = scores.sum(axis=0)
    if np.any(total @ total <= _LEAST_SHARES * [left @ left, steps @ steps, whole]):
        return 1.0
    # White's variance: the few moves of a held input count as few samples.
    return float(chdtrc(len(total), total @ np.linalg.lstsq(scores.T @ scores, total)[0]))


def _rows(u: Array, error: Array, lags: int) -> tuple[Array, Array, Array]:
    """The present inputs, their past with a constant, and the past errors."""
    u, error = u - u.mean(axis=0), np.nan_to_num(error)
    own, past = (sliding_window_view(x[:-1], lags, axis=0) for x in (u, error))
    own = np.column_stack([np.ones(len(own)), own.reshape(len(own), -1)])
    return u[lags:], own, past[:, :, -_ERROR_LAGS:].reshape(len(own), -1)


def _orthonormal(columns: Array) -> Array:
    columns = columns / (np.linalg.norm(columns, axis=0) + 1e-300)
    values, vectors = np.linalg.eigh(columns.T @ columns)
    kept = values > 1e-11 * values[-1]
    return columns @ (vectors[:, kept] / np.sqrt(values[kept]))


def _repeats(u: Array) -> bool:
    """Whether the input is periodic: whatever a model misses then foretells it, with no loop."""
    steps, n = np.diff(u), len(u) - 1
    products = np.fft.irfft(abs(np.fft.rfft(steps, 2 * n)) ** 2)[:n]
    energy = np.cumsum(steps**2)
    both = energy[::-1] + energy[-1] - np.append(0.0, energy[:-1])
    lags = slice(OWN_LAGS, 3 * n // 4)
    return bool(np.any(2 * products[lags] > 0.999 * both[lags] + 1e-9 * energy[-1]))
