"""Users' plants and controllers as state-space systems, with every state kept."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from ... import _arguments as check
from ...certificates._intake import read_system, to_control
from ...errors import DataError, OptionError
from ...model import ModalModel
from ...priors.weights import is_system

if TYPE_CHECKING:
    import control


def as_plant(model: Any) -> control.StateSpace:
    """A `Fit`, a `ModalModel` or a python-control system."""
    model = getattr(model, "model", model)
    if isinstance(model, ModalModel):
        return model.to_ss()
    return to_control(read_system(model), model)


def as_controller(controller: Any, dt: float | bool | None, shape: tuple[int, ...]) -> Any:
    """The controller of a plant with this sample time and shape; a number or a matrix is a gain."""
    import control

    if is_system(controller) or isinstance(controller, ModalModel):
        system = as_plant(controller)
    else:
        gain = np.atleast_2d(check.finite("controller", controller))
        if gain.ndim > 2:
            raise OptionError("controller must be a python-control system, a number or a matrix.")
        square = gain.size == 1 and shape[0] == shape[1]
        system = control.ss([], [], [], gain * np.eye(shape[0]) if square else gain)
    if system.D.shape != shape[::-1]:
        raise DataError(
            f"The controller has {system.ninputs} input(s) and {system.noutputs} output(s), but "
            f"it must take the plant's {shape[0]} output(s) to its {shape[1]} input(s). Fill in "
            "zeros for the channels that it leaves alone."
        )
    if system.nstates and dt is not None and not _same_clock(system.dt, dt):
        remedy = (
            f"Pass the controller that runs at that rate, such as controller.sample({dt:g}, "
            "'tustin')"
            if dt
            else "Sample the model at the controller's rate"
        )
        raise DataError(f"The controller has dt={system.dt:g} and the plant dt={dt:g}. {remedy}.")
    matrices = system.A, system.B, system.C, system.D
    return control.ss(*matrices, system.dt if dt is None else dt, remove_useless_states=False)


def _same_clock(first: float | bool, second: float | bool) -> bool:
    if first is True or second is True:  # discrete, at any rate
        return bool(first and second)
    return math.isclose(first, second, rel_tol=1e-3)
