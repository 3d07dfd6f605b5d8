"""LabVIEW measurement files (``.lvm``)."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace

import numpy as np

from ...errors import DataError
from .cells import parse_column
from .table import Table
from .text import parse_lines, split

SIGNATURE = "LabVIEW Measurement"

_SPECIAL = re.compile(r"(?ms)^\*\*\*Start_Special\*\*\*.*?^\*\*\*End_Special\*\*\*[^\n]*")


@dataclass(frozen=True)
class _Segment:
    """The lines under one segment header."""

    first_line: int
    names: list[str]
    fields: dict[str, list[str]]
    data: str

    def number(self, key: str) -> float:
        """The first channel's entry for `key`, in seconds if it is a time of day."""
        cells = np.array(self.fields.get(key, [""])[:1], dtype=object)
        return float(parse_column(cells, "," if "," in cells[0] else ".").values[0])


def labview_tables(text: str, source: str, decimal: str | None) -> list[Table]:
    """One table for each run of segments that follow on in time."""
    separator = "," if re.search(r"(?m)^Separator,", text[:2000]) else "\t"
    if stated := re.search(r"(?m)^Decimal_Separator.([.,])", text[:2000]):
        decimal = decimal or stated[1]
    text = _SPECIAL.sub(lambda block: "\n" * block[0].count("\n"), text)
    runs: list[list[_Segment]] = []
    for segment in _segments(text, separator):
        if runs and _follows(runs[-1][-1], segment):
            runs[-1].append(segment)
        else:
            runs.append([segment])
    if not runs:
        raise DataError(f"{source} is a LabVIEW file that ends before its data. Export it again.")
    return [_table(run, separator, decimal, source) for run in runs]


def _segments(text: str, separator: str) -> list[_Segment]:
    segments = []
    line = 1
    fields: dict[str, list[str]] = {}
    for part in re.split(r"(?m)^(?=Channels[\t,]\d)", text):
        if names := re.search(r"(?m)^X_Value[^\n]*\n", part):
            rows = (split(row, separator) for row in part[: names.start()].split("\n"))
            fields = fields | {row[0]: list(filter(None, row[1:])) for row in rows if any(row[1:])}
            first = line + part.count("\n", 0, names.end())
            # Notes that open the next segment's header are no part of this segment's data.
            data = re.sub(r"(?m)^(?!NaN|Inf)[A-Za-z*][^\n]*", "", part[names.end() :])
            data = data.rstrip(" \t\n,")
            if data:
                segments.append(_Segment(first, split(names[0], separator), fields, data))
        line += part.count("\n")
    return segments


def _follows(previous: _Segment, segment: _Segment) -> bool:
    step = previous.number("Delta_X")
    length = step * (previous.data.count("\n") + 1)
    moved = [segment.number(key) - previous.number(key) for key in ("X0", "Time")]
    return (
        segment.names == previous.names
        and segment.number("Delta_X") == step
        and any(abs(shift - length) <= max(step / 2, 2e-3 * length) for shift in moved)
    )


def _table(run: list[_Segment], separator: str, decimal: str | None, source: str) -> Table:
    first = run[0]
    steps = set(first.fields.get("Delta_X", []))
    if len(steps) > 1:
        raise DataError(
            f"{source} has channels of different sample times (Delta_X is "
            f"{' and '.join(sorted(steps))}). Export channels of one rate."
        )
    parts, line = [], first.first_line
    for segment in run:
        parts += ["\n" * (segment.first_line - line), segment.data]
        line = segment.first_line + segment.data.count("\n")
    signals = [k for k, name in enumerate(first.names) if name not in ("X_Value", "Comment", "")]
    if not signals:
        raise DataError(f"{source} is a LabVIEW file with no channels. Export it again.")
    notes = [
        f"{source}: its X axis is {axis}, not time."
        for axis in set(first.fields.get("X_Dimension", [])) - {"Time"}
    ]
    blank = Table(source, (), line_word="line", form="LabVIEW measurement", notes=tuple(notes))
    data, width = "".join(parts), len(first.names) + 1
    table = parse_lines(
        data, first.first_line, separator, decimal, [first.names], signals, width, blank
    )
    units = first.fields.get("Y_Unit_Label", [])
    unit_of = dict(zip(signals, units, strict=True)) if len(units) == len(signals) else {}
    columns = tuple(replace(c, unit=unit_of.get(k, "")) for k, c in enumerate(table.columns))
    step = first.number("Delta_X")
    has_times = columns[0].kind != "empty"
    return replace(table, columns=columns, dt=step if step > 0 and not has_times else None)
