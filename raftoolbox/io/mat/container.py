"""Variables into and out of MAT-files, through mat-io."""

from __future__ import annotations

import contextlib
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import h5py
import matio

from ...errors import DataError
from ..files import MAX_MAT_BYTES, check_size, replacing
from . import integrity, simulink
from .values import Unreadable, from_matio, to_matio

_WRITER = b"written by raftoolbox"
_HEADERS = {
    "7": b"MATLAB 5.0 MAT-file, " + _WRITER,
    "7.3": b"MATLAB 7.3 MAT-file, " + _WRITER + b", HDF5 schema 1.00 .",
}
_VERSION_7_BYTES = 2**31 - 1024


def version_of(path: Path) -> str:
    """The version that the header states."""
    header = _header(path)
    marks = {b"\0\1IM": "6 or 7", b"\1\0MI": "6 or 7", b"\0\2IM": "7.3", b"\2\0MI": "7.3"}
    if header.startswith(b"MATLAB") and header[124:] not in marks:
        raise DataError(f"{path} is cut short or corrupt in its header. Save it again.")
    return marks.get(header[124:], "4")


def read_variables(path: Path, select: Callable[[list[str]], list[str]] = list) -> dict[str, Any]:
    """The variables that `select` picks by name, each as a value or as `Unreadable`."""
    version = version_of(path)
    check_size(path, path.stat().st_size, MAX_MAT_BYTES)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # what mat-io fails on, its result shows
            if version == "6 or 7":
                variables = _framed(path, select)
            elif version == "7.3":
                variables = _each(path, select(_hdf5_names(path)))
                with h5py.File(path, "r") as file:
                    if simulink.STREAMS in file:
                        simulink.attach_streams(variables, file[simulink.STREAMS])
            else:
                variables = _each(path, select(list(matio.whosmat(path))))
    except DataError:
        raise
    except Exception as cause:
        raise DataError(f"{path} is cut short or corrupt ({cause}). Save it again.") from None
    lost = [(name, value) for name, value in variables.items() if isinstance(value, Unreadable)]
    if lost and (len(lost) == len(variables) or _WRITER in _header(path)):
        raise DataError(f"{path}: variable {lost[0][0]} {lost[0][1].reason}")
    if not variables:
        raise DataError(f"{path} holds no variables, or is cut short. Save it again.")
    return variables


def _header(path: Path) -> bytes:
    with path.open("rb") as stream:
        return stream.read(integrity.HEADER_BYTES)


def _framed(path: Path, select: Callable[[list[str]], list[str]]) -> dict[str, Any]:
    elements = integrity.elements(path)
    names = select([element.name for element in elements if element.name])
    if all(element.intact for element in elements):
        return _each(path, names)
    intact = [element for element in elements if element.intact]
    with _copy_of(path, intact) as copy:
        found = _each(copy, [element.name for element in intact if element.name in names])
    damaged = Unreadable("is corrupt. Save the file again.")
    return {name: found.get(name, damaged) for name in names}


@contextlib.contextmanager
def _copy_of(path: Path, elements: list[integrity.Element]) -> Iterator[Path]:
    """A temporary file with only some of the variables."""
    with tempfile.TemporaryDirectory() as folder:
        copy, header, store = Path(folder, "intact.mat"), _header(path), 0
        with path.open("rb") as source, copy.open("wb") as target:
            target.write(header)
            for element in elements:
                store = store if element.name else target.tell()
                source.seek(element.start)
                target.write(source.read(element.stop - element.start))
            target.seek(116)
            target.write(store.to_bytes(8, "little" if header.endswith(b"IM") else "big"))
        yield copy


def _hdf5_names(path: Path) -> list[str]:
    """The variables of a version 7.3 file, once it is known to be small enough and all there."""
    integrity.check_heaps(path)
    size = 0
    names: list[str] = []
    with h5py.File(path, "r") as file:
        file.visit_links(names.append)
        for name in names:
            node = file[name] if isinstance(file.get(name, getlink=True), h5py.HardLink) else None
            is_array = isinstance(node, h5py.Dataset)
            if node is None or (is_array and (node.external or node.is_virtual)):
                raise DataError(f"{path} refers to other files at {name!r}. Save it from MATLAB.")
            size += node.nbytes if is_array else 0
        check_size(f"Unpacked, {path}", size, MAX_MAT_BYTES)
        return [name for name in file if not name.startswith("#")]


def _each(path: Path, names: list[str]) -> dict[str, Any]:
    """Read variables together if that works, and else in halves, so that one spoils no other."""
    if not names:
        return {}
    try:
        loaded = matio.load_from_mat(path, variable_names=list(names), spmatrix=False)
        return {name: from_matio(loaded[name]) for name in names}
    except Exception as cause:
        if len(names) > 1:
            return _each(path, names[: len(names) // 2]) | _each(path, names[len(names) // 2 :])
        reason = f"is corrupt or of a kind that cannot be read ({cause}). Save it as plain arrays."
        return {names[0]: Unreadable(reason)}


def write_variables(path: Path, variables: dict[str, Any], version: str) -> None:
    """Write dicts, lists, text and arrays of doubles, all or nothing."""
    if version == "7":
        for name, value in variables.items():
            if _bytes_in(value) > _VERSION_7_BYTES:
                raise DataError(f"{name} is beyond the 2 GB of version 7. Pass version='7.3'.")
    converted = {name: to_matio(value) for name, value in variables.items()}
    with replacing(path) as scratch:
        matio.save_to_mat(scratch, converted, version=f"v{version}")
        with scratch.open("rb+") as stream:
            stream.write(_HEADERS[version].ljust(116))


def _bytes_in(value: Any) -> int:
    if isinstance(value, dict | list):
        return sum(map(_bytes_in, value.values() if isinstance(value, dict) else value))
    return int(getattr(value, "nbytes", sys.getsizeof(value)))
