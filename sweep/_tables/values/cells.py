"""What the cells of a column may hold. Each type applies the units that suit it, and refuses the others."""

import math
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

from sweep._tables.values import dates
from sweep._tables.values.headings import Heading, Measure
from sweep._tables.values.numbers import number, readings, scaled

Parser = Callable[[str], Any]
"""From a cell that is not empty to its value, or to None if it has none. A fault is a `ValueError`."""

MISSING = frozenset(("", ".", "-", "--", "\u2013", "\u2014", "na", "n/a", "n.a.", "nan", "null", "none"))
NOT_AVAILABLE = re.compile(r"#(N/A|NV)")
ERROR = re.compile(r"#[A-Z/0]+[!?]|Err:\d+")


def is_missing(cell: str) -> bool:
    """Whether a cell says that it has no value, as Excel's ``#N/A`` does."""
    return cell.lower() in MISSING or bool(NOT_AVAILABLE.match(cell))


@dataclass(frozen=True)
class Conventions:
    """What a whole table, or its study, settles about the reading of each cell."""

    separator: str | None = ","  # None unless it is a text file
    mark: str | None = "."  # the decimal mark, if the table shows it
    day_first: bool | None = None
    times: Sequence[str] = ()  # the cells of all of its columns of times
    days_a_year: float = 365.0
    normal: bool = False  # whether volatilities are in units of price


@dataclass(frozen=True)
class CellType:
    """Text, and the base of the other types. `parse` may turn the text into something else."""

    unit: str = "text"  # for the manual
    parse: Parser = str
    numeric: ClassVar[bool] = False

    def items(self, cell: str) -> list[str]:
        """The values that are written in a cell."""
        return [cell]

    def parser(self, what: str, title: Heading, cells: Collection[str], table: Conventions) -> Parser:
        """The parser for a column with that heading and those items. A fault of the column is raised."""

        def parse(cell: str) -> Any:
            if ERROR.fullmatch(cell):
                raise ValueError(f"the {what} is the error {cell}: mend its formula")
            return self.parse(cell)

        return parse

    def reading(self, title: Heading) -> str:
        """How the unit of a heading is applied, for the account of what was read."""
        return ""


@dataclass(frozen=True, kw_only=True)
class Choice(CellType):
    """One of a few words. Its `unit` names two of them, as in ``call or put``."""

    meanings: Mapping[str, Any]

    def parser(self, what: str, title: Heading, cells: Collection[str], table: Conventions) -> Parser:
        def parse(cell: str) -> Any:
            if cell.lower() not in self.meanings:
                raise ValueError(f"the {what} {cell!r} is neither {self.unit.replace(' or ', ' nor ')}")
            return self.meanings[cell.lower()]

        return parse


@dataclass(frozen=True, kw_only=True)
class Number(CellType):
    measures: tuple[Measure, ...] = (Measure.MONEY, Measure.GOODS)  # that its heading may state, beside %
    limit: float = math.inf  # from here on, a bare number is more likely a percentage that has lost its sign
    above_one_percent: bool = False  # whether a column that stays below 1% is sure to be a mistake
    counts: bool = False  # whether "25,000" is thousands even if no other number shows the decimal mark
    gaps: bool = False  # whether a cell may say that it has no value
    errors: bool = False  # whether an error, such as #VALUE!, says so too
    numeric: ClassVar[bool] = True

    def parser(self, what: str, title: Heading, cells: Collection[str], table: Conventions) -> Parser:
        # As in "Front month" or "Close of day", a period only says which price is meant.
        _refuse_units(what, title, (Measure.PERCENT, Measure.DAYS, Measure.YEARS, *self.measures))
        percent, factor = title.states(Measure.PERCENT), _size(title, Measure.MULTIPLE)
        limit = math.inf if percent or (table.normal and self.above_one_percent) else self.limit
        # A workbook holds 0.3 in a cell that shows 30%.
        if percent and (self.above_one_percent or table.separator is None):
            bare = (abs(value) for cell in cells if "%" not in cell for value in readings(cell).values())
            if 0 < (largest := max(bare, default=0)) < 1:
                raise ValueError(
                    f"{title.text!r} says percent, but {largest:g} looks like a fraction: "
                    "take the unit out of the heading, and write 30% as 0.3 and 0.3% as 0.003"
                )
        thousands = "." if self.counts and table.separator != ";" else None

        def parse(cell: str) -> float | None:
            if (self.gaps and is_missing(cell)) or (self.errors and ERROR.fullmatch(cell)):
                return None
            value = number(cell, what, table.mark or (thousands if "," in cell else None))
            if "%" in cell:
                return value
            if abs(value) >= limit:
                raise ValueError(
                    f"the {what} {cell!r} would be {100 * value:g}% a year: "
                    f"write {value:g}% or {value / 100:g}, or {100 * value:g}% if that is meant"
                )
            return scaled(value, percent) * factor

        return parse

    def reading(self, title: Heading) -> str:
        if title.states(Measure.PERCENT):
            return "in percent"
        if title.states(Measure.MULTIPLE):
            return f"times {_size(title, Measure.MULTIPLE):,.0f}"
        return "in cents" if title.states(Measure.CENTS) else ""


@dataclass(frozen=True)
class Time(CellType):
    """A date in ISO form, or years."""

    unit: str = "a date, years, or a tenor such as 3M"
    months: bool = field(default=False, kw_only=True)  # whether a month stands for its 15th day
    numeric: ClassVar[bool] = True

    def parser(self, what: str, title: Heading, cells: Collection[str], table: Conventions) -> Parser:
        if any(map(dates.is_years, cells)):
            _refuse_units(what, title, (Measure.DAYS, Measure.YEARS))
        try:
            stated = title.day_first if table.day_first is None else table.day_first
            first = dates.order_of(list(cells), stated, table.times)
        except ValueError as error:
            raise ValueError(f"under {title.text!r}, {error}") from None
        days = table.days_a_year
        years = (
            _size(title, Measure.DAYS) / days if title.states(Measure.DAYS) else _size(title, Measure.YEARS)
        )

        def parse(cell: str) -> dates.Time:
            if self.months and re.fullmatch(r"[A-Za-z]{3,9}[- ]\d{4}", cell):
                cell = f"15 {cell}"
            return dates.time(cell, what, first, table.mark, years, days)

        return parse

    def reading(self, title: Heading) -> str:
        stated = [word for word, unit in title.units.items() if unit.measure in (Measure.DAYS, Measure.YEARS)]
        return f"in {stated[0]}" if stated and title.name != "day" else ""


@dataclass(frozen=True, kw_only=True)
class ListOf(CellType):
    """Several values in one cell, as in ``2026-09-01; 2026-09-15``."""

    item: CellType
    numeric: ClassVar[bool] = True

    def items(self, cell: str) -> list[str]:
        cell = cell.strip("[]")
        for separator in (r"\s*[;|\n]\s*", r",\s+(?!\d{4}\b(?!-))", r"(?<=\d)\s+(?=[-\d][^:]*$)"):
            if len(items := re.split(separator, cell)) > 1:
                return [item.strip("'\"") for item in items if item]
        if cell.count(",") > 1 or ("," in cell and re.search(r"\d[-./]\d", cell)):
            return cell.split(",")
        return [cell]

    def parser(self, what: str, title: Heading, cells: Collection[str], table: Conventions) -> Parser:
        parse = self.item.parser(what, title, cells, table)
        return lambda cell: tuple(map(parse, self.items(cell)))

    def reading(self, title: Heading) -> str:
        return self.item.reading(title)


def _refuse_units(what: str, title: Heading, measures: Collection[Measure]) -> None:
    for word, unit in title.units.items():
        if unit.measure not in (Measure.PLAIN, *measures):
            raise ValueError(
                f"the unit {word!r} of {title.text!r} cannot be applied to the {what}: "
                "convert the column, and take the unit out of its heading"
            )


def _size(title: Heading, measure: Measure) -> float:
    return math.prod(unit.size for unit in title.units.values() if unit.measure is measure)


SIDES = dict.fromkeys(("long", "l", "buy", "b", "bought", "receive", "rec", "+", "+1", "1"), 1)
SIDES |= dict.fromkeys(("short", "s", "sell", "sold", "pay", "-", "-1", "\u22121"), -1)
TRUTH = dict.fromkeys(("true", "yes", "y", "1", "x"), True) | dict.fromkeys(("false", "no", "n", "0"), False)

TEXT = CellType()
TIME = Time()
FLAG = Choice("true or false", meanings=TRUTH)
SIDE = Choice("long or short", meanings=SIDES)
NUMBER = Number("a number")
# Whether prices in cents agree with each other is checked once all of a study's tables are read.
PRICE = Number("a price", measures=(Measure.MONEY, Measure.GOODS, Measure.CENTS, Measure.FREQUENCY))
VOLATILITY = Number("a year: 0.3 or 30%", limit=5.0, above_one_percent=True)
RATE = Number("a year: 0.04 or 4%", limit=1.0)
