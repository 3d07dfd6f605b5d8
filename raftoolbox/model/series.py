"""Power series of many poles at once, in blocks, so that no pole-by-lag matrix is formed."""

from __future__ import annotations

import math

import numpy as np

from .._types import Array

_LOG_NEGLIGIBLE = -45.0
_CHUNK = 32
_SPAN = 4096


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
    radius = min(max(abs(poles).max(), 1e-3), 1 - 1e-12)
    length = min(len(table), int(_LOG_NEGLIGIBLE / math.log(radius)) + 2)
    width = math.isqrt(min(length, _SPAN)) + 1
    inner = _powers(poles, width + 1)
    powers = (_powers(inner[:, -1], width)[:, :, None] * inner[:, None, :-1]).reshape(
        len(poles), -1
    )
    rows = powers[:, : min(length, _SPAN)]
    if slopes:
        rows = np.vstack([rows, np.zeros_like(rows)])
        rows[len(poles) :, 1:] = rows[: len(poles), :-1] * np.arange(1, rows.shape[1])
    stacked = np.vstack([rows.real, rows.imag])
    result = np.zeros((1 + slopes, len(poles), table.shape[1]), complex)
    for start in range(0, length, _SPAN):
        part = table[start : min(start + _SPAN, length)]
        product = stacked[:, : len(part)] @ part
        sums = (product[: len(rows)] + 1j * product[len(rows) :]).reshape(result.shape)
        if start:  # multiply by p^start, under the product rule
            lead = _flushed(poles ** (start - 1))[:, None]
            sums[1:] = sums[1:] * poles[:, None] + start * sums[0]
            sums[0] *= poles[:, None]
            sums *= lead
        result += sums
    return result


def _powers(base: Array, count: int) -> Array:
    powers = np.empty((len(base), count), complex)
    powers[:, 0], powers[:, 1:] = 1, base[:, None]
    return _flushed(np.cumprod(powers, axis=1, out=powers))


def _flushed(values: Array) -> Array:
    """Zero what is negligible: arithmetic on subnormal numbers is very slow."""
    values[abs(values) < 1e-60] = 0
    return values
