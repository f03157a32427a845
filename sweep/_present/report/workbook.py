"""A report's tables as an Excel workbook."""

import importlib.util
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from store import StoreError
from sweep._present.report import markup
from sweep._present.tables import formats
from sweep._present.tables.table import Table, printable

NUMBER = re.compile(r"[+-]?\d[\d,]*(\.\d+)?(e[+-]\d+)?")
LONGEST = 32_767  # characters in a cell
WIDEST = 60  # characters that a column is made wide for

Row = tuple[Sequence[Any], bool]
"""Some cells, and whether they are headings."""


def require_openpyxl() -> None:
    if importlib.util.find_spec("openpyxl") is None:
        raise StoreError(".xlsx needs openpyxl: install basket-sweep with its extra `excel`, or write .html")


def write_workbook(path: Path, sheets: Mapping[str, Sequence[markup.Part | pd.DataFrame]]) -> None:
    """A sheet for each section that has more than pictures. No text becomes a formula, a number or a date."""
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    workbook, bold = Workbook(write_only=True), Font(bold=True)
    for name, parts in sheets.items():
        if not (rows := list(_rows(parts))):
            continue
        sheet = workbook.create_sheet(name)
        for at, width in enumerate(_widths(rows), start=1):
            sheet.column_dimensions[get_column_letter(at)].width = width
        for values, is_heading in rows:
            cells = []
            for value in values:
                cell = WriteOnlyCell(sheet, printable(value)[:LONGEST] if isinstance(value, str) else value)
                if isinstance(value, str):
                    cell.data_type, cell.number_format, cell.quotePrefix = "s", "@", True
                elif isinstance(value, float) and abs(value) >= 1000:
                    cell.number_format = "#,##0"
                if is_heading:
                    cell.font = bold
                cells.append(cell)
            sheet.append(cells)
    workbook.save(path)


def _rows(parts: Iterable[markup.Part | pd.DataFrame]) -> Iterator[Row]:
    for part in parts:
        if isinstance(part, pd.DataFrame):
            yield list(part.columns), True
            yield from (([_plain(value) for value in row], False) for row in part.astype(object).to_numpy())
        elif isinstance(part, Table):
            yield from _table(part)
        elif isinstance(part, dict):
            yield from (([name, value], False) for name, value in part.items() if value)
        elif part and not isinstance(part, markup.Html):
            yield [str(part)], isinstance(part, markup.Subheading | markup.Verdict)


def _table(table: Table) -> Iterator[Row]:
    words = [table.is_words(heading) for heading in table.columns]
    headings, *body = table.rows()
    yield [], False
    if table.title:
        yield [table.title], True
    yield headings, True
    for row in body:
        yield [cell if is_text else _number(cell) for cell, is_text in zip(row, words, strict=True)], False
    if table.legend:
        yield [table.legend], False
    yield [], False


def _number(text: str) -> float | str | None:
    if text in (formats.MISSING, ""):
        return None
    return float(text.replace(",", "")) if NUMBER.fullmatch(text) else text


def _plain(value: Any) -> Any:
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _widths(rows: Sequence[Row]) -> list[int]:
    """A sentence that stands alone runs on over the empty cells beside it."""
    widths: dict[int, int] = {}
    for values in (values for values, _ in rows[:1000] if len(values) > 1):
        for at, value in enumerate(values):
            widths[at] = max(widths.get(at, 12), min(len(value) + 2, WIDEST) if isinstance(value, str) else 0)
    return list(widths.values())
