"""The response of a model or a system to the inputs of records, under their hold."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._types import Array
from ..certificates._export import state_space
from ..data import TimeData
from ..errors import DataError, DataWarning, OptionError
from ..model import ModalModel, holds, realization
from ..model.modal import terms_of
from ..model.series import exponential_sum


def simulated_from_rest(
    model: Any, experiments: Sequence[TimeData]
) -> tuple[Array, Array, list[Array]]:
    """A and C at the records' sample time, and the outputs from rest."""
    first = experiments[0]
    if isinstance(model, ModalModel) and model.dt:
        require_match(model.shape, model.dt, first)
        return _modal(model, experiments)
    import control
    from scipy.linalg import schur
    from scipy.signal import dlsim

    if isinstance(model, ModalModel):
        model = model.to_ss()
    if not isinstance(model, control.StateSpace | control.TransferFunction):
        raise OptionError(
            f"A {type(model).__name__} cannot be simulated. Pass a model, a fit, or a "
            "python-control StateSpace or TransferFunction first, and the data second."
        )
    try:
        system = state_space(model)
    except ValueError as cause:
        raise DataError(f"The system has no state-space form: {cause}.") from None
    continuous = system.isctime(strict=True)
    unstated = continuous or system.dt is True or system.dt is None
    require_match(system.D.shape, first.dt if unstated else system.dt, first)
    a, b, c, d = system.A, system.B, system.C, system.D
    if not system.nstates:
        return a, c, [e.u @ d.T for e in experiments]
    ramp = np.zeros_like(b)
    with np.errstate(all="ignore"):
        if continuous:
            a, b, ramp = _sampled(a, b, first)
        # The state is x - ramp u, which takes no input from the future.
        matrices = a, b + (a - np.eye(len(a))) @ ramp, c, d + c @ ramp, 1
        outputs = [dlsim(matrices, e.u, x0=-ramp @ e.u[0])[1] for e in experiments]
    # Powers of a companion matrix drift out of the unit circle; those of a triangular one cannot.
    triangular, basis = schur(a)
    return triangular, c @ basis, outputs


def _sampled(a: Array, b: Array, like: TimeData) -> tuple[Array, Array, Array]:
    """The matrices of ``x(t+1) = A x(t) + B u(t) + ramp (u(t+1) - u(t))``."""
    from scipy.linalg import expm

    n, nu = b.shape
    # The size of B is free, and a large one would cost the exponential its accuracy.
    size = abs(b).max(axis=0) + ~b.any(axis=0)
    whole = np.eye(n + 2 * nu, k=nu)
    whole[:n] = np.hstack([a * like.dt, b / size, np.zeros((n, nu))])
    a, b, ramp = np.split(expm(whole)[:n], [n, n + nu], axis=1)
    if not np.isfinite(a).all():
        raise DataError(
            f"The system overflows within one sample of dt={like.dt:g}. Check that it has the "
            "time unit of the data."
        )
    return a, b * size * like.dt, ramp * size * like.dt * (like.intersample == "foh")


def _modal(model: ModalModel, experiments: Sequence[TimeData]) -> tuple[Array, Array, list[Array]]:
    terms, hold = terms_of(model), experiments[0].intersample
    continuous = holds.has_equivalent(terms)
    if hold != model.intersample and continuous:
        terms = holds.to_sampled(holds.to_continuous(terms, 1.0, model.intersample), 1.0, hold)
    elif hold != model.intersample:
        warn_of_hold(model, hold)
    outputs = [terms.simulate(e.u) for e in experiments]
    for y, experiment in zip(outputs, experiments, strict=True):
        if hold == "foh" and continuous and len(y) > terms.delay:
            start = holds.unramped(terms.poles, terms.gains, experiment.u[0])
            y[terms.delay :] += exponential_sum(terms.poles, start, len(y) - terms.delay)
    a, _, c, _ = realization.discrete(terms)
    return a, c, outputs


def warn_of_hold(model: ModalModel, hold: str) -> None:
    """Say that a model with no continuous equivalent is simulated under another hold."""
    warnings.warn(
        f"The model has intersample={model.intersample!r} and the data have {hold!r}. With a "
        "negative real pole it cannot be converted, so it is simulated as it is, half a sample "
        "off. Fit it with continuous=True.",
        DataWarning,
        stacklevel=8,
    )


def require_match(shape: tuple[int, ...], dt: float, data: TimeData) -> None:
    """Refuse data of other channels, or of another sample time."""
    if tuple(shape) != (data.y.shape[1], data.u.shape[1]):
        raise DataError(
            f"The model has {shape[1]} input(s) and {shape[0]} output(s), but the data are {data}. "
            "Pass the channels that the model was fitted to."
        )
    if not math.isclose(dt, data.dt, rel_tol=1e-3):
        raise DataError(
            f"The model has dt={dt:g} and the data have dt={data.dt:g}. Give the data their true "
            "sample time, or resample them."
        )
