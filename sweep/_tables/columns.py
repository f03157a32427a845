"""The one reader: it finds a header, reads each column as its schema declares, and accounts for all."""

import dataclasses
import difflib
import functools
import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from typing import Any

from pricing._for_sweep import suggest
from sweep._tables.files.rows import Row, read_rows
from sweep._tables.files.typed import Table
from sweep._tables.matching import Matcher, place_of, split_key
from sweep._tables.notes import warn
from sweep._tables.schema import Column, Schema, said_by
from sweep._tables.source import Source, account, leave_out
from sweep._tables.values.cells import CellType, Conventions, ListOf, Parser, Time, is_missing
from sweep._tables.values.dates import is_years, may_be_months
from sweep._tables.values.headings import Heading, Measure, heading, is_unit, words
from sweep._tables.values.numbers import decimal_mark, readings

TOP = 200  # rows among which the header is looked for
TOTAL = re.compile(r"(grand |sub)?totals?:?|sum:?", re.IGNORECASE)


def remedy(key: str, title: str) -> str:
    return (
        f'Write columns = {{ {key} = "{title}" }} to read it, or {{ ignore = ["{title}"] }} to leave it out'
    )


def read_table(source: Source | Table, schema: Schema, given: Collection[str] = ()) -> "Columns":
    """The table under its header. `given` are the values that the study states in another way.

    Take the columns with `Columns.values` or `Columns.records`, and then call `Columns.close`.
    """
    source = Source.of(source)
    matcher = Matcher(schema, source)
    needed = {column.name for column in schema.columns if column.required} - schema.settled(given)

    def header_of(rows: list[Row]) -> Row:
        return max(rows[:TOP], key=lambda row: len(matcher.match(row)))

    def fits(rows: list[Row]) -> bool:
        return needed <= schema.settled({split_key(key)[0] for key in matcher.match(header_of(rows))})

    rows, separator = read_rows(source.table, fits)
    table = Columns.under(header_of(rows), rows, separator, matcher, given)
    table.require(*(column.name for column in schema.columns if column.required))
    if not table.body:
        raise table.header.error(f"no {schema.rows} follow the header")
    return table


@dataclass
class Columns:
    """A table under its header."""

    header: Row
    body: list[Row]
    separator: str | None
    source: Source
    schema: Schema
    at: dict[str, int]  # the place of each key that has a column
    given: Collection[str] = ()
    set_aside: set[int] = field(default_factory=set)  # places that need no reading and no warning
    labels: dict[str, int] = field(default_factory=dict)  # the places that are kept as text, by name
    units: dict[int, str] = field(default_factory=dict)  # from a row of units

    @classmethod
    def under(
        cls,
        header: Row,
        rows: list[Row],
        separator: str | None,
        matcher: Matcher,
        given: Collection[str] = (),
    ) -> "Columns":
        """The rows below a header, with the columns that its headings name."""
        body = [row for row in rows if row.line > header.line and row.cells != header.cells]
        table = cls(header, body, separator, matcher.source, matcher.schema, matcher.match(header), given)
        for title in matcher.titles:
            table.place(title)
        table.set_aside = set(map(table.place, matcher.source.ignore))
        table.take_units()
        for title, at in table.others.items():
            if (found := matcher.candidate(title)) and found[0] not in matcher.named:
                table._refuse_rival(found[0], at)
        table._take_stand_ins()
        table._leave_out_tentative()
        return table

    def take_units(self) -> None:
        """Take a row of units from below the header."""
        if len(self.body) > 1 and not self.units:
            row = self.body[0]
            cells = [row.cell(at) for key, at in self.at.items() if self.column(key).type.numeric]
            words_only = all(is_unit(cell) or not re.search(r"\d", cell) for cell in row.cells)
            # Dashes alone may be the missing values of an asset.
            stated = any(is_unit(cell) and not is_missing(cell) for cell in cells)
            if words_only and (stated or (any(cells) and all(map(is_unit, row.filled)))):
                self.units = {at: cell.strip("()[]") for at, cell in enumerate(row.cells) if cell}
                del self.body[0]

    def _refuse_rival(self, key: str, at: int) -> None:
        """Refuse a second column for a key, if it is headed alike, or is needed and holds other numbers."""
        first, second, column = self.title(key), self.header.cells[at], self.column(key)
        if heading(first).name == heading(second).name:
            mend = f'remove one, or choose with columns = {{ {key} = "{first}" }}'
            raise self.header.error(f"two columns give the {key}: {mend}")
        vital = column.scope != "row" and column.required and column.type.numeric
        same_unit = heading(second).name == heading(second).stem
        if vital and same_unit and any(self.cells(at)) and self.cells(at) != self.cells(self.at[key]):
            mend = f'choose with columns = {{ {key.replace("#", "_")} = "{second}" }}'
            raise self.header.error(f"{first!r} and {second!r} may each give the {key}: {mend}")

    def _take_stand_ins(self) -> None:
        for column in self.schema.columns:
            names = {heading(title).name for title in column.stand_ins}
            titles = [title for title in self.others if names & {heading(title).name, heading(title).stem}]
            titles = [title for title in titles if heading(title).name in names] or titles
            if not titles or column.name in self.settled:
                continue
            if len(titles) > 1:
                raise self.header.error(
                    f"{titles[0]!r} and {titles[1]!r} may each give the {column.name}: "
                    f'choose with columns = {{ {column.name} = "{titles[0]}" }}'
                )
            self.at[column.name] = self.others[titles[0]]

    def _leave_out_tentative(self) -> None:
        """A column of text such as ``Holidays``, with the name of a calendar, is not the one of that name."""

        def is_readable(kind: CellType, cell: str) -> bool:
            if kind.numeric:
                return bool(re.search(r"^#|\d", cell))
            try:
                kind.parser("", heading(""), (), Conventions())(cell)
            except ValueError:
                return cell.startswith("#")
            return True

        for key, at in list(self.at.items()):
            if (column := self.column(key)).tentative and not self.is_vouched_for(key):
                cells = set(self.cells(at)) - {""}
                if cells and not any(is_readable(column.type, cell) for cell in cells):
                    del self.at[key]

    def is_vouched_for(self, key: str) -> bool:
        """Whether a column must be what its heading says: the study names it, or is strict."""
        return self.source.strict or self.title(key) in self.source.columns.values()

    @property
    def names(self) -> set[str]:
        """The columns that the table has, whatever their legs' numbers."""
        return {split_key(key)[0] for key in self.at}

    @property
    def settled(self) -> set[str]:
        """The columns that are here, that the study gives, or in whose place one of those stands."""
        return self.schema.settled({*self.names, *self.given})

    @property
    def others(self) -> dict[str, int]:
        """The places that nothing accounts for, by heading."""
        used = {*self.set_aside, *self.at.values(), *self.labels.values()}
        return {cell: at for at, cell in enumerate(self.header.cells) if cell and at not in used}

    def column(self, key: str) -> Column:
        return self.schema.by_name.get(key) or self.schema.by_name[split_key(key)[0]]

    def title(self, key: str) -> str:
        return self.header.cell(self.at[key])

    def heading(self, key: str) -> Heading:
        """A column's heading, with what a row of units adds to it."""
        unit = self.units.get(self.at[key])
        text = f"{self.title(key)} ({unit})" if unit else self.title(key)
        return heading(text, self.column(key).headed_by_data)

    def cells(self, at: int) -> list[str]:
        return [row.cells[at] if at < len(row.cells) else "" for row in self.body]

    def place(self, title: str) -> int:
        """The place of a heading that the study names."""
        if (at := place_of(self.header, title)) is None:
            raise self.header.error(f"there is no column {title!r}; {suggest(title, self.header.filled)}")
        if self.header.cells.count(title) > 1:
            raise self.header.error(f"two columns are headed {title!r}: rename one")
        return at

    def claim(self, at: int, column: Column) -> None:
        """Read a place as a column that the schema could not foresee. Claim all before reading any."""
        self.schema = self.schema.adding(column)
        self.at[column.name] = at

    def require(self, *names: str) -> None:
        for name in names:
            if name not in self.settled:
                self._refuse_misspelt([name])
                raise self.header.error(
                    f"no column {name!r} in {', '.join(self.header.filled)!r}: "
                    f'add one, or name it, as in columns = {{ {name} = "..." }}'
                )

    @functools.cached_property
    def _items(self) -> dict[int, list[str]]:
        """The distinct values that are written in each column of numbers or times."""
        found = {}
        for key, at in self.at.items():
            if (kind := self.column(key).type).numeric:
                cells = dict.fromkeys(self.cells(at))
                found[at] = [item for cell in cells if cell for item in kind.items(cell)]
        return found

    @functools.cached_property
    def _conventions(self) -> Conventions:
        times = []
        for key, at in self.at.items():
            kind = self.column(key).type
            if isinstance(kind.item if isinstance(kind, ListOf) else kind, Time):
                times += self._items[at]
        mark = decimal_mark((item for items in self._items.values() for item in items), self.separator)
        return dataclasses.replace(self.source.conventions, separator=self.separator, mark=mark, times=times)

    def parser(self, key: str) -> Parser:
        """The function from a cell of this column that is not empty to its value."""
        column, title, items = self.column(key), self.heading(key), self._items.get(self.at[key], [])
        try:
            parse = column.type.parser(
                self.schema.rows if key == "value" else column.name, title, items, self._conventions
            )
        except ValueError as error:
            raise self.header.error(str(error)) from None
        is_time = isinstance(column.type, Time)
        if title.remarks and not column.headed_by_data and any(map(is_years if is_time else readings, items)):
            refuse = is_time and may_be_months(items)
            self.refuse_or_warn(
                key, f"{' '.join(title.remarks)!r} in {title.text!r} is no known unit", refuse
            )
        return functools.cache(parse)

    def refuse_or_warn(self, key: str, reason: str, refuse: bool = False) -> None:
        """Tell of a heading that was not understood whole, unless the study names it."""
        if self.title(key) in self.source.columns.values():
            return
        if refuse or self.source.strict:
            mend = f'if the numbers hold as they stand, write columns = {{ {key} = "{self.title(key)}" }}'
            raise self.header.error(f"{reason}: {mend}")
        warn(f"{self.header.path}: {reason}, so its numbers are taken as they stand")

    def values(self, key: str) -> list[Any]:
        """A column's value in each row."""
        parse, column, values = self.parser(key), self.column(key), []
        for row, cell in zip(self.body, self.cells(self.at[key]), strict=True):
            if not cell and not column.optional_cells:
                raise row.error(f"the {column.name} is empty: fill it in, or remove the row")
            try:
                values.append(parse(cell) if cell else None)
            except ValueError as error:
                raise row.error(str(error)) from None
        return values

    def records(self) -> list[dict[str, Any]]:
        """Each row's values by key, without those that it lacks."""
        self.refuse_strays()
        rows = zip(*map(self.values, self.at), strict=True)
        return [{key: x for key, x in zip(self.at, row, strict=True) if x is not None} for row in rows]

    def stray(self, row: Row) -> str | None:
        """The fault of a row that has a value under no heading."""
        if len(row.cells) > len(self.header.cells):
            mend = "if it is a decimal comma, quote the number or save the file with semicolons"
            return f"{row.cells[-1]!r} stands under no heading; {mend}"
        return None

    def refuse_strays(self) -> None:
        for row in self.body:
            if fault := self.stray(row):
                raise row.error(fault)

    def close(self) -> None:
        """Refuse or warn of the columns that were not read, and give the account."""
        left_out = {
            title: cells for title, at in self.others.items() if (cells := set(self.cells(at)) - {""})
        }
        absent = [column for column in self.schema.columns if column.name not in self.settled]
        self._refuse_misspelt(column.name for column in absent if column.suspect)
        self.schema.refuse_foreign(self.header, left_out, self.settled)
        for title, cells in left_out.items():
            for column in absent:
                if column.suspect and column.suspect(said_by(title), cells):
                    fault = f"the column {title!r} is not read, and may hold the {column.name}"
                    raise self.header.error(f"{fault}. {remedy(column.name, title)}")
        unheaded = [
            at for at, title in enumerate(self.header.cells) if not title and at not in self.at.values()
        ]
        titles = [*left_out, *(f"column {at + 1}" for at in unheaded if self._is_unaccounted(at))]
        leave_out(self.source, self.header, titles)
        columns = [self._account_of(key) for key in sorted(self.at, key=self.at.__getitem__)]
        columns += [
            {"heading": self.header.cell(at), "read_as": f"label {name}"} for name, at in self.labels.items()
        ]
        titles += [self.header.cell(at) for at in sorted(self.set_aside)]
        account(self.source, self.header.path, len(self.body), columns, titles)

    def _is_unaccounted(self, at: int) -> bool:
        """Whether a column without a heading holds more than the numbers that pandas gives to rows."""
        cells = self.cells(at)
        return at not in self.set_aside and any(cells) and not (at == 0 and all(map(str.isdigit, cells)))

    def _account_of(self, key: str) -> dict[str, str]:
        kind, title = self.column(key).type, self.heading(key)
        meaning = self.schema.rows if key == "value" else key.replace("#", " of leg ")
        entry = {"heading": title.text, "read_as": meaning, "unit": kind.reading(title)}
        if Measure.CENTS in getattr(kind, "measures", ()):
            money = [
                measure.name.lower() for measure in (Measure.CENTS, Measure.MONEY) if title.states(measure)
            ]
            entry["price_unit"] = " ".join(
                [*money[:1], *(word for word in title.units if word.startswith("per "))]
            )
        return entry

    def _refuse_misspelt(self, absent: Iterable[str]) -> None:
        """Refuse a heading that is nearly the name of a column which the table lacks."""
        keys = {heading(key).name: key for key in absent}
        for title in self.others:
            near = difflib.get_close_matches(heading(title).name, keys, n=1, cutoff=0.75)
            if near := near or [key for key in keys if key in words(title)]:
                key = keys[near[0]]
                raise self.header.error(
                    f"unknown column {title!r}: did you mean {key!r}? {remedy(key, title)}"
                )
