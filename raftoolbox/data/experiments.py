"""Turn whatever a user passes as data into a list of matching experiments."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from ..errors import DataError
from .frequency import FrequencyData, is_frequency
from .records import ImpulseData, TimeData

#: `TimeData`, `ImpulseData`, `FrequencyData`, their python-control kin, or a list of them.
Data: TypeAlias = TimeData | ImpulseData | FrequencyData | Sequence[Any]


def as_experiments(data: Data) -> list[TimeData]:
    """The experiments in `data`, checked to share their channels and sample time."""
    parts = data if isinstance(data, list | tuple) else [data]
    experiments = [experiment for part in parts for experiment in _unpack(part)]
    if not experiments:
        raise DataError("The list of experiments is empty; pass at least one TimeData.")
    first = experiments[0]
    for number, other in enumerate(experiments[1:], start=2):
        if other.u.shape[1] != first.u.shape[1] or other.y.shape[1] != first.y.shape[1]:
            raise DataError(
                f"Experiments must share their channels, but the first is {first} "
                f"and number {number} is {other}."
            )
        if not math.isclose(other.dt, first.dt, rel_tol=1e-3):
            raise DataError(
                f"Experiments must share their sample time, but the first has dt={first.dt:g} "
                f"and number {number} has dt={other.dt:g}. Resample them to one rate."
            )
        for ours, theirs in (
            (first.input_names, other.input_names),
            (first.output_names, other.output_names),
        ):
            if ours != theirs and set(ours) == set(theirs):
                raise DataError(
                    f"Experiment {number} has its channels in the order {list(theirs)}, and the "
                    f"first in the order {list(ours)}. Put them in one order."
                )
    return experiments


def is_impulse(data: Data) -> bool:
    """Whether `data` holds impulse responses alone, which start from rest by definition."""
    parts = data if isinstance(data, list | tuple) else [data]
    return all(isinstance(part, ImpulseData) for part in parts)


def starts_from_rest(data: Data) -> bool:
    """Whether `data` are impulse responses, or python-control simulations from a zero state."""
    parts = data if isinstance(data, list | tuple) else [data]
    states = [getattr(part, "x", None) for part in parts]
    return is_impulse(data) or all(x is not None and not np.any(x[..., 0]) for x in states)


def _unpack(part: Any) -> list[TimeData]:
    if isinstance(part, TimeData):
        return [part]
    if isinstance(part, ImpulseData):
        return part.experiments()
    if is_frequency(part):
        raise DataError(
            "This needs a time record, not a frequency response. identify and compare take both."
        )
    import control

    if isinstance(part, control.TimeResponseData):
        return _from_time_response(part)
    raise DataError(
        f"A {type(part).__name__} is not a record. Wrap arrays as TimeData(u, y, dt), "
        "or read a file with read_data(path, inputs=..., outputs=...)."
    )


def _from_time_response(response: Any) -> list[TimeData]:
    if response.u is None or response.ninputs == 0:
        raise DataError("This TimeResponseData holds no input; use control.forced_response.")
    steps = np.diff(response.t)
    if len(steps) == 0 or np.ptp(steps) > 1e-6 * steps.mean():
        raise DataError("This TimeResponseData is not evenly sampled; simulate on an even grid.")
    # python-control keeps (channel, time), or (channel, trace, time) for several experiments.
    u = response.u.reshape(len(response.u), -1, len(response.t))
    y = response.y.reshape(len(response.y), -1, len(response.t))
    return [
        TimeData(
            u[:, trace].T,
            y[:, trace].T,
            float(steps.mean()),
            input_names=response.input_labels,
            output_names=response.output_labels,
        )
        for trace in range(y.shape[1])
    ]
