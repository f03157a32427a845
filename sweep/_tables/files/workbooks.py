"""The cells of a workbook, with the errors that python-calamine gives as blanks."""

import io
import itertools
import posixpath
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from sweep._tables.notes import warn

# A cell of the type "error", or a formula that was saved without its value.
MAY_HIDE_ERRORS = re.compile(rb"""t=["']e["']|</(\w+:)?f>\s*(<(\w+:)?v\s*/>|<(\w+:)?v></|</(\w+:)?c>)""")
UNCALCULATED = "#UNCALCULATED!"
ODS = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"

Error = tuple[str, int, int, str]
"""The sheet, row, column and text of an error."""


def read_sheets(path: Path, sheet: str | None) -> dict[str, list[list[Any]]]:
    """The rows of the named sheet, or else of each."""
    try:
        from python_calamine import CalamineWorkbook
    except ImportError:
        mend = "install basket-sweep[excel], or save the sheet as CSV UTF-8"
        raise ValueError(f"{path} is a workbook: {mend}") from None
    try:
        with path.open("rb") as file:
            workbook = CalamineWorkbook.from_filelike(file)
        names = [name for name in workbook.sheet_names if sheet is None or name.lower() == sheet.lower()]
        sheets = {name: workbook.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in names}
        for name, row, column, text in _errors(path, names):
            rows = sheets[name]
            rows += [[] for _ in range(row + 1 - len(rows))]
            rows[row] += [""] * (column + 1 - len(rows[row]))
            rows[row][column] = text
    except Exception as error:
        mend = "save it again as .xlsx, without a password"
        raise ValueError(f"{path} is a workbook that cannot be read ({error}): {mend}") from None
    if not sheets:
        names, example = workbook.sheet_names, f'"{path.name}#{workbook.sheet_names[0]}"'
        raise ValueError(f"{path} has the sheets {', '.join(map(repr, names))}: name one, as in {example}")
    return sheets


def _errors(path: Path, names: list[str]) -> Iterator[Error]:
    if not zipfile.is_zipfile(path):
        yield from _xls_errors(path, names)
        return
    with zipfile.ZipFile(path) as archive:
        if "xl/workbook.xml" in archive.namelist():
            yield from _xlsx_errors(archive, names)
        elif "content.xml" in archive.namelist():
            yield from _ods_errors(archive.read("content.xml"), names)
        else:
            warn(f"{path}: an error in a cell reads as a blank in this format; save it as .xlsx to be sure")


def _xls_errors(path: Path, names: list[str]) -> Iterator[Error]:
    try:
        import xlrd
    except ImportError:
        warn(f"{path}: an error in a cell reads as a blank without xlrd; install basket-sweep[excel] again")
        return
    workbook = xlrd.open_workbook(path, logfile=io.StringIO(), on_demand=True)
    for name in names:
        sheet = workbook.sheet_by_name(name)
        for row in range(sheet.nrows):
            for column, kind in enumerate(sheet.row_types(row)):
                if kind == xlrd.XL_CELL_ERROR:
                    yield name, row, column, xlrd.error_text_from_code[sheet.cell_value(row, column)]


def _ods_errors(content: bytes, names: list[str]) -> Iterator[Error]:
    if b'value-type="error"' not in content:
        return
    for sheet in ElementTree.fromstring(content).iter(f"{ODS}table"):
        line, name = 0, sheet.get(f"{ODS}name", "")
        for row in sheet.iter(f"{ODS}table-row") if name in names else ():
            lines, column = range(line, line := line + int(row.get(f"{ODS}number-rows-repeated", 1))), 0
            for cell in row:
                columns = range(column, column := column + int(cell.get(f"{ODS}number-columns-repeated", 1)))
                if any(key.endswith("value-type") and value == "error" for key, value in cell.items()):
                    text = "".join(cell.itertext()).strip() or "#VALUE!"
                    yield from ((name, *place, text) for place in itertools.product(lines, columns))


def _xlsx_errors(archive: zipfile.ZipFile, names: list[str]) -> Iterator[Error]:
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    parts = {link.get("Id"): posixpath.join("/xl", link.get("Target", ""))[1:] for link in links}
    for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet"):
        name, link = sheet.get("name", ""), next(value for key, value in sheet.items() if key.endswith("}id"))
        if name in names and MAY_HIDE_ERRORS.search(content := archive.read(parts[link])):
            yield from ((name, *error) for error in _sheet_errors(content))


def _sheet_errors(content: bytes) -> Iterator[tuple[int, int, str]]:
    line = 0
    for row in ElementTree.fromstring(content).iterfind(".//{*}row"):
        line, column = int(row.get("r", line + 1)), 0
        for cell in row.iterfind("{*}c"):
            letters = cell.get("r", "").rstrip("0123456789")
            column = sum((ord(c) - 64) * 26**at for at, c in enumerate(reversed(letters))) or column + 1
            value = cell.findtext("{*}v")
            if cell.get("t") == "e":
                yield line - 1, column - 1, value or "#VALUE!"
            elif not value and cell.find("{*}f") is not None and cell.get("t", "n") == "n":
                yield line - 1, column - 1, UNCALCULATED
