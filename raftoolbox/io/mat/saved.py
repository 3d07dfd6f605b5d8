"""The file that `save_mat` writes: plain variables, and the struct ``raf`` beside them."""

from __future__ import annotations

import importlib
import json
import zlib
from typing import Any

import control
import numpy as np

from ...certificates._export import state_space
from ...certificates._product import DEAD_TIMES
from ...data import TimeData
from ...errors import DataError, OptionError
from ...model import ModalModel, ProcessModel
from . import plain as format_2
from .codec import NEWER, PARTS, class_of, decode, encode, format_of
from .values import MISMATCH, Cell, scalar, text

#: The newest format. It is raised only when an older toolbox would misread a file, and each file
#: is written in the oldest format that holds it.
FORMAT = 2
STRUCT = "raf"

_LIST = "TimeData list"
#: A variable of records too, unless all are under a zero-order hold.
_HOLD = "intersample"
_NAMES = ("Ts", "input_names", "output_names")
#: Fields that are variables of their own, so that what a MATLAB user does to them counts.
_OUTSIDE = {
    "TimeData": ("u", "y", *_NAMES),
    _LIST: ("u", "y", *_NAMES),
    "ImpulseData": ("h", *_NAMES),
    "FrequencyData": ("response", "omega", *_NAMES),
    "StateSpace": (*"ABCD", *_NAMES),
    "TransferFunction": ("num", "den", *_NAMES),
    "FrequencyResponseData": ("response", "omega", *_NAMES),
}
#: Every variable of format 1. Those of format 2 are named in the file, with their checksums.
_VARIABLES = frozenset({STRUCT, _HOLD}.union(*_OUTSIDE.values()))
#: The field of the struct for what is saved alone. A model stands where it would in a fit.
_FIELD = {"ModalModel": "model", "ProcessModel": "model", "ProcessChannel": "channel", "PID": "pid"}


def to_variables(obj: Any, notes: list[str]) -> dict[str, Any]:
    """The variables that hold `obj`; what they cannot hold is named in `notes`."""
    is_list = isinstance(obj, list | tuple) and obj and all(isinstance(x, TimeData) for x in obj)
    content = _LIST if is_list else class_of(obj)
    if content is None or content == "Check" or isinstance(obj, PARTS):
        raise OptionError(
            f"save_mat cannot save this {type(obj).__name__}. It takes a Fit, a ModalModel, a "
            "ProcessFit, a ProcessModel or its channel, a PID, a Certificate, TimeData or a list "
            "of them, ImpulseData, FrequencyData, or a python-control system."
        )
    wrapped = {_FIELD[content]: obj} if content in _FIELD else obj
    fields, layout = encode(
        {"certificates": (obj,)} if content == "Certificate" else wrapped, notes
    )
    version = format_of(layout)
    if is_list:
        held = any(_HOLD in part for part in fields)
        fields = {key: [part[key] for part in fields] for key in _OUTSIDE[_LIST]}
        fields |= {_HOLD: [part.intersample for part in obj]} if held else {}
        layout[1].sort(key=lambda form: _HOLD not in form[1])  # the first stands for all
    plain = {key: fields.pop(key) for key in (*_OUTSIDE.get(content, ()), _HOLD) if key in fields}
    if content == "TransferFunction":  # MATLAB wants rows, and no cell for a single channel
        for key in ("num", "den"):
            rows = Cell((row.reshape(1, -1) for row in plain[key]), obj.shape)
            plain[key] = rows if len(rows) > 1 else rows[0]
    struct = {
        "format_version": np.array(float(version)),
        "content": content,
        "written_by": f"raftoolbox {importlib.import_module('raftoolbox').__version__}",
        **fields,
        **(format_2.of_noise(obj) if content in ("Fit", "ProcessFit") else {}),
        "layout": json.dumps(layout, separators=(",", ":")),
    }
    if version == 1:
        return {STRUCT: struct} | _matrices(obj, content) | plain
    plain = _plain_2(obj, content)
    sums = {name: _checksum(value) for name, value in plain.items() if name not in _NAMES[1:]}
    return {STRUCT: struct | {"checksums": json.dumps(sums, separators=(",", ":"))}} | plain


def system_of(obj: Any) -> Any:
    """The model or system in what was saved; None for data, and for a loop with dead times."""
    content = class_of(obj)
    if content in ("Fit", "ProcessFit"):
        return obj.model
    if content == "Certificate":
        return obj.given.get("model") if DEAD_TIMES in (obj.given or ()) else obj.system
    if content in ("ProcessChannel", "PID"):
        return obj.to_tf() if content == "PID" else ProcessModel(obj)
    return obj if isinstance(obj, ModalModel | ProcessModel | control.LTI) else None


def _plain_2(obj: Any, content: str) -> dict[str, Any]:
    """The plain variables of a file of format 2."""
    if content == "PID":
        return format_2.of_pid(obj)
    if (system := system_of(obj)) is None:
        return {"Ts": np.array(float(obj.system.dt))}
    return _matrices(obj, content) if isinstance(system, control.LTI) else format_2.of_model(system)


def _checksum(value: Any, start: int = 0) -> int:
    """The CRC-32 of the numbers and texts in `value`, which saving it again does not change."""
    if isinstance(value, dict | list):
        for item in map(value.get, sorted(value)) if isinstance(value, dict) else value:
            start = _checksum(item, start)
        return start
    if isinstance(value, str):
        return zlib.crc32(value.encode(), start)
    is_real = isinstance(value, np.ndarray) and value.dtype.kind in "fiub"
    # MATLAB stores whole numbers as integers, which have no negative zero.
    return zlib.crc32((value + 0.0).astype("<f8").tobytes("F") if is_real else b"?", start)


def _matrices(obj: Any, content: str) -> dict[str, Any]:
    """A, B, C, D, Ts and the names, for whatever has a realization."""
    system = system_of(obj)
    if system is None or content in ("StateSpace", "FrequencyResponseData"):
        return {}
    names = {}
    if content in ("Fit", "ModalModel"):
        names = {key: list(getattr(system, key)) for key in _NAMES[1:]}
        system = system.to_ss()
    elif content == "TransferFunction":
        pairs = zip(system.num_array.flat, system.den_array.flat, strict=True)
        if any(len(numerator) > len(denominator) for numerator, denominator in pairs):
            return {}
        system = state_space(system)
    fields, _ = encode(system, [])
    return {key: fields[key] for key in _OUTSIDE["StateSpace"]} | names


def is_saved(variables: dict[str, Any]) -> bool:
    """Whether `variables` include the struct of `save_mat`."""
    struct = variables.get(STRUCT)
    return isinstance(struct, dict) and "format_version" in struct


def is_alone(variables: dict[str, Any]) -> bool:
    """Whether nobody has added `variables` to those that were saved."""
    return variables.keys() <= _VARIABLES.union(_checksums(variables[STRUCT]))


def _checksums(struct: dict[str, Any]) -> dict[str, int]:
    return dict(json.loads(struct["checksums"])) if "checksums" in struct else {}


def from_variables(variables: dict[str, Any], source: object, notes: list[str]) -> Any:
    """What `to_variables` was given."""
    struct = variables[STRUCT]
    version = scalar(struct["format_version"])
    if version is not None and version > FORMAT:
        raise DataError(
            f"{source} is in format {version:g}, and this version reads formats up to {FORMAT}. "
            f"{NEWER} Its plain variables still load one by one, as with variable='A'."
        )
    own: list[str] = []
    try:
        content, layout = text(struct["content"]), json.loads(struct["layout"])
        plain = {key: variables[key] for key in _OUTSIDE.get(content, ())}
        if content in ("TimeData", _LIST) and _HOLD in variables:
            plain[_HOLD] = variables[_HOLD]
            (layout[1][0] if content == _LIST else layout)[1][_HOLD] = [_HOLD, "str"]
        fields: Any = struct | plain
        if content == _LIST:
            parts = zip(*plain.values(), strict=True)
            fields = [dict(zip(plain, part, strict=True)) for part in parts]
            layout = ["list", layout[1][:1]]
        obj = decode(fields, layout, own)
        if content in (*_FIELD, "Certificate"):
            obj = obj[_FIELD[content]] if content in _FIELD else obj["certificates"][0]
        sums = _checksums(struct)
        if edited := [k for k in sums if k in variables and _checksum(variables[k]) != sums[k]]:
            own.append(
                f"has variables that were changed after it was saved: {', '.join(edited)}. The "
                "result is the one that was saved; variable= gives each as it is now."
            )
        elif not sums and _was_edited(obj, content, variables):
            own.append(
                "has A, B, C, D or Ts that were changed after it was saved. The result is the one "
                "that was saved; variable='sys' gives the system of the changed matrices."
            )
    except MISMATCH as cause:
        what = f"{cause} is missing" if isinstance(cause, KeyError) else str(cause).rstrip(".")
        if NEWER in str(cause):
            raise DataError(f"{source} {cause}") from None
        raise DataError(
            f"{source} was changed or damaged after it was saved ({what}). Save it again, or "
            "load its plain variables one by one with variable=."
        ) from None
    notes += [f"{source} {note}" for note in own]
    return obj


def _was_edited(obj: Any, content: str, variables: dict[str, Any]) -> bool:
    """Whether the plain matrices of format 1 no longer are a realization of `obj`."""
    if content not in ("Fit", "ModalModel", "Certificate") or not variables.keys() >= {*"ABCD"}:
        return False
    fresh = _matrices(obj, content)

    def signature(matrices: dict[str, Any]) -> Any:
        a, b, c, d = (matrices[name] for name in "ABCD")
        # Well outside the spectrum, where every realization gives the same response.
        point = 1.1j * (1 + np.abs(np.linalg.eigvals(fresh["A"])).max(initial=0))
        return d + c @ np.linalg.solve(point * np.eye(len(a)) - a, b) if a.size else d

    try:
        ours, theirs = signature(fresh), signature(variables)
    except MISMATCH:
        return True
    same = ours.shape == theirs.shape and np.abs(ours - theirs).max() <= 1e-6 * np.abs(ours).max()
    return not same or scalar(variables.get("Ts", fresh["Ts"])) != fresh["Ts"]
