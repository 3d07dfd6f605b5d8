"""python-control's time responses as records, with the hold that their simulation used.

A continuous system is simulated with its input samples joined linearly, by `forced_response` and
`input_output_response` alike. The response does not say which kind of system it came from, but
its states do: only under that hold does a state depend on the input of the same instant.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .._types import Array
from ..errors import DataError
from .records import TimeData

#: What regressors leave of a signal below this share of its size is rounding error.
_ROUNDING = 1e-12
#: A mode that falls to this share within a sample leaves too few digits to integrate it.
_DECAYED = 1e-9
#: A first-order hold shows if the new input explains this share of what the old one leaves of a
#: state. For a linear system the share is 1, and for a discrete one there is nothing left.
_MOSTLY = 0.75
#: A nonlinear system or an ODE solver leaves more. The new input must then push a state the way
#: that the old one does, at least this share as hard (the hold makes them equal), and by this
#: many standard errors. Both are round figures on the safe side, and were not tuned.
_AS_HARD, _STANDARD_ERRORS = 0.25, 6.0
#: The hold is read from this many steps at most, those in which the input moves most.
_STEPS = 20_000


def is_response(part: object) -> bool:
    """Whether `part` is a `control.TimeResponseData`."""
    import control

    return isinstance(part, control.TimeResponseData)


def is_impulse_response(part: Any) -> bool:
    """Whether `part` is a result of `control.impulse_response`."""
    kinds = getattr(part, "trace_types", None)
    return kinds is not None and set(kinds) == {"impulse"}


def records_of(response: Any, hold: str) -> list[TimeData]:
    """A record for each trace."""
    if response.u is None or response.ninputs == 0:
        raise DataError("This TimeResponseData holds no input; use control.forced_response.")
    steps = np.diff(response.t)
    if len(steps) == 0 or np.ptp(steps) > 1e-6 * steps.mean():
        raise DataError("This TimeResponseData is not evenly sampled; simulate on an even grid.")
    u, y = (_traces(values, len(response.t)) for values in (response.u, response.y))
    if is_impulse_response(response) and not u.any():
        u, y = _held_pulses(response, y, float(steps.mean()))
    names = {"input_names": response.input_labels, "output_names": response.output_labels}
    return [
        TimeData(inputs, outputs, float(steps.mean()), intersample=hold, **names)
        for inputs, outputs in zip(u, y, strict=True)
    ]


def _held_pulses(response: Any, y: Array, dt: float) -> tuple[Array, Array]:
    """Unit pulses of one sample, and the responses to them, from those to Dirac impulses.

    The impulse of a continuous system is in its first state, and no input shows it. A held pulse
    gives the integral of that response over each sample, which the states give exactly.
    """
    from scipy.linalg import expm, logm, orth

    u = np.zeros((len(y), y.shape[1], response.ninputs))
    x = _traces(np.zeros((1, *y.shape[:2])) if response.x is None else response.x, y.shape[1])
    x = x / _nonzero(abs(x).max(axis=(0, 1)))
    x = x @ orth(np.concatenate(x).T, rcond=_ROUNDING)
    before, after, n = np.concatenate(x[:, :-1]), np.concatenate(x[:, 1:]), x.shape[2]
    advance = np.linalg.lstsq(before, after, _ROUNDING)[0]
    poles = np.linalg.eigvals(advance)
    lost = (abs(poles) < _DECAYED) | ((poles.imag == 0) & (poles.real < 0))
    if not n or lost.any() or len(before) < n or len(y) != response.ninputs:
        raise DataError(
            "This impulse response of a continuous system does not show what a sampled input "
            "does: a mode has died away within one sample, or the states are missing. Simulate "
            "on a finer grid, or pass control.step_response."
        )
    whole = np.eye(2 * n, k=n)
    whole[:n, :n] = logm(advance).real
    readout = np.linalg.lstsq(np.concatenate(x), np.concatenate(y), _ROUNDING)[0]
    u[:, 0], held = np.eye(len(y)), np.zeros(y.shape)
    held[:, 1:] = x[:, :-1] @ expm(whole)[:n, n:] @ readout * dt
    return u, held


def hold_of(response: Any) -> str:
    """The hold; "either" if it makes no difference, and "unknown" if it does not show."""
    kinds = set(() if response.trace_types is None else response.trace_types)
    if response.u is None or response.ninputs == 0 or "impulse" in kinds:
        return "zoh"
    u = _traces(response.u, len(response.t)).astype(float)
    if not np.diff(u, axis=1).any():
        return "either"
    if response.x is None:  # built from arrays, without the states
        return "unknown"
    if not len(response.x):
        return "either"
    x = _traces(response.x, len(response.t))
    if not (np.isfinite(x).all() and np.isfinite(u).all()):
        return "unknown"
    x, u = (values / _nonzero(abs(values).max(axis=(0, 1))) for values in (x, u))
    before, old, new, after = (
        values.reshape(-1, values.shape[2]) for values in (x[:, :-1], u[:, :-1], u[:, 1:], x[:, 1:])
    )
    rows = np.argsort(abs(new - old).max(axis=1), kind="stable")[-_STEPS:]
    rows = np.union1d(rows, np.arange(min(len(old), _STEPS)))
    return _hold_in(before[rows], old[rows], new[rows], after[rows])


def _hold_in(before: Array, old: Array, new: Array, after: Array) -> str:
    """The hold in ``after = A before + B0 old + B1 new``, which is "zoh" if ``B1`` is zero."""
    known = np.hstack([old, before])
    surprise, left = _unexplained(known, new), _unexplained(known, after)
    visible = _norms(surprise) > _ROUNDING * _norms(new)
    if not visible.any():
        return "unknown"
    open_states = _norms(left) > _ROUNDING * _norms(after)
    rest = _norms(_unexplained(surprise[:, visible], left))
    if not open_states.any():
        return "zoh"
    if np.any(open_states & (rest**2 < (1 - _MOSTLY) * _norms(left) ** 2)):
        return "foh"
    count = new.shape[1]
    pushes = np.linalg.lstsq(np.hstack([new, known]), after)[0]
    by_new, by_old = pushes[:count][visible], pushes[count : 2 * count][visible]
    spare = max(len(known) - known.shape[1] - count, 1)
    doubt = _STANDARD_ERRORS * rest / np.sqrt(spare) / _norms(surprise)[visible, None]
    along, size = by_new * np.sign(by_old), abs(by_old)
    if np.any(open_states & (along > doubt) & (along > _AS_HARD * size)):
        return "foh"
    return "unknown"


def _unexplained(regressors: Array, targets: Array) -> Array:
    """What least squares leaves of each target."""
    from scipy.linalg import orth

    basis = orth(regressors / _nonzero(_norms(regressors)), rcond=_ROUNDING / 100)
    return targets - basis @ (basis.T @ targets)


def _traces(values: Array, samples: int) -> Array:
    """``(trace, time, channel)`` of python-control's ``(channel, [trace,] time)``."""
    return values.reshape(len(values), -1, samples).transpose(1, 2, 0)


def _norms(columns: Array) -> Array:
    return np.linalg.norm(columns, axis=0)


def _nonzero(scales: Array) -> Array:
    return np.where(scales > 0, scales, 1.0)
