"""Times as people save them: dates in any common spelling, or years from today."""

import datetime
import re
from collections.abc import Collection, Iterable

from sweep._tables.values.headings import Measure, Unit, unit_of
from sweep._tables.values.numbers import number, readings

Time = float | str
"""Years, or a date in ISO form."""

MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
CLOCK = re.compile(r"[ T]\d{1,2}:\d\d(:\d\d([.,]\d+)?)? ?([AP]M)? ?(Z|UTC|[-+]\d\d:?\d\d)?$", re.IGNORECASE)
WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ", re.IGNORECASE)
YEAR_FIRST = re.compile(r"(\d{4})([-/.]?)(\d\d?)\2(\d\d?)")
YEAR_LAST = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)")
NAMED = (
    re.compile(r"(?P<d>\d\d?)(st|nd|rd|th)?[-/. ]*(?P<m>[a-z]{3,9})[-/., ]*(?P<y>\d{4}|\d\d)"),
    re.compile(r"(?P<m>[a-z]{3,9})[-/. ]*(?P<d>\d\d?)(st|nd|rd|th)?[-/., ]+(?P<y>\d{4}|\d\d)"),
    re.compile(r"(?P<y>\d{4})[-/. ]*(?P<m>[a-z]{3,9})[-/. ]*(?P<d>\d\d?)"),
)
MONTH = re.compile(r"([a-z]{3,9})[-/. ']*(?:\d\d){1,2}|\d{4}-\d\d")
TENOR = re.compile(r"(\d+(?:[.,]\d+)?)[ -]?([a-z]+)")
EXCEL_EPOCH = datetime.date(1899, 12, 30)
EXCEL_DAYS = (20_000, 80_000)  # 1954 to 2119
MOST_YEARS = 150


def day_first(cells: Iterable[str]) -> bool | None:
    """The order that these cells show; None if none of them does. Cells that show both are refused."""
    shown: dict[bool, str] = {}
    for cell in dict.fromkeys(cells):
        if match := YEAR_LAST.fullmatch(_bare(cell)):
            first, second = int(match[1]), int(match[3])
            if min(first, second) <= 12 < max(first, second) <= 31:
                shown.setdefault(first > 12, cell)
    if len(shown) == 2:
        raise ValueError(
            f"{shown[True]!r} has the day first and {shown[False]!r} the month: write all dates in one order"
        )
    return next(iter(shown), None)


def undecided(cell: str) -> bool:
    """Whether the cell is a date that needs the order of day and month."""
    match = YEAR_LAST.fullmatch(_bare(cell))
    return (
        match is not None
        and 0 < int(match[1]) <= 12
        and 0 < int(match[3]) <= 12
        and int(match[1]) != int(match[3])
    )


def order_of(cells: list[str], stated: bool | None, others: Iterable[str] = ()) -> bool:
    """Whether a column has the day first: as `stated`, as it shows, or else as the table's `others` do."""
    order = day_first(cells) if stated is None else stated
    if order is None and (doubtful := next(filter(undecided, cells), None)):
        order = day_first(others)
        if order is None:
            raise ValueError(
                f"{doubtful!r} may have the day or the month first, and no other date tells: "
                "add day_first = true (or false) beside the file's name, or write dates as 2027-03-15"
            )
    return order is not False


def time(
    cell: str, what: str, first: bool, mark: str | None = ".", unit: float = 1.0, days_a_year: float = 365.0
) -> Time:
    """A cell's date, or its years. `first` puts the day before the month; a bare number counts `unit` years.

    >>> [time(cell, "expiry", True) for cell in ("15.03.2027", "15-Mar-27", "46461", "0.5", "3 Mo")]
    ['2027-03-15', '2027-03-15', '2027-03-15', 0.5, 0.25]
    """
    if tenor := _tenor(cell):
        count, period = tenor
        return count * period.size / (days_a_year if period.measure is Measure.DAYS else 1)
    if parts := _parts(_bare(cell), first):
        year, month, day = parts
        try:
            return datetime.date(
                year + (0 if year > 99 else 2000 if year < 80 else 1900), month, day
            ).isoformat()
        except ValueError:
            order = f", with the {'day' if first else 'month'} first" if YEAR_LAST.fullmatch(cell) else ""
            raise ValueError(f"the {what} {cell!r} is no day of the calendar{order}") from None
    if (match := MONTH.fullmatch(cell.lower())) and (
        not match[1] or any(m.startswith(match[1]) for m in MONTHS)
    ):
        mend = "write the day, or for a curve of futures contracts give the table as futures"
        raise ValueError(f"the {what} {cell!r} is a month, not a day: {mend}")
    if not readings(cell) or "%" in cell:
        raise ValueError(f"the {what} {cell!r} is no date: write it like 2027-03-15, or in years like 0.5")
    value = number(cell, what, mark)
    if EXCEL_DAYS[0] <= value <= EXCEL_DAYS[1]:
        return (EXCEL_EPOCH + datetime.timedelta(int(value))).isoformat()
    value *= unit
    if abs(value) > MOST_YEARS:
        raise ValueError(f"the {what} {cell!r} would be {value:g} years: write a date, or years like 0.5")
    return value


def is_time(cell: str) -> bool:
    return bool(_parts(_bare(cell), True) or readings(cell) or _tenor(cell))


def is_tenor(cell: str) -> bool:
    return _tenor(cell) is not None


def is_years(cell: str) -> bool:
    """Whether the cell is a bare number that is too small to be a date."""
    return 0 <= min(map(abs, readings(cell).values()), default=-1) < EXCEL_DAYS[0]


def may_be_months(cells: Collection[str]) -> bool:
    """Whether bare numbers run as months and days do. Years have fractions, stay small, or pass through 5.

    >>> [may_be_months(cells.split()) for cells in ("1 3 6 12", "30 91", "0.5 1 6", "1 2 3", "1 5 30")]
    [True, True, False, False, False]
    """
    numbers = {min(map(abs, readings(cell).values())) for cell in cells if is_years(cell)}
    whole = all(number % 1 == 0 for number in numbers)
    return whole and 5 not in numbers and any(x > 50 or (x > 5 and x % 3 == 0) for x in numbers)


def _tenor(cell: str) -> tuple[float, Unit] | None:
    """The count and the unit of ``7D`` or ``1.5 Month``. Overnight is a day."""
    if match := TENOR.fullmatch("1d" if cell.upper() in ("ON", "O/N") else cell.lower()):
        unit = unit_of("month" if match[2] == "m" else match[2])
        if unit and unit.measure in (Measure.DAYS, Measure.YEARS):
            return float(match[1].replace(",", ".")), unit
    return None


def _bare(cell: str) -> str:
    return WEEKDAY.sub("", CLOCK.sub("", cell)).lower()


def _parts(text: str, first: bool) -> tuple[int, int, int] | None:
    if (match := YEAR_FIRST.fullmatch(text)) and (match[2] or len(text) == 8):
        return int(match[1]), int(match[3]), int(match[4])
    if match := YEAR_LAST.fullmatch(text):
        return int(match[4]), int(match[3 if first else 1]), int(match[1 if first else 3])
    for match in filter(None, (pattern.fullmatch(text) for pattern in NAMED)):
        for month, name in enumerate(MONTHS, 1):
            if name.startswith(match["m"]):
                return int(match["y"]), month, int(match["d"])
    return None
