"""The flags for the data that `raf identify` and `raf process` share, and the reading of them."""

from __future__ import annotations

import argparse
import contextlib
import json
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from .._types import Array
from ..data import FrequencyData, TimeData
from ..data.records import HOLDS
from ..errors import DataError, DataWarning, OptionError
from ..io import load_mat, read_system
from ..io.api import read_experiments
from ..io.files import warn
from ..tuning import PID
from . import frequency
from .console import say

SWITCH = {"auto": "auto", "yes": True, "no": False}
_READING = (
    *("inputs", "outputs", "time", "dt", "variable", "resample", "decimal", "intersample"),
    *("step", "step_time"),
)


def add_flags(parser: argparse.ArgumentParser) -> None:
    """Add the files, and the flags that `read` takes for time records."""
    parser.add_argument(
        "files",
        nargs="+",
        metavar="FILE",
        help="a table, .mat or Touchstone file for each experiment",
    )
    columns: dict[str, Any] = {"nargs": "+", "action": "extend", "metavar": "NAME"}
    add = parser.add_argument_group("reading").add_argument
    add("--inputs", **columns, help="input columns; without a header, c1, c2, ...")
    add("--outputs", **columns, help="output columns")
    add("--time", metavar="NAME", help="the time column, if it is not found")
    add("--dt", type=float, help="the sample time, if there is no time column")
    add("--variable", metavar="NAME", help="the variable of a .mat file, or the sheet")
    add("--resample", action="store_true", help="put irregular samples on an even grid")
    add("--decimal", choices=[".", ","], help="the decimal mark, if it is ambiguous")
    add(
        "--intersample",
        choices=HOLDS,
        help="the inputs are held between samples (zoh, the default), or joined linearly (foh)",
    )
    add = parser.add_argument_group(
        "steps and stretches", "These times count from the first sample of each experiment."
    ).add_argument
    add(
        "--step",
        type=float,
        metavar="SIZE",
        help="the input was not logged, and changed once by so much: at 0 on the file's time "
        "axis, or else where the response begins",
    )
    add("--step-time", type=float, metavar="TIME", help="when that step was made")
    times: dict[str, Any] = {"nargs": 2, "type": float, "metavar": ("START", "STOP")}
    add("--between", **times, help="use only this stretch; STOP may be inf")
    add("--exclude", **times, action="append", help="leave these outputs out; can be repeated")
    add = parser.add_argument_group("records taken under feedback", "Give one.").add_argument
    add("--reference", **columns, help="columns that drove the loop, such as the set point")
    add(
        "--controller",
        metavar="GAIN|FILE.mat",
        help="the K of u = K (r - y): a number, a matrix, or a file with a system or a PID",
    )


def add_start_flags(add: Any) -> None:
    """Add the options on how a record starts, and on which of its samples count."""
    add(
        "--initial-state",
        choices=["auto", "zero", "estimate"],
        default="auto",
        help="zero: each experiment starts from rest",
    )
    add("--offset", choices=SWITCH, default="auto", help="constants on the outputs")
    add(
        "--outliers",
        choices=["auto", "keep"],
        default="auto",
        help="auto leaves out fillers, spikes, and frozen, clipped or slow sensors",
    )


def read(flags: argparse.Namespace) -> tuple[list[TimeData] | FrequencyData, dict[str, Any]]:
    """The data, and the options that these flags give."""
    options = {
        "initial_state": flags.initial_state,
        "offset": SWITCH[flags.offset],
        "outliers": flags.outliers,
    }
    if flags.reference and flags.controller:
        raise OptionError("Give either --reference or --controller; each alone is enough.")
    stepped = flags.step is not None
    if stepped and (flags.reference or flags.controller):
        raise OptionError("--step is for a test in open loop. Under feedback, log the input.")
    if not stepped and (response := frequency.read(flags)) is not None:
        if flags.between or flags.exclude or flags.step_time is not None:
            raise OptionError("--between, --exclude and --step-time are for time records only.")
        return response, options
    reading = {name: getattr(flags, name) for name in _READING}
    whole = _experiments(flags, reading)
    experiments = [_selected(e, flags) for e in whole]
    if (flags.between or flags.exclude) and not flags.quiet:
        say("note", _stretches(whole[0], flags))
    if stepped and flags.initial_state == "auto" and not any(np.ptp(e.u) for e in whole):
        options["initial_state"] = "zero"  # the size is known, so nothing is left to assume
    if flags.reference:
        driven = _references(flags, reading, whole)
        options["reference"] = [_selected(e, flags).u for e in driven]
    if flags.controller:
        options["controller"] = _controller(flags.controller, experiments[0].dt)
    return experiments, options


def matrix(text: str) -> Array | None:
    """The numbers of ``1,3;7,3``, ``[1 3; 7 3]`` or ``[[1, 3], [7, 3]]`` in rows, if it is such."""
    with contextlib.suppress(ValueError, TypeError):
        if re.match(r"\s*\[\s*\[", text):
            rows = json.loads(text)
        else:
            lines = text.strip().removeprefix("[").removesuffix("]").split(";")
            rows = [re.split(r"\s*,\s*|\s+", line.strip()) for line in lines]
        values = np.array(rows, float)
        if values.ndim == 2 and values.size and np.isfinite(values).all():
            return values
    return None


def _experiments(flags: argparse.Namespace, reading: dict[str, Any]) -> list[TimeData]:
    experiments = []
    for file in flags.files:
        own, notes, remarks = read_experiments(file, **reading)
        experiments += own
        warn(notes)
        for remark in () if flags.quiet else remarks:
            say("note", remark)
    return experiments


def _selected(experiment: TimeData, flags: argparse.Namespace) -> TimeData:
    """The experiment under --exclude and --between, whose times both count from its start."""
    cuts = [("--exclude", TimeData.exclude, times) for times in flags.exclude or ()]
    cuts += [("--between", TimeData.between, flags.between)] if flags.between else []
    for flag, cut, (start, stop) in cuts:
        try:
            experiment = cut(experiment, start, stop)
        except OptionError as error:
            raise OptionError(f"{flag} {start:g} {stop:g}: {error}") from None
    return experiment


def _stretches(experiment: TimeData, flags: argparse.Namespace) -> str:
    """The samples that the times stand for, since the file's own axis may begin elsewhere."""
    counted = TimeData(np.arange(len(experiment)), np.zeros(len(experiment)), experiment.dt)
    cuts = [("--between", "keeps", flags.between)] if flags.between else []
    cuts += [("--exclude", "leaves out", times) for times in flags.exclude or ()]
    said = []
    for flag, verb, (start, stop) in cuts:
        first, last = counted.between(start, stop).u[[0, -1], 0]
        said.append(f"{flag} {start:g} {stop:g} {verb} samples {first:.0f} to {last:.0f}")
    return (
        f"{'; '.join(said)}, of {len(experiment)} at dt={experiment.dt:g}. These times count from "
        "the first sample: if the file's time axis begins elsewhere, subtract its first value."
    )


def _references(
    flags: argparse.Namespace, reading: dict[str, Any], experiments: list[TimeData]
) -> list[TimeData]:
    """Each experiment with its reference read as the inputs, so that gaps are mended alike."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)  # the first reading gave them
        try:
            driven = _experiments(flags, reading | {"inputs": flags.reference})
        except DataError as error:
            raise DataError(f"With --reference read as an input: {error}") from None
    if list(map(len, driven)) != list(map(len, experiments)):
        raise DataError(
            "--reference is not sampled at the instants of the inputs. Give it a value in each of "
            "their rows."
        )
    first, names = experiments[0], set(driven[0].input_names)
    if not flags.outputs and (both := names & set(first.output_names)):
        raise OptionError(f"{min(both)!r} is taken for an output too. Name those with --outputs.")
    if not flags.inputs and (both := names & set(first.input_names)):
        raise OptionError(f"{min(both)!r} is taken for an input too. Name those with --inputs.")
    return driven


def _controller(text: str, dt: float) -> Any:
    """A gain, or the system in a file. A saved PID runs at the rate of the record."""
    if not Path(text).exists() and (gain := matrix(text)) is not None:
        return gain
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)  # read_system gives those that matter
        saved = load_mat(text)
    return saved.to_tf(dt=dt) if isinstance(saved, PID) else read_system(text, dead_times=True)
