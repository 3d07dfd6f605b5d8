"""Simulink's containers of logged signals."""

from __future__ import annotations

import contextlib
from typing import Any

import numpy as np

from .values import MISMATCH, MatObject, Unreadable, as_list, fields_of, inner, is_numeric, text

#: The group of a version 7.3 file in which Datasets keep their samples.
STREAMS = "#sigstream#"
REMEDY = "In MATLAB, take the timeseries out, as in y = data{1}.Values, and save that."

_OUTPUT = "Simulink.SimulationOutput"
_DATASET = "Simulink.SimulationData.Dataset"
_TYPES = {"double": "<f8", "single": "<f4"}


def is_container(value: Any) -> bool:
    """Whether `value` is the output of a simulation, or a Dataset."""
    return isinstance(value, MatObject) and value.class_name in (_OUTPUT, _DATASET)


def members(container: MatObject) -> dict[str, Any]:
    """What a container holds, by name."""
    if container.class_name == _OUTPUT:
        return fields_of(inner(container, "Data"))
    result: dict[str, Any] = {}
    for number, element in enumerate(_elements(container), start=1):
        name = text(inner(element, "Name")) or f"signal{number}"
        values = inner(element, "Values")
        if not isinstance(values, MatObject):
            values = Unreadable(f"is a bus, or a stream that cannot be read. {REMEDY}")
        result[f"{name}_{number}" if name in result else name] = values
    return result


def _elements(value: MatObject) -> list[Any]:
    if value.class_name != _DATASET:
        return []
    storage = inner(value, "any", "Storage") or inner(value, "Storage_")
    return as_list(inner(storage, "any", "Elements")) or as_list(inner(storage, "Elements_"))


def attach_streams(value: Any, streams: Any) -> None:
    """Turn each scalar signal of the Datasets within `value` into a timeseries, in place."""
    if isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            attach_streams(item, streams)
    elif is_container(value):
        attach_streams(inner(value, "Data"), streams)
        for element in _elements(value):
            with contextlib.suppress(*MISMATCH):  # `members` reports what is left as it was
                element["Values"] = _timeseries(element["Values"], streams)


def _timeseries(signal: dict[str, Any], streams: Any) -> MatObject:
    def stream(reference: str, dtype: str) -> Any:
        group = streams[str(int(signal[reference].item()))]
        if group["#sampleSize#"][0] != np.dtype(dtype).itemsize or group["#version#"][0] != 1:
            raise ValueError("not one real number a sample")
        return group["#data#"][()].view(dtype).reshape(int(group["#length#"][0]), 1)

    values = stream("DataR2", _TYPES[signal["SignalAttributes"]["ClassName"]])
    info = {"Units": inner(signal, "TimeUnits", "Value")}
    if is_numeric(signal["CompressedTime"]):
        keys = ("Start_", "Increment_", "Length")
        info |= dict(zip(keys, signal["CompressedTime"].ravel(), strict=True))
    else:
        info["Time_"] = signal["Time"] if is_numeric(signal["Time"]) else stream("TimeR2", "<f8")
    return MatObject("timeseries", {"Data_": values, "TimeInfo": MatObject("timemetadata", info)})
