"""Correlations: a matrix, whole or as one triangle and with or without labels, or one row per pair."""

import math
from collections import Counter
from collections.abc import Collection

from sweep._tables.columns import Columns
from sweep._tables.files.rows import Row, read_rows
from sweep._tables.files.typed import Table, is_frame, name_of
from sweep._tables.kinds.layouts import PAIRS, pair_table, plain_matrix, value_of
from sweep._tables.notes import warn
from sweep._tables.source import Source, account
from sweep._tables.values.headings import Measure, folded
from sweep._tables.values.numbers import scaled

ROUNDING = 1e-12  # what a spreadsheet's own arithmetic leaves
DASHES = ("", "-", "\u2013", "\u2014")

Entries = dict[tuple[int, int], tuple[float, Row, str]]
"""By row and column of the matrix: the value, and where and how it was written."""


def read_correlation(
    given: Source | Table, names: list[str] | None = None, optional: Collection[str] = ()
) -> list[list[float]]:
    """The symmetric matrix, in the order of `names` if it has labels. Definiteness is not checked.

    A labelled matrix may cover more assets than `names`. What it lacks of the `optional` ones is NaN.
    """
    source = Source.of(given)
    table, path, pairs = source.table, name_of(source.table), False
    if is_frame(table) and all(kind.kind in "fiu" for kind in table.dtypes) and len(set(table.shape)) == 1:
        matrix, labels = _of_frame(table, names)
    else:
        rows, separator = read_rows(table, _has_correlations)
        if found := pair_table(rows, separator, source, names):
            pairs, (matrix, labels) = True, _of_pairs(found)
        else:
            rows = plain_matrix(rows, _start(rows, names), names, source)
            matrix, labels = _of_matrix(rows, names)
    if not pairs:
        order = "by its labels" if labels and not _counts_up(labels) else "in the order of the assets"
        account(source, path, len(matrix), [{"heading": "", "read_as": f"a correlation matrix, {order}"}], [])
    size = len(matrix)
    if names is None:
        names, picks = labels, list(range(size))
    elif labels is not None and (_keys(labels) & _keys(names) or not _counts_up(labels)):
        picks = _match(names, labels, path, "its labels", optional)
    elif size != len(names):
        raise ValueError(f"{path} has {size} rows for {len(names)} assets: give one each, or label them")
    else:
        picks = list(range(size))
    names = names or [f"asset {at + 1}" for at in picks]
    matrix = [[math.nan if min(i, j) < 0 else matrix[i][j] for j in picks] for i in picks]
    for i, row in enumerate(matrix):
        row[i] = 1.0
        for j in range(i):
            if math.isnan(row[j]) and names[i] not in optional and names[j] not in optional:
                mend = "add a row for the pair" if pairs else "fill in a triangle"
                raise ValueError(f"{path}: no correlation of {names[j]} and {names[i]}: {mend}")
    return matrix


def _of_frame(frame: Table, names: list[str] | None) -> tuple[list[list[float]], list[str] | None]:
    """A square DataFrame of numbers, whose labels need not be looked for."""
    path, down, across = name_of(frame), list(map(str, frame.index)), list(map(str, frame.columns))
    down, across = (across if _counts_up(down) else down), (down if _counts_up(across) else across)
    if len(set(across)) < len(across):
        raise ValueError(f"{path}: the label {max(across, key=across.count)!r} appears twice")
    if names is None and not _counts_up(across):
        warn(
            f"the correlations are taken in the order {', '.join(across[:12])}, as no other value has labels"
        )
    entries: Entries = {}
    for line, (i, values) in enumerate(
        zip(_match(down, across, path, "the column labels"), frame.to_numpy(float).tolist(), strict=True), 1
    ):
        row = Row(path, line, [], False)
        entries |= {
            (i, j): (value, row, str(value)) for j, value in enumerate(values) if not math.isnan(value)
        }
    return _complete(entries, len(across), across), across


def _has_correlations(rows: list[Row]) -> bool:
    return 2 * sum(any(abs(value_of(cell) or 2) <= 1 for cell in row.cells) for row in rows) >= len(rows)


def _of_pairs(table: Columns) -> tuple[list[list[float]], list[str]]:
    body, (first, second, at) = table.body, (table.at[column.name] for column in PAIRS.columns)
    percent = table.heading("correlation").states(Measure.PERCENT)
    table.parser("correlation")  # which refuses a unit that cannot be applied
    table.close()
    labels: dict[str, str] = {}
    for row in body:
        if not (row.cell(first) and row.cell(second)):
            raise row.error("the row does not name two assets")
        for cell in (row.cell(first), row.cell(second)):
            labels.setdefault(folded(cell), cell)
    places = {key: place for place, key in enumerate(labels)}
    entries: Entries = {}
    for row in body:
        pair, entry = (
            (places[folded(row.cell(first))], places[folded(row.cell(second))]),
            _entry(row, row.cell(at) + "%" if percent and "%" not in row.cell(at) else row.cell(at)),
        )
        value, other, _ = entries.setdefault(pair, entry)
        if value != entry[0]:
            raise row.error(f"this pair has another correlation on line {other.line}: remove one")
    return _complete(entries, len(labels), list(labels.values())), list(labels.values())


def _of_matrix(rows: list[Row], names: list[str] | None) -> tuple[list[list[float]], list[str] | None]:
    path = rows[0].path
    start = _start(rows, names)
    body = rows[start:]
    firsts = [row.cells[0] for row in body]
    above = [row for row in rows[:start] if len(row.filled) > 1]
    # The header is the row with most of the names; of equal ones, the last.
    above.sort(key=lambda row: len(_keys(row.filled) & _keys(names or [])))
    known = set(names or ()) | set(above[-1].filled if above else ())
    words = sum(cell not in DASHES and value_of(cell) is None for cell in firsts)
    labelled = 2 * words > len(body) or (len(body) > 1 and len(known.intersection(firsts)) == len(body))
    down = firsts if labelled else None
    across = _header(above[-1], body, down, names) if above else None
    if down and across and len(across) == len(down) and not _keys(down) & _keys(across):
        # Columns numbered or abbreviated; the diagonal of ones checks that their order is the rows'.
        across = None
    labels = across or down
    if down and across:
        order = _match(down, across, path, "the column labels")
        if names is None and order != sorted(order):
            raise ValueError(f"{path}: rows and columns are in different orders: put them in the same order")
    else:
        order = list(range(len(body)))
    for label, count in (Counter(down) | Counter(across)).items():
        if count > 1:
            raise ValueError(f"{path}: the label {label!r} appears {count} times: give each asset its own")
    size = len(labels or body)
    return _complete(_entries(body, order, size, labelled), size, labels), labels


def _start(rows: list[Row], names: list[str] | None) -> int:
    start = next((at for at in range(len(rows)) if _is_data(rows, at, names)), None)
    if start is None:
        raise ValueError(
            f"{rows[0].path} holds no correlations: it needs a square table of numbers from -1 to 1"
        )
    return start


def _keys(labels: list[str]) -> set[str]:
    return set(map(folded, labels))


def _counts_up(cells: list[str]) -> bool:
    return any(cells == [str(first + at) for at in range(len(cells))] for first in (0, 1))


def _is_data(rows: list[Row], at: int, names: list[str] | None) -> bool:
    """Whether the row holds correlations, as opposed to a title or labels, which may be numbers too."""
    cells, below = rows[at].filled, rows[at + 1 :]
    if not any(
        value is not None and (abs(value) <= 1 + ROUNDING or value == 100) for value in map(value_of, cells)
    ):
        return False
    labels = cells[-len(below) :]
    if len(labels) == len(below) > 1 and len(set(labels)) == len(labels):
        return not (_counts_up(labels) or set(labels) == set(names or ()))
    return True


def _header(row: Row, body: list[Row], down: list[str] | None, names: list[str] | None) -> list[str] | None:
    """The column labels, if the row above the numbers holds them and not a title."""
    labels = row.filled
    if down and row.cells[0] and (folded(labels[0]) not in _keys(down)):
        # A corner cell, unless it labels the row that a triangle without a diagonal leaves out.
        labels = labels[1:] if len(labels) != len(body) else labels
    if len(labels) == len(body) or _keys(labels) & _keys([*(down or ()), *(names or ())]):
        return labels
    return None


def _match(
    wanted: list[str], labels: list[str], path: str, among: str, optional: Collection[str] = ()
) -> list[int]:
    """The place of each wanted name: exact, or else the only one that differs in case or spacing, or -1."""
    exact = {label: at for at, label in enumerate(labels)}
    places: list[int] = []
    for name in wanted:
        near = (
            [exact[name]]
            if name in exact
            else [at for at, x in enumerate(labels) if folded(x) == folded(name)]
        )
        if len(near) != 1 and (near or name not in optional):
            shown = ", ".join(labels[:12]) + (", ..." if len(labels) > 12 else "")
            raise ValueError(f"{path}: {name!r} is not among {among} ({shown}): spell it the same everywhere")
        places += near or [-1]
    found = {name: place for name, place in zip(wanted, places, strict=True) if place >= 0}
    if len(set(found.values())) < len(found):
        raise ValueError(f"{path}: two names differ only in case, and one has no label: add it")
    return places


def _entry(row: Row, cell: str) -> tuple[float, Row, str]:
    if (value := value_of(cell)) is None:
        raise row.error(f"{cell!r} is not a number: write a correlation like 0.25 or 25%")
    return value, row, cell


def _entries(body: list[Row], order: list[int], size: int, labelled: bool) -> Entries:
    cells = [row.cells[labelled:] for row in body]
    if not labelled:  # a title may stand further left than the numbers
        margin = min(row.cells.index(row.filled[0]) for row in body)
        cells = [line[margin:] for line in cells]
    if [len(line) for line in cells] == list(range(size, 0, -1)):  # an upper triangle, pushed left
        cells = [[""] * at + line for at, line in enumerate(cells)]
    entries: Entries = {}
    for i, row, line in zip(order, body, cells, strict=True):
        for j, cell in enumerate(line):
            if cell not in DASHES:
                entries[i, j] = _entry(row, cell)
        if len(line) > size or i >= size:
            raise row.error(
                f"the matrix is not square, with {len(body)} rows and {len(line)} values here: "
                "look for a missing row, or for decimal commas in a file separated by commas"
            )
    return entries


def _complete(entries: Entries, size: int, labels: list[str] | None) -> list[list[float]]:
    """The symmetric matrix, with NaN for a pair that has no entry."""
    labels = labels or [f"asset {at + 1}" for at in range(size)]
    percent = all((i, i) in entries and entries[i, i][0] == 100 for i in range(size))
    matrix = [[math.nan] * size for _ in range(size)]
    for (i, j), (value, row, cell) in entries.items():
        if i == j:
            if not percent and abs(value - 1) > ROUNDING:
                raise row.error(f"{cell!r} is on the diagonal, at {labels[i]}: the diagonal must be 1")
            continue
        value = scaled(value, percent and "%" not in cell)
        if abs(value) > 1 + ROUNDING:
            raise row.error(f"{cell!r} is not a correlation: write a number from -1 to 1, or add a % sign")
        if (j, i) in entries and j < i and abs(entries[j, i][0] - entries[i, j][0]) > ROUNDING:
            _, other_row, other = entries[j, i]
            raise row.error(
                f"the correlation of {labels[i]} and {labels[j]} is {cell!r} here and {other!r} on line "
                f"{other_row.line}: make them equal, or leave one triangle empty"
            )
        matrix[i][j] = matrix[j][i] = value
    return matrix
