"""Splitting a table into rows of text cells, whatever its format and separator."""

import csv
import functools
import io
import itertools
import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from sweep._tables.files.text import read_text
from sweep._tables.files.typed import Records, Table, name_of, typed_records
from sweep._tables.notes import warn
from sweep._tables.values.numbers import readings

SEPARATORS = "\t;,|"
PROBE = 40  # rows, and cells of each, that decide the separator
HEAD = 400  # lines among which those rows are looked for
MOST_ROWS = 1_000_000
COMMENT = re.compile(r"#(\s|$)")
INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060"))


@dataclass(frozen=True, slots=True)
class Row:
    """A row that is not blank, without its trailing empty cells."""

    path: str
    line: int
    cells: list[str]
    after_blank: bool

    @property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    def error(self, message: str) -> ValueError:
        return ValueError(f"{self.path}, line {self.line}: {message}")


def read_rows(source: Table, fits: Callable[[list[Row]], bool]) -> tuple[list[Row], str | None]:
    """The rows, less the empty columns, and the separator if the source is a text file.

    Of a workbook's sheets, the only one that `fits` is read.
    """
    name, separator = name_of(source), None
    if (sheets := typed_records(source)) is not None:
        rows = _sheet_rows(sheets, name, fits)
    else:
        rows, separator = _text_rows(read_text(source), name)
    if not rows:
        raise ValueError(f"{name} is empty")
    for at in reversed(range(_width(rows))):
        if not any(row.cell(at) for row in rows):
            for row in rows:
                del row.cells[at : at + 1]
    end = len(rows) - _footnotes(rows)
    for row in rows[end:]:
        warn(f"{name}, line {row.line}: ignoring the remark {row.filled[0]!r}")
    return rows[:end], separator


def _sheet_rows(sheets: dict[str, Records], path: str, fits: Callable[[list[Row]], bool]) -> list[Row]:
    if len(sheets) == 1:
        return _rows(next(iter(sheets.values())), path)
    filled = {name: rows for name, records in sheets.items() if (rows := _rows(records, f"{path}#{name}"))}
    fitting = [name for name, rows in filled.items() if fits(rows)] or list(filled)
    if len(fitting) > 1:
        example = f'"{Path(path).name}#{fitting[0]}"'
        raise ValueError(f"{path} has the sheets {', '.join(map(repr, fitting))}: name one, as in {example}")
    return filled[fitting[0]] if fitting else []


def _text_rows(text: str, path: str) -> tuple[list[Row], str]:
    """Split by the separator that frees most numbers."""
    separators = SEPARATORS
    if declared := re.match(r'"?sep=(.)"?[\t;, ]*(?=\n)', text, re.IGNORECASE):
        text, separators = text[declared.end() :], declared[1]
    head = "\n".join(text.split("\n", HEAD)[:HEAD])
    splits = {mark: _rows(_records(head, mark, path), path) for mark in separators}
    separator = max(splits, key=lambda mark: (_numbers(splits[mark]), _width(splits[mark])))
    header_alone = len(splits[separator]) == 1 < _width(splits[separator])
    settled = declared or header_alone or _numbers(splits[separator])
    if not settled and _numbers(_rows(_records(head, " ", path), path)):
        separator = " "
    rows = _rows(_records(text, separator, path), path)
    for above, row in itertools.pairwise(rows) if '"' in text else ():
        for lines in (cell.split("\n")[1:] for cell in row.cells if "\n" in cell):
            if any(line.count(separator) >= max(len(above.cells) - 1, 2) for line in lines):
                raise above.error("a quote that opens below this line swallows whole rows: close it")
    return rows, separator


def _records(text: str, separator: str, path: str) -> Records:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        for record in reader:
            yield reader.line_num, record
    except csv.Error as error:
        raise ValueError(f"{path}, line {reader.line_num}: {error}: look for an unclosed quote") from None


def _rows(records: Records, path: str) -> list[Row]:
    rows, blank = [], False
    clean = functools.cache(_clean)  # equal cells also come to share their memory
    for line, record in records:
        cells = list(map(clean, record))
        while cells and not cells[-1]:
            cells.pop()
        if cells and not COMMENT.match(cells[0]) or cells[:1] == ["#"] and len(cells) > 1:
            rows.append(Row(path, line, cells, blank))
        blank = not cells
        if len(rows) > MOST_ROWS:
            raise ValueError(f"{path} has more rows than the limit of {MOST_ROWS:,}: split it")
    return rows


def _clean(cell: str) -> str:
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell.translate(INVISIBLE)).replace("\xa0", " ")
    cell = cell.strip()
    return cell[2:-1] if re.fullmatch(r'="[^"]*"', cell) else cell  # how Excel is told to keep text


def _numbers(rows: list[Row]) -> int:
    split = [row for row in rows if len(row.cells) > 1][:PROBE]
    return sum(bool(readings(cell)) for row in split for cell in row.filled[:PROBE])


def _width(rows: list[Row]) -> int:
    return max((len(row.cells) for row in rows), default=0)


def _footnotes(rows: list[Row]) -> int:
    """How many rows at the end are remarks: single cells of several words, set off by a blank row."""
    count = 0
    for back, row in enumerate(reversed(rows[1:]), 1):
        if len(row.filled) > 1 or " " not in row.filled[0] or readings(row.filled[0]):
            break
        if row.after_blank:
            count = back
    return count
