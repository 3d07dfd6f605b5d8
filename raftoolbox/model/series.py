"""Power series of many poles at once, in blocks, so that no pole-by-lag matrix is formed."""

from __future__ import annotations

import math

import numpy as np

from .._types import Array

_LOG_NEGLIGIBLE = -45.0
_CHUNK = 32
#: Longer blocks would take the powers of a fast pole into subnormal numbers.
_WIDEST = 512


def power_sums(poles: Array, table: Array, slopes: bool = False) -> Array:
    """``sum_k poles^k table[k]`` as ``(1, poles, columns)``; with `slopes`, its derivative too."""
    result = np.zeros((1 + slopes, len(poles), table.shape[1]), complex)
    order = np.argsort(abs(poles))
    for start in range(0, len(poles), _CHUNK):  # fast poles need only the first lags
        chunk = order[start : start + _CHUNK]
        result[:, chunk] = _chunk_sums(poles[chunk], table, slopes)
    return result


def exponential_sum(poles: Array, gains: Array, length: int) -> Array:
    """``Re sum_g gains[g] poles[g]^t`` for ``t < length``, time first."""
    width = math.isqrt(length) + 1
    inner = _powers(poles, width + 1)
    outer = _powers(inner[:, -1], -(-length // width))
    flat = gains.reshape(len(poles), math.prod(gains.shape[1:]))
    columns = [((outer.T * gain) @ inner[:, :-1]).real.ravel()[:length] for gain in flat.T]
    return np.stack(columns, axis=1).reshape(length, *gains.shape[1:])


def _chunk_sums(poles: Array, table: Array, slopes: bool) -> Array:
    """Sums within blocks of the table, and then over them: no power is formed for each row."""
    radius = min(max(abs(poles).max(), 1e-3), 1 - 1e-12)
    length = min(len(table), int(_LOG_NEGLIGIBLE / math.log(radius)) + 2)
    m, columns = len(poles), table.shape[1]
    width = min(math.isqrt(length * columns), length, _WIDEST) + 1
    (blocks, rest), inner = divmod(length, width), _powers(poles, width + 1)
    outer = _powers(inner[:, -1], blocks + 1)
    within = np.zeros((width, 1 + slopes, m), complex)
    within[:, 0] = inner[:, :-1].T
    within[1:, 1:] = within[:-1, :1] * np.arange(1, width)[:, None, None]
    parts = within.reshape(width, -1).view(float)
    sums: Array = np.empty((blocks + 1, columns, parts.shape[1]))
    whole = table[: length - rest].reshape(blocks, width, columns)
    np.matmul(whole.transpose(0, 2, 1), parts, out=sums[:-1])
    sums[-1] = table[length - rest : length].T @ parts[:rest]
    sums = sums.view(complex).reshape(blocks + 1, columns, 1 + slopes, m)
    result = np.einsum("gb,bckg->kgc", outer, sums)
    if slopes:  # the product rule
        rates = outer[:, :-1] * inner[:, [-2]] * (width * np.arange(1, blocks + 1))
        result[1] += np.einsum("gb,bcg->gc", rates, sums[1:, :, 0])
    return result


def _powers(base: Array, count: int) -> Array:
    powers = np.empty((len(base), count), complex)
    powers[:, 0], powers[:, 1:] = 1, base[:, None]
    return _flushed(np.cumprod(powers, axis=1, out=powers))


def _flushed(values: Array) -> Array:
    """Zero what is negligible: arithmetic on subnormal numbers is very slow."""
    values[abs(values) < 1e-60] = 0
    return values
