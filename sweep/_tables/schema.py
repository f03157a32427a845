"""How a kind of table is declared. Reading, messages, the account and the manual all follow from it."""

import dataclasses
import functools
from collections.abc import Callable, Collection, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Literal, NamedTuple

from sweep._tables.files.rows import Row
from sweep._tables.values.cells import CellType
from sweep._tables.values.headings import words

Scope = Literal["row", "trade", "leg"]
Suspicion = Callable[[set[str], Collection[str]], bool]
"""Whether an unread column may hold a thing, from the words of its heading and its distinct cells."""


def said_by(title: str) -> set[str]:
    """The words of a heading, without the number of a leg."""
    return {word.rstrip("0123456789") for word in words(title)} - {""}


def headed(*hints: str) -> Suspicion:
    """Suspect a column whose heading has one of these words."""
    return lambda said, cells: not said.isdisjoint(hints)


@dataclass(frozen=True)
class Column:
    name: str
    type: CellType
    meaning: str
    headings: tuple[str, ...] = ()  # beside its name, in order of preference
    _: KW_ONLY
    stand_ins: tuple[str, ...] = ()  # headings that are read only if nothing else gives the value
    scope: Scope = "row"  # a leg's column may be numbered, as in `Asset 2`
    required: bool = False  # unless the study gives the value
    optional_cells: bool = False  # whether `Columns.values` takes an empty cell, as None
    headed_by_data: bool = False  # its heading is an asset or a strike, so only its brackets hold units
    tentative: bool = False  # unless the study is strict, it is left out if none of its cells can be read
    excludes: tuple[str, ...] = ()  # the columns in whose place it stands
    # If the table lacks this column, an unread one that is suspect or nearly so spelt is refused.
    suspect: Suspicion | None = None


class Foreign(NamedTuple):
    """Something that such a table cannot give, so that a column which may hold it is refused."""

    suspect: Suspicion
    reason: str  # follows "the column is not read, and"
    unless: tuple[str, ...] = ()  # columns, or keys of the study, that make it harmless


@dataclass(frozen=True)
class Schema:
    name: str  # as in "the asset table"
    rows: str  # what its rows hold, for messages
    columns: tuple[Column, ...]
    foreign: tuple[Foreign, ...] = ()

    @functools.cached_property
    def by_name(self) -> dict[str, Column]:
        return {column.name: column for column in self.columns}

    def adding(self, *columns: Column) -> "Schema":
        """The schema with more columns, which take the place of any of the same name."""
        merged = self.by_name | {column.name: column for column in columns}
        return dataclasses.replace(self, columns=tuple(merged.values()))

    def refuse_foreign(
        self, header: Row, columns: Mapping[str, Collection[str]], settled: Collection[str] = ()
    ) -> None:
        """Refuse a column whose heading or cells suggest what such a table cannot give."""
        for title, cells in columns.items():
            for suspect, reason, unless in self.foreign:
                if set(settled).isdisjoint(unless) and suspect(said_by(title), cells):
                    mend = f'To leave it out, write columns = {{ ignore = ["{title}"] }}'
                    raise header.error(f"the column {title!r} is not read, and {reason}. {mend}")

    def settled(self, names: Collection[str]) -> set[str]:
        """The columns that are not needed beside these."""
        return {*names, *(other for c in self.columns if c.name in names for other in c.excludes)}
