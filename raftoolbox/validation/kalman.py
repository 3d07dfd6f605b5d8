"""The Kalman filter of a model's errors, over missing samples and on many signals at once."""

from __future__ import annotations

import numpy as np

from .._types import Array
from ..model.innovations import ErrorSystem

#: The filter is steady again once a gap's extra variance is below this share of the innovations'.
_STEADY = 1e-12
#: An unstable mode whose variance has grown to so many times that over a gap is lost, and starts
#: afresh. More would leave no digits for the other states. Not measured.
_LOST = 1e10


class KalmanFilter:
    """It starts steady. `state` is ``(states, signals)``, as predicted for the next sample."""

    def __init__(self, system: ErrorSystem, signals: int) -> None:
        self.system, self.state = system, np.zeros((len(system.a), signals))
        self._whitener = np.linalg.inv(np.linalg.cholesky(system.covariance))
        self._extra: Array | None = None  # the state's covariance beyond the steady one

    def run(self, signals: Array, known: Array) -> tuple[Array, Array]:
        """The state before each of the ``(N, ny, signals)`` samples, and the white innovations.

        These have unit variance, and are zero where the ``(N, ny)`` samples are not `known`.
        """
        states, white = np.zeros((len(signals), *self.state.shape)), np.zeros(signals.shape)
        if not len(self.state):
            return states, np.where(known[:, :, None], signals, 0.0)
        gaps, t = np.append(np.flatnonzero(~known.all(axis=1)), len(signals)), 0
        while t < len(signals):
            if self._extra is None and (stop := gaps[np.searchsorted(gaps, t)]) > t:
                states[t:stop], white[t:stop] = self._steady(signals[t:stop])
                t = stop
            else:
                states[t] = self.state
                white[t, known[t]] = self._step(signals[t], known[t])
                t += 1
        return states, white

    def _steady(self, signals: Array) -> tuple[Array, Array]:
        """The recursion by doubling: each pass adds what lies twice as far back."""
        system = self.system
        states = np.concatenate([self.state[None], system.k @ signals])
        power, span = system.a - system.k @ system.c, 1
        while span < len(states) and abs(power).max() > 1e-30:
            states[span:] += power @ states[:-span]
            power, span = power @ power, 2 * span
        self.state = states[-1]
        return states[:-1], self._whitener @ (signals - system.c @ states[:-1])

    def _step(self, sample: Array, known: Array) -> Array:
        a, k, covariance = self.system.a, self.system.k, self.system.covariance
        c, extra = self.system.c[known], np.zeros(a.shape) if self._extra is None else self._extra
        innovation = sample[known] - c @ self.state
        whitener = np.linalg.inv(np.linalg.cholesky(c @ extra @ c.T + covariance[known][:, known]))
        gain = (a @ extra @ c.T + k @ covariance[:, known]) @ whitener.T @ whitener
        self.state = a @ self.state + gain @ innovation
        closed, missed = a - gain @ c, k.copy()
        missed[:, known] -= gain
        extra = closed @ extra @ closed.T + missed @ covariance @ missed.T
        if (lost := self.system.growing & (extra.diagonal() > _LOST)).any():
            self.state[lost], extra[lost], extra[:, lost] = 0.0, 0.0, 0.0
            extra[lost, lost] = _LOST
        self._extra = extra if extra.diagonal().max() > _STEADY else None
        return whitener @ innovation
