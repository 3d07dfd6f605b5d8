"""Fixed poles, and what is linear in their coefficients: responses at lags, points and inputs.

Coefficients are a matrix with a column for each output. Its rows are the static terms, of which
the first are the taps (one for each input, if there are any), and then (pole, part, channel). With
the gain ``g = part 0 - i part 1``, the response after the delay is

    tap + sum_g Re[g z^-shift / (1 - p z^-1)].

Channels beyond the inputs, and static terms beyond the taps, only act on the records' errors.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from .._types import Array
from ..model import ModalModel
from ..model.terms import mode_filter


class Record(Protocol):
    """One experiment: what drives the atoms, the static columns, and the scaled outputs."""

    @property
    def drive(self) -> Array: ...
    @property
    def static(self) -> Array: ...
    @property
    def target(self) -> Array: ...


@dataclass(frozen=True, eq=False)
class Basis:
    """The poles, one of each pair, and the layout and units of their coefficients.

    A coefficient of 1 is a gain of ``output_scale / input_scale``, which should be an ordinary
    size for the plant. `warp` is None for sampled data; for continuous data it is the ``a`` of
    ``s = a (z - 1) / (z + 1)``, and a subclass gives the responses of its atoms.
    """

    poles: Array
    input_scale: Array
    output_scale: Array
    dt: float
    input_names: tuple[str, ...]
    output_names: tuple[str, ...]
    delay: int = 0
    shift: int = 1
    tap: bool = True
    other_statics: int = 0
    other_channels: int = 0
    records: Sequence[Record] = ()
    warp: float | None = None

    @property
    def gain_scale(self) -> Array:
        return self.output_scale[:, None] / self.input_scale

    @property
    def inputs(self) -> int:
        return len(self.input_scale)

    @property
    def channels(self) -> int:
        return self.inputs + self.other_channels

    @property
    def statics(self) -> int:
        return self.tap * self.inputs + self.other_statics

    @property
    def columns(self) -> int:
        return self.statics + 2 * len(self.poles) * self.channels

    def at(self, poles: Array) -> Basis:
        """The same layout on other poles."""
        return replace(self, poles=poles)

    def rows(self, tap: Array, atom: Callable[[Array], Array]) -> Array:
        """The ``(values, inputs, columns)`` map of a response, from that of a tap and an atom."""
        upper, lower = atom(self.poles.astype(complex)), atom(self.poles.conj().astype(complex))
        parts = np.stack([(upper + lower) / 2, (upper - lower) / 2j], axis=2)
        parts[:, self.poles.imag == 0, 1] = 0
        atoms = np.einsum("kgp,ic->kigpc", parts, np.eye(self.inputs, self.channels))
        static = np.multiply.outer(tap, self.tap * np.eye(self.inputs, self.statics))
        width = self.columns - self.statics
        return np.concatenate([static, atoms.reshape(len(tap), self.inputs, width)], axis=2)

    def impulse(self, lags: Array) -> Array:
        """The Markov parameters at `lags`."""
        t = self._since_onset(lags)
        return self.rows(lags == self.delay, lambda p: (t >= 0) * p ** np.maximum(t, 0)).real

    def tail(self, lags: Array) -> Array:
        """The sums of all Markov parameters from each of `lags` on."""
        t = np.maximum(self._since_onset(lags), 0)
        return self.rows(lags <= self.delay, lambda p: p**t / (1 - p)).real

    def moment(self) -> Array:
        """The sum of the Markov parameters, each times its lag."""
        onset = self.delay + self.shift
        tap = np.array([self.delay])
        return self.rows(tap, lambda p: (onset / (1 - p) + p / (1 - p) ** 2)[None]).real

    def direct(self) -> Array:
        """The ``D`` of `ModalModel`."""
        return self.rows(np.ones(1), lambda p: -1 / p[None] if self.shift else 0 * p[None]).real

    def transfer(self, zeta: Array) -> Array:
        """The transfer function at the points ``zeta = 1/z``."""
        late, at = zeta**self.delay, zeta[:, None]
        return self.rows(late, lambda p: late[:, None] * at**self.shift / (1 - p * at))

    def zeta(self, omega: Array) -> Array:
        """The points ``1/z`` of frequencies in radians per time unit."""
        return np.exp(-1j * (2 * np.arctan(omega / self.warp) if self.warp else omega * self.dt))

    def held(self, kernel: Callable[[Array], Array], tap: Array) -> Array:
        """``tap D + sum_g Re[residue kernel(s)]`` of the zero-order-hold equivalent, for dt=1."""

        def atom(p: Array) -> Array:
            modes = p ** (1 - self.shift) * np.log(p) / (p - 1) * kernel(np.log(p))
            return modes + (1 - self.shift) * tap[:, None]

        return self.rows(tap, atom)

    def predictions(self, experiment: int, samples: Array) -> Array:
        """The ``(samples, 1, columns)`` map to the scaled outputs of a record."""
        record = self.records[experiment]
        drive = record.drive[: samples.max(initial=0) + 1]
        states = (mode_filter(pole, drive)[samples] for pole in self.poles)
        parts = [part for x in states for part in (x.real, x.imag)]
        return np.hstack([record.static[samples], *parts])[:, None]

    def errors(self, coefficients: Array) -> list[Array]:
        """Measured less simulated outputs of each record, in the user's units."""
        errors = []
        for record in self.records:
            error = record.target - record.static @ coefficients[: self.statics]
            for pole, gain in zip(self.poles, self.gains(coefficients), strict=True):
                error -= (mode_filter(pole, record.drive) @ gain.T).real
            errors.append(error * self.output_scale)
        return errors

    def gains(self, coefficients: Array) -> Array:
        """The scaled gains, as ``(poles, outputs, channels)``."""
        shape = len(self.poles), 2, self.channels, coefficients.shape[1]
        parts = coefficients[self.statics :].reshape(shape)
        pairs = (self.poles.imag != 0)[:, None, None]
        return (parts[:, 0] - 1j * pairs * parts[:, 1]).transpose(0, 2, 1)

    def model(self, coefficients: Array) -> ModalModel:
        """The model that the coefficients stand for."""
        gains = self.gains(coefficients)[:, :, : self.inputs] * self.gain_scale
        tap = coefficients[: self.inputs].T * self.gain_scale if self.tap else 0 * self.gain_scale
        poles = self.poles.astype(complex)
        if self.shift:
            gains = gains / poles[:, None, None]
            tap = tap - gains.real.sum(axis=0)
        names = {"input_names": self.input_names, "output_names": self.output_names}
        return ModalModel(*with_conjugates(poles, gains), tap, self.dt, self.delay, **names)

    def _since_onset(self, lags: Array) -> Array:
        return lags[:, None] - self.delay - self.shift


def with_conjugates(poles: Array, gains: Array) -> tuple[Array, Array]:
    """Both members of each pair, side by side, with the terms of ``Re gain x`` shared out."""
    counts = 1 + (poles.imag != 0)
    index = np.repeat(np.arange(len(poles)), counts)
    lower = np.diff(index, prepend=-1) == 0
    every, shares = poles[index].astype(complex), (gains.T / counts).T[index].astype(complex)
    every[lower], shares[lower] = every[lower].conj(), shares[lower].conj()
    return every, shares
