"""Checks of a prior's parameters, and their shapes against the chosen channels."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .. import _arguments as check
from .._types import Array
from ..errors import OptionError


def entries(name: str, value: Any, dtype: type = float) -> Array:
    """Numbers of which NaN or infinity leaves an entry free; not all may be free."""
    result = check.array(name, value, dtype, error=OptionError)
    if not np.isfinite(result).any():
        raise OptionError(f"{name} must hold a finite number, not {value!r}.")
    return np.where(np.isfinite(result), result, np.nan)


def limits(name: str, value: Any) -> Array:
    """`entries` that are not negative."""
    result = entries(name, value)
    if np.any(result < 0):
        raise OptionError(f"{name} bounds a size, so it cannot be negative: {np.nanmin(result):g}.")
    return result


def signs(name: str, value: Any) -> Array:
    """+1 or -1, or an array of them in which 0 leaves an entry free."""
    result = check.finite(name, value)
    if not np.isin(result, (-1, 0, 1)).all() or not result.any():
        raise OptionError(f"{name} must be 1 or -1, or an array of them with 0 for free entries.")
    return result


def by_channel(prior: object, value: Any, shape: tuple[int, ...]) -> Array:
    """A number, or an array of the chosen channels' shape, as ``(channels,)`` row by row."""
    value = np.asarray(value)
    if value.size == 1 or value.shape == shape or (1 in shape and value.shape == (max(shape),)):
        return np.broadcast_to(value.ravel(), math.prod(shape))
    raise OptionError(
        f"{prior} has values of shape {value.shape} for {shape[0]} output(s) and {shape[1]} "
        f"input(s). Give one number or a {shape[0]}x{shape[1]} matrix, or choose channels with "
        "outputs= and inputs=."
    )


def by_point(prior: object, value: Any, count: int, shape: tuple[int, int]) -> Array:
    """A number, one for each point, a matrix, or one for each point, as ``(count, channels)``."""
    value = np.asarray(value)
    if value.ndim == 2 and value.shape == shape:
        value = value[None]
    elif value.size == 1 or value.shape in ((count,), (count, 1)):
        value = value.reshape(-1, 1, 1)
    elif value.shape != (count, *shape):
        raise OptionError(
            f"{prior} has values of shape {value.shape}. Give one number, {count} numbers, or "
            f"an array of shape {(count, *shape)}."
        )
    return np.broadcast_to(value, (count, *shape)).reshape(count, -1)


def lag_of(time: float, dt: float) -> int:
    """The first sample at or after `time`."""
    require_sampled(dt)
    return math.ceil(time / dt * (1 - 1e-9))


def require_sampled(dt: float) -> None:
    """Refuse a continuous model, which has no samples to constrain."""
    if not dt:
        raise OptionError(
            "A prior on the impulse or step response needs sampled data, and these are in "
            "continuous time. Use priors on the DC gain or the frequency response."
        )
