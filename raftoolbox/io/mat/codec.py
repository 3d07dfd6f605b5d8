"""Python objects as plain MATLAB values, with a layout that tells how to get them back exactly.

MATLAB does not tell a tuple from a list, an integer from a double, or a vector from a column.
The layout, a tree of JSON values, records just that:

- ``"none"``, ``"bool"``, ``"int"``, ``"float"``, ``"complex"`` or ``"str"``;
- ``["array", dtype, ndim]``;
- ``["tuple", [layout, ...]]`` or ``["list", [layout, ...]]``, stored as a cell;
- ``[class, {name: [field, layout], ...}]`` for a dict or an object, stored as a struct.

Only the classes that are listed here are ever made from a file.
"""

from __future__ import annotations

import dataclasses
import inspect
import numbers
import re
from collections.abc import Mapping
from typing import Any

import control
import numpy as np

from ...certificates import Certificate
from ...certificates._product import DEAD_TIMES
from ...data import FrequencyData, ImpulseData, TimeData
from ...errors import DataError, OptionError
from ...estimation import Fit, ProcessFit, Verdict
from ...model import ModalModel, NoiseModel, ProcessChannel, ProcessModel
from ...priors import Check
from ...tuning import PID
from .values import Cell, as_list, text

_FORMAT_1 = (Fit, ModalModel, Check, Certificate, TimeData, ImpulseData, FrequencyData)
_FORMAT_2 = (ProcessFit, ProcessModel, ProcessChannel, PID)
#: These stand only in fields that an older release leaves out whole, so they need no new format.
PARTS = (NoiseModel, Verdict)
#: Saved field by field. A field that a file lacks takes its default, so fields can be added.
DATACLASSES: dict[str, type] = {cls.__name__: cls for cls in (*_FORMAT_1, *_FORMAT_2, *PARTS)}
#: Fields that came after their class, with the format that each needs. They are saved only if they
#: are not None. A release that left out one of format 2 would return another system.
_LATER = {
    ("ModalModel", "extra_delays"): 2,
    ("ModalModel", "double_residue"): 2,
    ("Fit", "drifts"): 1,
    ("Fit", "noise"): 1,
    ("Fit", "verdict"): 1,
    ("ProcessFit", "noise"): 2,
    ("ProcessFit", "validation_fit"): 2,
    ("ProcessFit", "verdict"): 2,
}
SYSTEMS = ("StateSpace", "TransferFunction", "FrequencyResponseData")

#: Fields that go by another name in MATLAB.
_RENAMED = {"dt": "Ts", "storage": "P"}
#: A record under a first-order hold goes by a class of its own. A release that knows no holds
#: then refuses it, where it would otherwise read the samples and drop the hold.
_RAMPED = "TimeData under a first-order hold"
_NUMBERS: dict[str, tuple[Any, type]] = {
    "bool": (bool | np.bool_, bool),
    "int": (numbers.Integral, int),
    "float": (numbers.Real, float),
    "complex": (numbers.Complex, complex),
}
NEWER = "It was written by a newer raftoolbox: upgrade with pip install -U raftoolbox."


def class_of(value: Any) -> str | None:
    """The name under which the class of `value` is saved, if it can be."""
    classes = DATACLASSES | {name: getattr(control, name) for name in SYSTEMS}
    return next((name for name, cls in classes.items() if isinstance(value, cls)), None)


def encode(value: Any, notes: list[str]) -> tuple[Any, Any]:
    """The MATLAB form of `value`, and its layout.

    A field that has a default, and a value with no MATLAB form, is left out and named in `notes`.
    """
    if value is None:
        return np.zeros((0, 0)), "none"
    if isinstance(value, str):
        return value, "str"
    for name, (kind, plain) in _NUMBERS.items():
        if isinstance(value, kind):
            if name == "int" and abs(value) > 2**53:  # beyond doubles, as a seed may be
                return str(value), name
            return np.array(plain(value) + 0.0 if name in ("bool", "int") else plain(value)), name
    if isinstance(value, np.ndarray) and value.dtype.kind in "biufc":
        stored = value.astype(complex if value.dtype.kind == "c" else float, copy=False)
        return stored, ["array", value.dtype.name, value.ndim]
    if isinstance(value, tuple | list):
        pairs = [encode(item, notes) for item in value]
        cell = Cell((item for item, _ in pairs), getattr(value, "shape", (1, len(value))))
        return cell, ["tuple" if isinstance(value, tuple) else "list", [form for _, form in pairs]]
    is_struct = isinstance(value, Mapping) and all(isinstance(key, str) for key in value)
    cls = "dict" if is_struct else class_of(value)
    if cls is None:
        raise OptionError(f"A {type(value).__name__} cannot be saved in a MAT-file.")
    struct: dict[str, Any] = {}
    layout = {}
    for key, item in _parts(cls, value).items():
        field = _field_name(key if cls == "dict" else _RENAMED.get(key, key), struct)
        try:
            struct[field], form = encode(item, notes)
        except OptionError as error:
            if not _has_default(cls, key):
                raise
            notes.append(f"{error} The field {key} of the {cls} is left out.")
        else:
            layout[key] = [field, form]
    return struct, [_RAMPED if cls == "TimeData" and "intersample" in layout else cls, layout]


def format_of(layout: Any) -> int:
    """The oldest format that has every class and field in `layout`."""
    if isinstance(layout, str) or layout[0] == "array":
        return 1
    kind, detail = layout
    if kind in ("tuple", "list"):
        return max(map(format_of, detail), default=1)
    # The system of such a certificate lacks its dead times, and format 1 would check it as it is.
    given = detail["given"][1] if kind == "Certificate" and "given" in detail else "none"
    if DATACLASSES.get(kind) in _FORMAT_2 or (given != "none" and DEAD_TIMES in given[1]):
        return 2
    needs = (max(_LATER.get((kind, key), 1), format_of(form)) for key, (_, form) in detail.items())
    return max(needs, default=1)


def _has_default(cls: str, name: str) -> bool:
    if cls not in DATACLASSES:
        return False
    parameter = inspect.signature(DATACLASSES[cls]).parameters[name]
    return parameter.default is not parameter.empty


def _field_name(key: str, taken: dict[str, Any]) -> str:
    name = re.sub(r"^(?![a-zA-Z])", "x", re.sub(r"[^a-zA-Z0-9]", "_", str(key)))[:56]
    return f"{name}_{len(taken) + 1}" if name in taken else name


def _parts(cls: str, value: Any) -> dict[str, Any]:
    if cls == "dict":
        return dict(value)
    if cls in DATACLASSES:
        parts = {f.name: getattr(value, f.name) for f in dataclasses.fields(value) if f.init}
        if parts.get("intersample") == "zoh":  # the default, of which older releases would warn
            del parts["intersample"]
        return {k: part for k, part in parts.items() if part is not None or (cls, k) not in _LATER}
    if cls == "StateSpace":
        parts = {name: getattr(value, name) for name in "ABCD"}
        parts["state_names"] = value.state_labels
    elif cls == "TransferFunction":
        parts = {
            name: Cell(coefficients.ravel(order="F"), value.shape)
            for name, coefficients in (("num", value.num_array), ("den", value.den_array))
        }
    else:
        parts = {"response": value.frdata, "omega": value.omega}
    return parts | {
        "dt": -1.0 if value.dt is True else float(value.dt or 0),
        "any_timebase": value.dt is None,
        "input_names": value.input_labels,
        "output_names": value.output_labels,
        "name": value.name,
        "time_unit": getattr(value, "time_unit", None),
    }


def decode(value: Any, layout: Any, notes: list[str]) -> Any:
    """The object that `encode` turned into `value` and `layout`."""
    if layout == "none":
        return None
    if layout == "str":
        return text(value)
    if isinstance(layout, str):
        return _NUMBERS[layout][1](value if isinstance(value, str) else value.item())
    kind, detail = layout[:2]
    if kind == "array":
        return _array(value, np.dtype(detail), layout[2])
    if kind in ("tuple", "list"):
        cell = as_list(value)
        if detail and all(form == detail[0] for form in detail):  # the length is then free
            detail = detail[:1] * len(cell)
        items = [decode(item, form, notes) for item, form in zip(cell, detail, strict=True)]
        return tuple(items) if kind == "tuple" else items
    kind = "TimeData" if kind == _RAMPED else kind
    if kind not in ("dict", *DATACLASSES, *SYSTEMS):
        raise DataError(f"holds a {kind}, which this version does not know. {NEWER}")
    if kind in DATACLASSES:
        known = {f.name for f in dataclasses.fields(DATACLASSES[kind]) if f.init}
        if unknown := sorted(detail.keys() - known):
            notes.append(f"has the {kind} field(s) {', '.join(unknown)}, left out here. {NEWER}")
        detail = {key: entry for key, entry in detail.items() if key in known}
    parts = {key: decode(value[field], form, notes) for key, (field, form) in detail.items()}
    if kind in SYSTEMS:
        return _system(kind, parts)
    return parts if kind == "dict" else DATACLASSES[kind](**parts)


def _array(value: Any, dtype: np.dtype[Any], ndim: int) -> Any:
    if dtype.kind not in "biufc" or not 0 <= ndim <= 32:
        raise ValueError(f"no array of {ndim} dimensions of {dtype} is ever saved")
    # MATLAB has at least two dimensions, and drops further ones of length 1.
    shape = (*value.shape, *[1] * ndim)[:ndim] if ndim != 1 else (-1,)
    return np.array(value.reshape(shape), dtype=dtype, order="C")


def _system(kind: str, parts: dict[str, Any]) -> control.LTI:
    inputs, outputs = as_list(parts["input_names"]), as_list(parts["output_names"])
    dt = True if parts["dt"] < 0 else parts["dt"] or (None if parts["any_timebase"] else 0)
    options = {"dt": dt, "inputs": inputs, "outputs": outputs, "name": parts["name"]}
    if kind == "StateSpace":
        matrices = (parts[name] for name in "ABCD")
        states = parts["state_names"]
        system = control.ss(*matrices, states=states, remove_useless_states=False, **options)
    elif kind == "TransferFunction":
        shape = (len(outputs), len(inputs))
        system = control.tf(*(Cell(parts[k], shape).rows() for k in ("num", "den")), **options)
    else:
        system = control.frd(parts["response"], parts["omega"], **options)
    if parts["time_unit"]:
        system.time_unit = parts["time_unit"]
    return system
