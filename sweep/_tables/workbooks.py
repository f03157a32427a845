"""The cells of a workbook, with the errors that python-calamine gives as blanks."""

import posixpath
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

# A cell of the type "error", or a formula that was saved without its value.
MAY_HIDE_ERRORS = re.compile(rb"""t=["']e["']|</(\w+:)?f>\s*(<(\w+:)?v\s*/>|<(\w+:)?v></|</(\w+:)?c>)""")
UNCALCULATED = "#UNCALCULATED!"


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


def _errors(path: Path, names: list[str]) -> Iterator[tuple[str, int, int, str]]:
    """The sheet, row, column and text of each error."""
    if not zipfile.is_zipfile(path):
        return
    with zipfile.ZipFile(path) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            return
        links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
        parts = {link.get("Id"): posixpath.join("/xl", link.get("Target", ""))[1:] for link in links}
        for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet"):
            link = next(value for key, value in sheet.items() if key.endswith("}id"))
            name = sheet.get("name", "")
            if name in names and MAY_HIDE_ERRORS.search(content := archive.read(parts[link])):
                yield from ((name, *error) for error in _xlsx_errors(content))


def _xlsx_errors(content: bytes) -> Iterator[tuple[int, int, str]]:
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
