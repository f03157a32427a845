"""Finding a table's header, and what each of its columns means."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from pricing._for_sweep import suggest
from sweep._tables.notes import warn
from sweep._tables.numbers import decimal_mark, number, readings, scaled
from sweep._tables.rows import Row, read_rows
from sweep._tables.typed import Table

TOP = 200  # rows among which the header is looked for
UNREAD_UNITS = re.compile(
    r"\b(bps?|basis points?|thousands?|millions?|mio|mn|000s?|cents?|pence|daily|weekly|monthly)\b"
)
TOTAL = re.compile(r"(grand |sub)?totals?:?|sum:?", re.IGNORECASE)
MISSING = frozenset(("", "-", "--", "\u2013", "\u2014", "na", "n/a", "n.a.", "nan", "null", "none"))
SIDE_HEADINGS = ("side", "direction", "long short", "buy sell", "l s", "b s", "sign", "pay receive")
SIDES = dict.fromkeys(("long", "l", "buy", "b", "bought", "receive", "rec", "+", "+1", "1"), 1)
SIDES |= dict.fromkeys(("short", "s", "sell", "sold", "pay", "-", "-1", "\u22121"), -1)


def words(cell: str) -> list[str]:
    """The words of a heading, without its case, unit and punctuation.

    >>> words("InitialPrice (USD)"), words("vol_in_pct")
    (['initial', 'price'], ['vol'])
    """
    cell = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", re.sub(r"\(.*?\)|\[.*?\]", " ", cell))
    return [word for word in re.findall(r"[^\W_]+", cell.lower()) if word not in ("in", "percent", "pct")]


def heading(cell: str) -> str:
    """What is left of a heading when spelling is set aside."""
    return "".join(words(cell))


def says_percent(title: str) -> bool:
    return bool(re.search(r"%|\b(percent|pct)\b", title.lower().replace("_", " ")))


def folded(label: str) -> str:
    return " ".join(label.casefold().split())


def is_missing(cell: str) -> bool:
    """Whether a cell says that it has no value, as Excel's ``#N/A`` does."""
    return cell.lower() in MISSING or bool(re.match(r"#(N/A|NV|[A-Z/0]+[!?]$)", cell))


@dataclass
class Columns:
    """A table under its header."""

    header: Row
    body: list[Row]
    separator: str | None
    at: dict[str, int]  # the column of each key that has one
    ignored: set[int]  # at the study's word

    @classmethod
    def read(
        cls,
        source: Table,
        known: Mapping[str, Sequence[str]],
        named: Mapping[str, Any],
        numbered: Collection[str] = (),
    ) -> "Columns":
        """`known` has each key's headings in order of preference, and `named` the study's ``columns``.

        A key that is `numbered` may have several columns: ``Asset 2`` then has the key ``asset#2``.
        """
        rows, separator = read_rows(source)
        ignore = named.get("ignore", [])
        ignore = ignore if isinstance(ignore, list) else [ignore]
        named = {key: name for key, name in named.items() if key != "ignore"}
        theirs = [*named.values(), *ignore]
        if not all(isinstance(name, str) for name in theirs):
            raise ValueError('columns must give headings in quotes, as in columns = { spot = "Close" }')
        usual = {key: list(map(heading, names)) for key, names in known.items() if key not in named}
        stems = {
            name.replace("leg", ""): key
            for key in sorted(numbered, reverse=True)
            for name in usual.get(key, ())
        }

        def match(row: Row) -> dict[str, int]:
            taken = {name: _place(row, name) for name in theirs}
            free = [None if at in taken.values() else heading(cell) for at, cell in enumerate(row.cells)]
            found = {key: [free.index(h) for h in names if h in free] for key, names in usual.items()}
            for at, text in enumerate(free):
                parts = re.fullmatch(r"(\D*)(\d{1,4})(\D*)", text or "")
                if parts and (key := stems.get((parts[1] + parts[3]).replace("leg", ""))):
                    found.setdefault(f"{key}#{int(parts[2])}", []).append(at)
            stated = {key: own for key, name in named.items() if (own := taken[name]) is not None}
            return {key: places[0] for key, places in found.items() if places} | stated

        header = max(rows[:TOP], key=lambda row: len(match(row)))
        for name in theirs:
            if _place(header, name) is None:
                raise header.error(f"there is no column {name!r}; {suggest(name, header.filled)}")
            if header.cells.count(name) > 1:
                raise header.error(f"two columns are headed {name!r}: rename one")
        body = [row for row in rows if row.line > header.line and row.cells != header.cells]
        ignored = {place for name in ignore if (place := _place(header, name)) is not None}
        table = cls(header, body, separator, match(header), ignored)
        for key, at in table.at.items():
            if key not in named and any(heading(cell) == heading(header.cells[at]) for cell in table.others):
                mend = f'remove one, or choose with columns = {{ {key} = "{header.cells[at]}" }}'
                raise header.error(f"two columns give the {key}: {mend}")
        return table

    @property
    def others(self) -> dict[str, int]:
        """The columns that nothing accounts for, by heading."""
        used = self.ignored | set(self.at.values())
        return {cell: at for at, cell in enumerate(self.header.cells) if cell and at not in used}

    def title(self, key: str) -> str:
        return self.header.cell(self.at[key])

    def cells(self, at: int) -> list[str]:
        return [row.cell(at) for row in self.body]

    def mark(self, keys: Collection[str]) -> str | None:
        """The decimal mark of these columns."""
        return decimal_mark((cell for key in keys for cell in self.cells(self.at[key])), self.separator)

    def stray(self, row: Row) -> str | None:
        """The fault of a row that has a value under no heading."""
        first = min(self.at.values())
        for at, cell in enumerate(row.cells[first:], first):
            if cell and not self.header.cell(at) and at not in self.at.values():
                comma = self.separator == ","
                mend = "quote numbers and names that hold a comma" if comma else "name the column"
                return f"{cell!r} stands under no heading: {mend}"
        return None

    def in_percent(self, key: str) -> bool:
        """Whether a column of numbers is headed as percent. Any other unit that scales it is refused."""
        title = self.title(key)
        if UNREAD_UNITS.search(title.lower().replace("_", " ")):
            raise self.header.error(f"the unit of {title!r} is not read: give plain numbers or percent")
        if not says_percent(title):
            return False
        bare = {cell for cell in self.cells(self.at[key]) if "%" not in cell}
        largest = max((abs(value) for cell in bare for value in readings(cell).values()), default=0)
        # A workbook holds 0.3 in a cell that shows 30%.
        if 0 < largest < 1 and (key == "volatility" or self.separator is None):
            raise self.header.error(
                f"{title!r} says percent, but {largest:g} looks like a fraction: "
                "take the unit out of the heading, and write 30% as 0.3 and 0.3% as 0.003"
            )
        return True

    def numbers(self, key: str, mark: str | None) -> list[float]:
        """A column that must be full of numbers."""
        percent, values = self.in_percent(key), []
        for row in self.body:
            cell = row.cell(self.at[key])
            try:
                values.append(scaled(number(cell, key, mark), percent and "%" not in cell))
            except ValueError as error:
                raise row.error(str(error)) from None
        return values

    def warn_of_others(self) -> None:
        if self.others:
            warn(f"{self.header.path}: ignoring the columns {', '.join(map(repr, self.others))}")


def _place(row: Row, name: str) -> int | None:
    """The column that the study names: spelt exactly, or else but for case and spacing."""
    if name in row.cells:
        return row.cells.index(name)
    return next((at for at, cell in enumerate(row.cells) if folded(cell) == folded(name)), None)
