"""The plain variables of format 2, for a MATLAB user who has neither the bridge nor Python.

``A, B, C, D`` are always the whole system, and are absent if no matrices can be. What lacks the
dead times has other names, and stands in a struct with its ``IODelay``, so that nobody can
leave the dead times out unawares, or apply them twice.
"""

from __future__ import annotations

import contextlib
from dataclasses import replace
from typing import Any

import numpy as np

from ..._types import Array
from ...certificates._export import state_space
from ...errors import RAFError
from ...estimation import Fit, ProcessFit
from ...model import ModalModel, ProcessChannel, ProcessModel
from ...model.cascade import whole_and_rest
from ...model.modal import terms_of
from ...model.process_channel import parts_of
from ...model.process_realization import continuous_fraction
from ...tuning import PID
from .values import Cell

#: With more states of delay, the dense A would pass 32 MB, and is left out. Not measured.
MOST_DELAY_STATES = 2000

_PROCEST = ("Kp", "Tp1", "Tp2", "Tp3", "Tw", "Zeta", "Tz", "Td", "Integration")


def of_model(model: ModalModel | ProcessModel) -> dict[str, Any]:
    """The whole system, its rational parts with their dead times, and procest's parameters."""
    variables: dict[str, Any] = {
        "Ts": np.array(model.dt),
        "input_names": list(model.input_names),
        "output_names": list(model.output_names),
    }
    if model.dt:
        rational, shifts = _without_shifts(model)
        variables["sampled"] = _matrices(rational.to_ss(), "0") | {"IODelay": shifts + 0.0}
    if has_matrices(model):
        variables |= _matrices(model.to_ss())
    # Samples need not have a continuous equivalent, as with a negative real pole.
    with contextlib.suppress(*[RAFError] * bool(model.dt and isinstance(model, ModalModel))):
        plant = model.to_ss(continuous=True, pade=0)
        variables["continuous"] = _matrices(plant, "0") | {"IODelay": model.dead_times}
    if isinstance(model, ProcessModel):
        channels = [channel for column in zip(*model.channels, strict=True) for channel in column]
        fractions = [continuous_fraction(channel, 0) for channel in channels]
        for k, name in enumerate(("num0", "den0")):
            rows = (fraction[k].reshape(1, -1) for fraction in fractions)
            variables["continuous"][name] = Cell(rows, model.shape)
        variables |= _procest(channels, model.shape)
    return variables


def has_matrices(model: ModalModel | ProcessModel) -> bool:
    """Whether the file of `model` has ``A, B, C, D``."""
    if not model.dt:
        return not model.dead_times.any()
    if isinstance(model, ModalModel) and model.extra_delays is None:  # as in format 1
        return True
    states = min(model.dead_times.max(axis=side).sum() for side in (0, 1)) / model.dt
    return bool(states <= MOST_DELAY_STATES)


def of_noise(fit: Fit | ProcessFit) -> dict[str, Any]:
    """The innovations form, under the names of MATLAB's ``idss``, for the struct of any format.

    An older release passes over a field there, whereas it would take a further variable for one
    that the user added.
    """
    if fit.noise is None or not has_matrices(fit.model):
        return {}
    form, nu = fit.innovations_form(), fit.model.shape[1]
    matrices = _matrices(form) | {"B": form.B[:, :nu], "D": form.D[:, :nu], "K": form.B[:, nu:]}
    return {"innovations": matrices | {"NoiseVariance": fit.innovation_covariance()}}


def of_pid(pid: PID) -> dict[str, Any]:
    """The continuous controller as a system, and as the arguments of ``pidstd`` and of ``pid``."""
    system = pid.to_tf()
    numbers = {"Kp": pid.kp, "Ti": pid.ti, "Td": pid.td, "Ki": pid.ki, "Kd": pid.kd, "Ts": 0.0}
    numbers |= {"N": pid.td / pid.filter_time if pid.td else np.inf}
    numbers |= {"Tf": pid.filter_time if pid.td else 0.0}
    return {name: np.array(value) for name, value in numbers.items()} | {
        **_matrices(state_space(system)),
        "num": system.num[0][0].reshape(1, -1),
        "den": system.den[0][0].reshape(1, -1),
        "input_names": [f"{pid.channel[0]} error"],
        "output_names": [pid.channel[1]],
    }


def _matrices(system: Any, suffix: str = "") -> dict[str, Any]:
    return {name + suffix: getattr(system, name) for name in "ABCD"}


def _without_shifts(model: ModalModel | ProcessModel) -> tuple[ModalModel | ProcessModel, Array]:
    """The sampled model less the whole samples of its dead times, and those."""
    if isinstance(model, ModalModel):
        return replace(model, delay=0, extra_delays=None), terms_of(model).shifts
    shifts, rows = np.zeros(model.shape, int), [list(row) for row in model.channels]
    for i, j in np.ndindex(model.shape):
        whole, rest = whole_and_rest(rows[i][j].dead_time / model.dt)
        shifts[i, j] = whole - bool(rest)
        rows[i][j] = replace(rows[i][j], dead_time=(1 - rest) * model.dt if rest else 0.0)
    return replace(model, channels=tuple(map(tuple, rows))), shifts


def _procest(channels: list[ProcessChannel], shape: tuple[int, int]) -> dict[str, Any]:
    """A matrix for each parameter of MATLAB's ``idproc``, which has room for three lags."""
    if any(len(channel.lags) > 3 for channel in channels):
        return {}

    def parameters(own: ProcessChannel) -> tuple[float, ...]:
        lags, pair = parts_of(own)
        real = (*[0.0, 0.0] * bool(pair), *lags, 0.0, 0.0, 0.0)[:3]
        return own.gain, *real, *(pair or (0.0, 0.0)), own.lead, own.dead_time, own.integrating

    table = np.array([parameters(channel) for channel in channels], float).T
    named = zip(_PROCEST, table, strict=True)
    codes = Cell((channel.structure for channel in channels), shape)
    return {name: row.reshape(shape, order="F") for name, row in named} | {"Type": codes}
