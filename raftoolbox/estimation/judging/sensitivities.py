"""The derivatives of one output's response by the model's parameters, in time or in frequency."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..._types import Array
from ...model.delays import delayed
from ...model.terms import EPS, Terms, mode_filter

#: A residue has full rank if no singular value is below this share of the largest.
_RANK = 1e-8


class Axis(Protocol):
    """Where signals live. Their last index counts them."""

    def lag(self, pole: complex, x: Array) -> Array:
        """`x` through ``1 / (z - pole)``."""

    def real(self, x: Array) -> Array:
        """What the real part of the system that gave `x` gives."""


class Time:
    """Signals are ``(samples, count)``. An unstable mode runs backwards from rest at the end."""

    def lag(self, pole: complex, x: Array) -> Array:
        if abs(pole) > 1 + 4 * EPS:
            return mode_filter(1 / pole, x[::-1])[::-1] / -pole
        return delayed(mode_filter(pole, x), 1)

    def real(self, x: Array) -> Array:
        return x.real


class Frequency:
    """Signals are ``(2, points, nu, count)``: the responses to each input at z, and at conj z."""

    def __init__(self, omega: Array, terms: Terms, output: int) -> None:
        """`omega` is in radians per sample, or per time unit if the terms are continuous."""
        s = 1j * np.array([omega, -omega])[:, :, None, None]
        self.points = s if terms.continuous else np.exp(s)
        waits = terms.extra if terms.continuous and terms.extra is not None else terms.shifts
        self.inputs = np.exp(-s * waits[output]) * np.eye(terms.first.shape[1])

    def lag(self, pole: complex, x: Array) -> Array:
        return x / (self.points - pole)

    def real(self, x: Array) -> Array:
        return (x + x[::-1].conj()) / 2


@dataclass(frozen=True, eq=False)
class Row:
    """One output of a model, with the modes that act on it. `gains` is ``(m, nu)``.

    A mode that is `tied` shares its mix of the inputs with other outputs, so that this one sets
    only its size and phase. The pole of a `moving` mode was estimated.
    """

    poles: Array
    gains: Array
    first: Array
    double: Array
    tied: Array
    moving: Array
    origin: float

    @classmethod
    def of(cls, terms: Terms, output: int, known_lags: Array | None = None) -> Row:
        """`known_lags` marks the ``(ny, nu)`` channels whose poles were given."""
        own = terms.gains[:, output].any(axis=1)
        gains, free = terms.gains[own], terms.gains[own, output] != 0
        sizes = np.linalg.svd(gains, compute_uv=False)
        if known_lags is not None:
            free &= ~known_lags[output]
        first = terms.first[output]
        return cls(
            terms.poles[own],
            gains[:, output],
            first,
            0 * first if terms.double is None else terms.double[output],
            sizes[:, -1] < _RANK * sizes[:, 0],
            free.any(axis=1) & ~terms.integrating[own],
            0.0 if terms.continuous else 1.0,
        )

    @property
    def integrators(self) -> int:
        return 2 if self.double.any() else int(self.origin in self.poles)

    def through(self, source: int, x: Array, rows: Array) -> Array:
        """These `rows` of one channel's response in time, without its delay, to the signal `x`."""
        axis, y = Time(), self.first[source] * x[rows]
        for pole, gain in zip(self.poles, self.gains[:, source], strict=True):
            if gain:
                y = y + (gain * axis.lag(pole, x)[rows]).real
        if self.double[source]:
            y = y + self.double[source] * self._twice(axis, x)[rows]
        return y

    def derivatives(self, axis: Axis, u: Array) -> tuple[Array, Array]:
        """What each of the delayed inputs `u` adds to the output, and the sum's derivatives."""
        shares, columns = u * self.first, [u[..., self.first != 0]]
        for pole, gain, tied, moving in zip(
            self.poles, self.gains, self.tied, self.moving, strict=True
        ):
            states = axis.lag(pole, u)
            shares = shares + axis.real(states * gain)
            whole = states @ gain[:, None]
            own = [whole if tied else states[..., gain != 0]]
            own += [axis.lag(pole, whole)] if moving else []
            columns += [axis.real(turn * x) for x in own for turn in (1, 1j)[: 1 + bool(pole.imag)]]
        if self.double.any():
            twice = self._twice(axis, u)
            shares = shares + twice * self.double
            columns.append(twice[..., self.double != 0])
        if self.tied.any():  # or no parameter would let the channels differ
            columns.append(shares)
        return shares, np.concatenate(columns, axis=-1)

    def _twice(self, axis: Axis, x: Array) -> Array:
        once = axis.lag(self.origin, x)
        return axis.lag(self.origin, once) + self.origin * once
