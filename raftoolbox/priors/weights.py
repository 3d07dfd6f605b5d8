"""Masks and weights as users give them: arrays, functions or python-control systems."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .. import _arguments as check
from .._types import Array
from ..errors import OptionError

if TYPE_CHECKING:
    import control


def is_system(value: Any) -> bool:
    """Whether `value` is a python-control system."""
    import control

    return isinstance(value, control.LTI)


def sampled(name: str, source: Any, omega: Array) -> Array:
    """A function or a system at `omega`, frequency first."""
    import control

    if isinstance(source, control.FrequencyResponseData):
        try:
            return np.moveaxis(source.eval(omega, squeeze=False), -1, 0)
        except ValueError:
            raise OptionError(
                f"{name} holds no response at some of omega; use its own grid."
            ) from None
    if is_system(source):
        points = 1j * omega if source.isctime() else np.exp(1j * omega * float(source.dt))
        with np.errstate(all="ignore"):
            return np.moveaxis(source(points, squeeze=False, warn_infinite=False), -1, 0)
    try:
        values = source(omega)
    except (TypeError, ValueError):  # written for one frequency at a time
        values = [source(float(w)) for w in omega]
    return check.array(name, values, complex, error=OptionError)


def weights_at(name: str, weight: Any, omega: Array, channels: int, axis: int) -> Array:
    """A weight as a matrix at each frequency, with `channels` along `axis`."""
    if callable(weight):
        weight = sampled(name, weight, omega)
    values = check.finite(name, 1.0 if weight is None else weight, complex)
    if values.size == 1 or values.shape in ((len(omega),), (len(omega), 1, 1)):
        values = values.reshape(-1, 1, 1) * np.eye(channels)
    elif values.ndim == 2:
        values = values[None]
    if values.ndim != 3 or values.shape[axis] != channels or len(values) not in (1, len(omega)):
        raise OptionError(
            f"{name} has shape {np.shape(weight)}. Give a number, one for each frequency, or "
            f"matrices with {channels} {'rows' if axis == 1 else 'columns'}."
        )
    return np.broadcast_to(values, (len(omega), *values.shape[1:]))


def weighting_filter(
    name: str, weight: Any, dt: float, channels: int, axis: int
) -> control.StateSpace:
    """A stable weight in the model's time base; a continuous one is sampled by Tustin's rule."""
    import control

    if is_system(weight):
        try:
            system = control.ss(weight)
        except (ValueError, TypeError) as cause:
            raise OptionError(f"{name} must be a proper rational filter: {cause}.") from None
    else:
        system = control.ss([], [], [], np.atleast_2d(check.finite(name, weight)))
    if system.nstates and dt and system.isctime():
        system = system.sample(dt, "tustin")
    matches = dt > 0 if system.dt is True else np.isclose(system.dt or 0, dt, atol=0)
    if system.nstates and not matches:
        raise OptionError(f"{name} has dt={system.dt}, but the data have dt={dt:g}.")
    poles = system.poles()
    if np.any(abs(poles) >= 1 if dt else poles.real >= 0):
        raise OptionError(f"{name} must be stable; move an integrator's pole slightly inside.")
    system = control.ss(system.A, system.B, system.C, system.D, dt)
    if system.issiso():
        system = control.append(*[system] * channels)
    if system.D.shape[axis - 1] != channels:
        raise OptionError(
            f"{name} is {system.noutputs}x{system.ninputs}, which does not fit {channels} channels."
        )
    return system
