"""Tables whose cells have types: workbooks, Parquet files and DataFrames.

Their cells are turned into text that has one reading, so that every reader takes every format.
"""

import datetime
import decimal
import hashlib
import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from sweep._tables.files.text import WORKBOOKS
from sweep._tables.files.workbooks import read_sheets

Table: TypeAlias = Any
"""A DataFrame, or the path of a file. ``book.xlsx#Trades`` is one sheet of a workbook."""
Records: TypeAlias = Iterable[tuple[int, list[str]]]
"""Each row's number and its cells."""


def is_frame(source: Table) -> bool:
    return hasattr(source, "columns") and hasattr(source, "iloc")


def is_series(value: Any) -> bool:
    return hasattr(value, "iloc") and not is_frame(value)


def name_of(source: Table) -> str:
    return "the DataFrame" if is_frame(source) else os.fspath(source)


def file_and_sheet(path: str | os.PathLike[str]) -> tuple[Path, str | None]:
    file, mark, sheet = os.fspath(path).rpartition("#")
    return (Path(file), sheet) if mark and not Path(path).is_file() else (Path(path), None)


def checksum(source: Table) -> str:
    """The SHA-256 of the file, or of the text of a DataFrame's cells."""
    if not is_frame(source):
        return hashlib.sha256(file_and_sheet(source)[0].read_bytes()).hexdigest()
    digest = hashlib.sha256()
    for _, cells in _frame(source):
        digest.update(repr(cells).encode())
    return digest.hexdigest()


def typed_records(source: Table) -> dict[str, Records] | None:
    """The rows of each sheet that may be meant, by its name; None if the table is a text file.

    The format is told by content, not by the file's name.
    """
    if is_frame(source):
        return {name_of(source): _frame(source)}
    path, sheet = file_and_sheet(source)
    try:
        with path.open("rb") as file:
            start = file.read(4)
    except OSError as error:
        raise ValueError(f"{path} cannot be read: {error.strerror}") from None
    if start in WORKBOOKS:
        sheets = read_sheets(path, sheet)
        return {name: _numbered(rows) for name, rows in sheets.items()}
    if sheet is not None:
        raise ValueError(f"{path} is not a workbook, so it has no sheet {sheet!r}")
    return {name_of(source): _parquet(path)} if start == b"PAR1" else None


def _numbered(rows: list[list[Any]]) -> Records:
    return ((line, list(map(_text, row))) for line, row in enumerate(rows, 1))


def _parquet(path: Path) -> Records:
    import pandas as pd

    try:
        return _frame(pd.read_parquet(path))
    except ImportError:
        raise ValueError(f"{path} is a Parquet file: install basket-sweep[export] to read it") from None
    except Exception as error:
        raise ValueError(f"{path} is a Parquet file that cannot be read: {error}") from None


def _frame(frame: Any) -> Records:
    """The header as line 0. The index is a column, unless it only numbers the rows."""
    index = frame.index
    columns = [(name, frame.iloc[:, at]) for at, name in enumerate(frame.columns)]
    if any(index.names) or index.dtype.kind not in "iu" or index.equals(frame.columns):
        levels = [(name, index.get_level_values(at)) for at, name in enumerate(index.names)]
        columns = [(name, level) for name, level in levels if name not in list(frame.columns)] + columns
    if frame.columns.nlevels > 1:  # a row for each level, as pandas writes them to a file
        for level in range(frame.columns.nlevels):
            titles = [name[level] if isinstance(name, tuple) else "" for name, _ in columns]
            yield level + 1 - frame.columns.nlevels, list(map(_text, titles))
    else:
        yield 0, [_text(name) for name, _ in columns]
    # Through NumPy, single precision keeps its own shortest digits.
    cells = [column.to_numpy() if column.dtype == np.float32 else column for _, column in columns]
    for line, row in enumerate(zip(*cells, strict=True), 1):
        yield line, list(map(_text, row))


def _text(value: Any) -> str:
    """
    >>> [_text(value) for value in (1001.0, 1.234, float("nan"), datetime.date(2027, 3, 15), [0.5, 1])]
    ['1001', '1.2340', '', '2027-03-15', '0.5; 1']
    """
    if isinstance(value, str):
        return value
    if isinstance(value, list | tuple | np.ndarray):
        return "; ".join(map(_text, value))
    text = str(value)
    if text in ("nan", "None", "NaT", "<NA>"):
        return ""
    if isinstance(value, float | np.floating | decimal.Decimal):
        # A fourth decimal says that the point does not separate thousands.
        return text + "0" if re.search(r"\.\d{3}$", text) else text.removesuffix(".0")
    return text[:10] if isinstance(value, datetime.date | np.datetime64) else text
