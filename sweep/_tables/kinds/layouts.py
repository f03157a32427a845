"""Other ways to lay out correlations: one row per pair, or a matrix with notes or with its labels moved."""

import functools
import itertools
import re
from dataclasses import replace

from sweep._tables.columns import TOP, Columns
from sweep._tables.files.rows import Row
from sweep._tables.matching import Matcher
from sweep._tables.schema import Column, Schema
from sweep._tables.source import Source, leave_out
from sweep._tables.values.cells import NUMBER, TEXT, is_missing
from sweep._tables.values.headings import folded
from sweep._tables.values.numbers import readings

PAIRS = Schema(
    "table of correlations by pair",
    "pairs",
    (
        Column("asset_1", TEXT, "One asset. Without such headings, the cells tell the columns.", ("name 1",)),
        Column("asset_2", TEXT, "The other.", ("name 2",)),
        Column("correlation", NUMBER, "From -1 to 1.", ("corr", "rho")),
    ),
)


@functools.lru_cache(maxsize=4096)
def value_of(cell: str) -> float | None:
    """No correlation has thousands, so either mark is a decimal mark."""
    return next(iter(readings(cell, grouping=False).values()), None)


def pair_table(
    rows: list[Row], separator: str | None, source: Source, names: list[str] | None
) -> Columns | None:
    """The table, if it has one row per pair. Where no headings tell its columns, their cells do."""
    matcher = Matcher(PAIRS, source)
    header = max(rows[:TOP], key=lambda row: len(matcher.match(row)))
    if len(matcher.match(header)) == len(PAIRS.columns):
        return Columns.under(header, rows, separator, matcher)
    if (found := _pair_columns(rows, names, matcher.match(header).get("correlation"))) is None:
        return None
    start, *places = found
    header = rows[start - 1] if start else replace(rows[0], cells=[""] * len(rows[0].cells), line=0)
    table = Columns.under(header, rows, separator, matcher)
    table.at = dict(zip(PAIRS.by_name, places, strict=True))
    return table


def _pair_columns(
    rows: list[Row], names: list[str] | None, headed: int | None
) -> tuple[int, int, int, int] | None:
    """The first row of pairs, and the places of the names and of the correlation, which may be `headed`."""
    known = set(map(folded, names or ()))
    start = next((at for at, row in enumerate(rows) if len(row.filled) > 2 and _has_value(row, known)), None)
    if start is None:
        return None
    body = rows[start:]
    columns = [[folded(row.cell(at)) for row in body] for at in range(len(body[0].cells))]
    labels = [
        at
        for at, column in enumerate(columns)
        if _is_label(column[0], known) and 2 * sum(_is_label(cell, known) for cell in column) > len(body)
    ]

    def evidence(pair: tuple[int, int]) -> int:
        first, second = (set(columns[at]) for at in pair)
        alike = columns[pair[0]] == columns[pair[1]]
        return 0 if alike else len(first & second) + min(len(first & known), len(second & known))

    pair = max(itertools.combinations(labels, 2), key=evidence, default=None)
    values = [at for at, cell in enumerate(body[0].cells) if at not in labels and value_of(cell) is not None]
    header = rows[start - 1] if start else body[0]
    if len(values) > 1:
        values = [at for at in values if re.search("corr|rho", header.cell(at).lower())] or values
        values = [headed] if headed in values else values
    if pair is None or not (evidence(pair) or len(body) == len(values) == 1):
        return None
    if len(values) != 1:
        raise header.error("with one row per pair, one column must be headed 'correlation'")
    named = known.union(*(columns[at] for at in pair)) - {""}
    while start and all(folded(rows[start - 1].cell(at)) in named for at in pair):
        start -= 1  # a pair with a bad value, which is no heading
    return start, *pair, values[0]


def plain_matrix(rows: list[Row], start: int, names: list[str] | None, source: Source) -> list[Row]:
    """The rows without columns of notes, and with the labels first. The numbers begin at `start`."""
    body, width = rows[start:], max(len(row.cells) for row in rows[start:])
    known = {folded(cell) for cell in [*(names or ()), *(c for row in rows[:start] for c in row.filled)]}
    heads = [row for row in rows[:start] if len(row.filled) > 1]

    def labels_in(at: int) -> int:
        return len({folded(row.cell(at)) for row in body} & known)

    def is_text(at: int) -> bool:
        cells = (row.cell(at) for row in body)
        if any(re.fullmatch(r"(note|comment|remark)s?|source", folded(row.cell(at))) for row in heads):
            return True
        return not any(value_of(cell) is not None for cell in cells) and not all(
            is_missing(row.cell(at)) for row in body
        )

    texts = [at for at in range(width) if is_text(at)]
    label = max([0, *texts], key=labels_in)
    if labels_in(label) < len(body) and labels_in(0):
        label = 0
    notes = [at for at in texts if at != label and (at or label)]
    if not notes and not label:
        return rows
    top = next((row for row in rows if len(row.filled) > 1), body[0])
    titles = [top.cell(at) or f"column {at + 1}" for at in notes]
    leave_out(source, top, [title for title in titles if folded(title) not in map(folded, source.ignore)])
    order = [label, *(at for at in range(max(len(row.cells) for row in rows)) if at not in (label, *notes))]
    moved = []
    for row in rows:
        cells = [row.cell(at) for at in order]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            moved.append(replace(row, cells=cells))
    return moved


def _is_label(cell: str, known: set[str]) -> bool:
    return cell in known or (bool(cell) and value_of(cell) is None and cell not in ("-", "\u2013", "\u2014"))


def _has_value(row: Row, known: set[str]) -> bool:
    return any(value_of(cell) is not None and folded(cell) not in known for cell in row.filled)
