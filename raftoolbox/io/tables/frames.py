"""Tables that arrive as typed cells: pandas DataFrames, and the sheets of workbooks."""

from __future__ import annotations

import datetime
import numbers
import re
import zipfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...errors import DataError
from ..files import MAX_CELLS, MAX_COLUMNS, MAX_TABLE_BYTES, check_size
from .cells import decimal_mark, parse_column, seconds_of
from .layout import SEARCHED_ROWS, assemble, find_body, header_rows
from .table import Column, Table


def _cell(value: Any) -> float | str:
    """A typed cell as a float, or as the text that a CSV file would have for it."""
    if type(value) is float:
        return value
    if isinstance(value, str):
        return value.strip() or np.nan
    if value is None or value is pd.NA or value is pd.NaT:
        return np.nan
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    return float(value) if isinstance(value, numbers.Real | np.bool_) else str(value)


def frame_table(frame: pd.DataFrame, source: str, decimal: str | None = None) -> Table:
    """The columns of a DataFrame, and its index unless that only counts the rows."""
    named = list(frame.columns) != list(range(frame.shape[1]))
    columns = []
    for k, key in enumerate(frame.columns):
        parts = [str(part).strip() for part in (key if isinstance(key, tuple) else [key])]
        name = " ".join(parts).strip() if named else ""
        column = _series_column(frame.iloc[:, k], decimal)
        columns.append(replace(column, name=name or f"c{k + 1}", aliases=(*parts, f"c{k + 1}")))
    time = None
    for level in reversed(range(frame.index.nlevels)):
        index = frame.index.get_level_values(level)
        index = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index
        column = _series_column(index.to_series(), decimal)
        is_time = column.kind in ("stamp", "clock")
        if index.name is not None or is_time or index.dtype.kind == "f":
            name = "time" if index.name is None else str(index.name)
            columns.insert(0, replace(column, name=name, aliases=("index",)))
            time = columns[0] if is_time and frame.index.nlevels == 1 else None
    return Table(source, tuple(columns), named=named, time=time, form="table")


def _series_column(series: pd.Series, decimal: str | None) -> Column:
    kind = series.dtype.kind
    if kind in "mM":
        return Column("", seconds_of(series), "stamp" if kind == "M" else "clock", unit="s")
    if kind in "iufb":
        return parse_column(series.to_numpy(dtype=float, na_value=np.nan), decimal)
    return parse_column(np.array([_cell(value) for value in series], dtype=object), decimal)


def workbook_tables(path: Path, decimal: str | None) -> dict[str, Table | DataError]:
    """The table on each sheet, or why it has none. A formula gives the value stored with it."""
    from python_calamine import CalamineWorkbook

    check_size(path, path.stat().st_size, MAX_TABLE_BYTES)
    try:
        if zipfile.is_zipfile(path):
            _check_archive(path)
        with path.open("rb") as stream, CalamineWorkbook.from_filelike(stream) as book:
            loaded = map(book.get_sheet_by_name, book.sheet_names)
            sheets = [(sheet.name, sheet.to_python(), sheet.start or (0, 0)) for sheet in loaded]
    except (DataError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as cause:  # a panic in the reader's Rust code is no Exception
        raise DataError(
            f"{path} is cut short, corrupt, locked by a password or not a workbook ({cause}). "
            "Save it again as .xlsx or CSV; unpack a zip archive first."
        ) from None
    tables: dict[str, Table | DataError] = {}
    for name, cells, (top, _) in sheets:
        try:
            tables[name] = _sheet_table(cells, top + 1, f"{path}, sheet {name!r}", decimal)
        except DataError as error:
            tables[name] = error
    return tables


def _check_archive(path: Path) -> None:
    """Refuse a workbook that would not fit in memory, without unpacking it."""
    with zipfile.ZipFile(path) as archive:
        members = archive.infolist()
        check_size(f"Unpacked, {path}", sum(m.file_size for m in members), MAX_TABLE_BYTES)
        for member in members:
            with archive.open(member) as stream:
                extent = re.search(rb'<dimension ref="\w+:([A-Z]+)(\d+)"', stream.read(4096))
            if extent:
                width = sum((letter - 64) * 26**k for k, letter in enumerate(extent[1][::-1]))
                check_size(f"A sheet of {path}", width * int(extent[2]), MAX_CELLS, "cells")


def _sheet_table(cells: list[list[Any]], first_row: int, source: str, decimal: str | None) -> Table:
    rows = [[_cell(value) for value in row] for row in cells]
    check_size(source, max(map(len, rows), default=0), MAX_COLUMNS, "columns")
    body = find_body(rows[:SEARCHED_ROWS], source)
    data = rows[body.start :]
    first = first_row + body.start
    grid = pd.DataFrame(data, index=range(first, first + len(data))).dropna(how="all")
    decimal = decimal or decimal_mark(cell for row in data[:SEARCHED_ROWS] for cell in row)
    header = header_rows(rows[: body.start], body.columns)
    blank = Table(source, (), form=f"sheet, data from row {first}")
    return assemble(grid, header, body.columns, decimal, blank)
