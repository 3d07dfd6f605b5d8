"""Bands as plain arrays, ready to be plotted."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ... import _arguments as check
from ..._types import Array
from ...errors import OptionError


def _meaning(level: float) -> str:
    return "worst case" if level == 1 else f"{100 * level:g}%"


@dataclass(frozen=True, eq=False, repr=False)
class TimeBand:
    """Limits on an impulse or a step response, sample by sample.

    Attributes
    ----------
    time : ndarray, shape (n,)
        In the unit of ``dt``.
    nominal, lower, upper : ndarray, shape (n, ny, nu), or (n,) for SISO
        The model's response and the limits. A worst-case band has its middle for `nominal`.
    level : float
        The probability that the plant lies within the limits at any one sample; 1 for a worst case.
    """

    time: Array
    nominal: Array
    lower: Array
    upper: Array
    level: float

    def __repr__(self) -> str:
        widest = np.max(self.upper - self.lower)
        return f"TimeBand({len(self.time)} samples, {_meaning(self.level)}, widest {widest:.3g})"


@dataclass(frozen=True, eq=False, repr=False)
class BodeBand:
    """Limits on a frequency response, frequency by frequency.

    Where the response cannot be told from zero, the magnitude's lower limit is 0 and the limits
    of the phase are a full turn apart.

    Attributes
    ----------
    omega : ndarray, shape (n,)
        In radians per time unit.
    magnitude, magnitude_lower, magnitude_upper : ndarray, shape (n, ny, nu), or (n,) for SISO
        The nominal gain and its limits, as plain ratios.
    phase, phase_lower, phase_upper : ndarray, of the same shape
        The nominal phase, unwrapped, and its limits, in radians.
    radius : ndarray, of the same shape
        The disk around the nominal response that holds the plant's, as in a Nyquist plot.
    level : float
        As in `TimeBand`, for each of magnitude, phase and disk.
    """

    omega: Array
    magnitude: Array
    magnitude_lower: Array
    magnitude_upper: Array
    phase: Array
    phase_lower: Array
    phase_upper: Array
    radius: Array
    level: float

    def __repr__(self) -> str:
        return (
            f"BodeBand({len(self.omega)} frequencies, {_meaning(self.level)}, "
            f"largest radius {self.radius.max():.3g})"
        )


@dataclass(frozen=True, eq=False, repr=False)
class PoleCloud:
    """The poles of all draws, and limits for each mode of the model; one pole of each pair.

    Attributes
    ----------
    points : ndarray, shape (k,)
        The poles of the draws, in the z-plane.
    draw : ndarray, shape (k,)
        The draw that each belongs to.
    share : ndarray, shape (k,)
        The energy of each one's own impulse response, as a share of the sum over its draw. An
        unstable pole has that of its mirror image, and an integrator counts as 0.
    mode : ndarray, shape (k,)
        The index in `nominal` that each was matched to, or -1. Two close resonances of one draw
        may both be matched to one of the model.
    nominal : ndarray, shape (m,)
        The model's poles, by rising natural frequency.
    presence : ndarray, shape (m,)
        The share of the draws that have a pole near each. Well below 1, the mode is in doubt.
    frequency, damping : ndarray, shape (m, 3)
        Lower limit, nominal value and upper limit of the natural frequency, in radians per time
        unit, and of the damping ratio, over those draws; NaN limits if there are none. An unstable
        mode has a negative damping, and an integrator 0 for both.
    level : float
        The share of the matched poles within the limits.
    """

    points: Array
    draw: Array
    share: Array
    mode: Array
    nominal: Array
    presence: Array
    frequency: Array
    damping: Array
    level: float

    def __repr__(self) -> str:
        lines = [f"PoleCloud({len(self.points)} poles; {_meaning(self.level)} limits)"]
        for f, d, presence in zip(self.frequency, self.damping, self.presence, strict=True):
            lines.append(
                f"  frequency {f[1]:.4g} ({f[0]:.4g} to {f[2]:.4g}), damping {d[1]:.3g} "
                f"({d[0]:.3g} to {d[2]:.3g}), in {presence:.0%} of the draws"
            )
        return "\n".join(lines)


def squeezed(response: Array) -> Array:
    """``(n, ny, nu)`` as it is, or as ``(n,)`` for SISO."""
    return response[:, 0, 0] if response.shape[1:] == (1, 1) else response


def plain(gain: Array) -> float | Array:
    """A matrix as it is, and a single gain as a number."""
    return gain if gain.ndim else float(gain)


def bode_band(
    omega: Array,
    nominal: Array,
    magnitudes: Any,
    turns: Any,
    radius: Array,
    level: float,
    lost: Array,
    dead_times: Array | float = 0.0,
) -> BodeBand:
    """The band with these limits of the gain, and of the phase counted from the nominal one.

    `lost` marks where the response may be zero. The phase is unwrapped along that of the
    `dead_times`, which can make many turns between two frequencies.
    """
    lag = (omega - omega[0])[:, None, None] * dead_times
    phase = np.unwrap(np.angle(nominal * np.exp(1j * lag)), axis=0) - lag
    parts = (
        abs(nominal),
        np.where(lost, 0.0, magnitudes[0]),
        magnitudes[1],
        phase,
        phase + np.where(lost, -np.pi, turns[0]),
        phase + np.where(lost, np.pi, turns[1]),
        radius,
    )
    gain, low, high, phase, lag, lead, radius = map(squeezed, parts)
    return BodeBand(omega, gain, low, high, phase, lag, lead, radius, level)


def frequencies(omega: ArrayLike, dt: float) -> Array:
    """A user's frequencies, which must not pass the Nyquist frequency."""
    values = check.finite("omega", omega).ravel()
    if not len(values) or values.min() < 0 or values.max() * dt > np.pi * (1 + 1e-9):
        raise OptionError(
            f"omega must hold frequencies from 0 to pi / dt = {np.pi / dt:.6g}, in radians per "
            "time unit."
        )
    return values
