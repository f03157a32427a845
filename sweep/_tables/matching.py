"""Which of a table's headings is which column of its schema."""

import re

from pricing._for_sweep import suggest
from sweep._tables.files.rows import Row
from sweep._tables.schema import Schema
from sweep._tables.source import Source
from sweep._tables.values.headings import folded, heading


def split_key(key: str) -> tuple[str, int | None]:
    """A column's key without the number of its leg, and that number."""
    name, mark, number = key.rpartition("#")
    return (name, int(number)) if mark and number.isdigit() else (key, None)


class Matcher:
    """Which heading is which column. A leg's numbered column, as ``Asset 2``, has the key ``asset#2``."""

    def __init__(self, schema: Schema, source: Source) -> None:
        self.schema, self.source = schema, source
        self.named = {self._key(key): title for key, title in source.columns.items() if key != "ignore"}
        self.titles = [*self.named.values(), *source.ignore]
        if not all(isinstance(title, str) for title in self.titles):
            raise ValueError('columns must give headings in quotes, as in columns = { spot = "Close" }')
        # By heading: the column, and how far down its headings this one stands.
        self.usual: dict[str, tuple[str, int]] = {}
        self.numbered: dict[str, tuple[str, int]] = {}
        for column in (column for column in schema.columns if column.name not in self.named):
            titles = column.headings
            if column.name not in (*titles, *column.stand_ins):
                titles = (column.name, *titles)
            for rank, title in enumerate(titles):
                self.usual.setdefault(heading(title).name, (column.name, rank))
                if column.scope == "leg":
                    self.numbered.setdefault(heading(title).name.replace("leg", ""), (column.name, rank))

    def _key(self, stated: str) -> str:
        """The key that the study means by a column's name or heading, with or without a leg's number."""
        names = {title.replace(" ", "_"): c for c in self.schema.columns for title in c.headings}
        names |= self.schema.by_name
        stem, _, number = stated.rpartition("_")
        if stated in names:
            return names[stated].name
        if number.isdigit() and stem in names and names[stem].scope == "leg":
            return f"{names[stem].name}#{int(number)}"
        mend = suggest(stated, [*self.schema.by_name, "ignore"])
        raise ValueError(f"columns: {stated!r} is nothing that the {self.schema.name} gives; {mend}")

    def candidate(self, title: str) -> tuple[str, tuple[int, int]] | None:
        """The key that a heading may have, and its rank among that key's headings."""
        for shortened, name in enumerate((heading(title).name, heading(title).stem)):
            if name in self.usual:
                return self.usual[name][0], (shortened, self.usual[name][1])
            parts = re.fullmatch(r"(\D*)(\d{1,4})(\D*)", name)
            if parts and (found := self.numbered.get((parts[1] + parts[3]).replace("leg", ""))):
                return f"{found[0]}#{int(parts[2])}", (shortened, found[1])
        return None

    def match(self, row: Row) -> dict[str, int]:
        """The place of each key, if this row were the header."""
        taken = {title: place_of(row, title) for title in self.titles}
        ranked = []
        for at, cell in enumerate(row.cells):
            if at not in taken.values() and (found := self.candidate(cell)):
                ranked.append((found[1], at, found[0]))
        places = {key: at for _, at, key in sorted(ranked, reverse=True)}
        places |= {key: own for key, title in self.named.items() if (own := taken[title]) is not None}
        order = list(self.schema.by_name)
        return dict(sorted(places.items(), key=lambda item: (order.index(split_key(item[0])[0]), item[1])))


def place_of(row: Row, title: str) -> int | None:
    """The place of a heading: spelt exactly, or else but for case and spacing, or else as ``column 3``."""
    if title in row.cells:
        return row.cells.index(title)
    titles = [folded(cell) or f"column {at + 1}" for at, cell in enumerate(row.cells)]
    return titles.index(folded(title)) if folded(title) in titles else None
