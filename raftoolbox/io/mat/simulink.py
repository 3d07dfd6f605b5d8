"""Simulink's containers of logged signals."""

from __future__ import annotations

from typing import Any

from .values import MatObject, Unreadable, as_list, fields_of, inner, text

_OUTPUT = "Simulink.SimulationOutput"
_DATASET = "Simulink.SimulationData.Dataset"
_REMEDY = "In MATLAB, take the timeseries out of it, as in y = data{1}.Values, and save that."


def is_container(value: Any) -> bool:
    """Whether `value` is the output of a simulation, or a Dataset."""
    return isinstance(value, MatObject) and value.class_name in (_OUTPUT, _DATASET)


def members(container: MatObject) -> dict[str, Any]:
    """What a container holds, by name."""
    if container.class_name == _OUTPUT:
        return fields_of(inner(container, "Data"))
    if container.class_name != _DATASET:
        return {}
    storage = inner(container, "any", "Storage") or inner(container, "Storage_")
    elements = as_list(inner(storage, "any", "Elements")) or as_list(inner(storage, "Elements_"))
    result: dict[str, Any] = {}
    for number, element in enumerate(elements, start=1):
        name = text(inner(element, "Name")) or f"signal{number}"
        values = inner(element, "Values")
        if not isinstance(values, MatObject):
            values = Unreadable(f"is in Simulink's own stream format. {_REMEDY}")
        result[f"{name}_{number}" if name in result else name] = values
    return result
