"""A table of numbers by time and asset, as a price history or a curve is."""

import math
import statistics
from collections.abc import Collection
from dataclasses import dataclass

from sweep._tables import dates
from sweep._tables.columns import folded, heading, is_missing, says_percent
from sweep._tables.numbers import decimal_mark, number, scaled
from sweep._tables.rows import Row, read_rows
from sweep._tables.typed import Table

TIMES = frozenset(
    map(heading, ("date", "dates", "time", "times", "t", "years", "expiry", "maturity", "tenor", "delivery"))
)
NAMES = frozenset(("asset", "name", "ticker", "symbol", "underlying"))
VALUES = frozenset(
    map(heading, ("value", "price", "close", "settle", "forward", "volatility", "vol", "implied vol", "rate"))
)


@dataclass(frozen=True)
class Entry:
    row: Row
    time: str
    value: str
    title: str  # the heading over the value


@dataclass(frozen=True)
class Panel:
    """A column per asset, a row per asset, or a row per time and asset."""

    path: str
    entries: dict[str, list[Entry]]  # by the table's own labels
    separator: str | None
    day_first: bool | None

    @classmethod
    def read(cls, source: Table, day_first: bool | None = None) -> "Panel":
        rows, separator = read_rows(source)
        width = statistics.mode(sorted((len(row.cells) for row in rows), reverse=True))
        header = next(row for row in rows if len(row.cells) >= max(width, 2) or row is rows[-1])
        body = [row for row in rows if row.line > header.line and row.cells != header.cells]
        if not body:
            raise header.error("the table needs a header, a column of times and a column of values")
        for row in (row for row in body if len(row.cells) > len(header.cells)):
            raise row.error(f"{row.cells[-1]!r} stands under no heading: quote numbers that hold a comma")
        if all(map(dates.is_time, header.cells)):
            raise header.error("the table has no header: add one, such as date and the names of the assets")
        headings = list(map(heading, header.cells))
        when = next((at for at, word in enumerate(headings) if word in TIMES), None)
        who = next((at for at, word in enumerate(headings) if word in NAMES), None)
        rest = [at for at in range(len(headings)) if at not in (when or 0 if who is None else when, who)]
        entries: dict[str, list[Entry]] = {}
        if when is not None and who is not None:
            values = rest if len(rest) == 1 else [at for at in rest if headings[at] in VALUES]
            if len(values) != 1:
                raise header.error("with one row per time and asset, one column must be headed 'value'")
            for row in body:
                entry = Entry(row, row.cell(when), row.cell(values[0]), header.cells[values[0]])
                entries.setdefault(row.cell(who), []).append(entry)
        elif (
            when is None
            and (who is not None or not dates.is_time(body[-1].cells[0]))
            and any(dates.is_time(header.cells[at]) for at in rest)
        ):
            for row in body:
                entries.setdefault(row.cell(who or 0), []).extend(
                    Entry(row, header.cells[at], row.cell(at), "") for at in rest if at != (who or 0)
                )
        else:
            for at in rest:
                entries.setdefault(header.cells[at], []).extend(
                    Entry(row, row.cell(when or 0), row.cell(at), header.cells[at]) for row in body
                )
        return cls(header.path, entries, separator, day_first)

    def label(self, name: str) -> str | None:
        """The table's label for an asset: its name, or else that but for case, spacing and a unit."""
        near = [
            label for label in self.entries if folded(name) in (folded(label), folded(label.split("(")[0]))
        ]
        return name if name in self.entries else near[0] if len(near) == 1 else None

    def used(self, names: list[str], traded: Collection[str] | None) -> list[str]:
        """The names to read: all, or for a book those that it trades and the table has."""
        if traded is None:
            return names
        keys = set(map(folded, traded))
        if used := [name for name in names if folded(name) in keys and self.label(name)]:
            return used
        raise ValueError(f"{self.path} has none of the book's assets: spell them the same in both")

    def series(self, names: list[str], what: str) -> list[dict[dates.Time, float]]:
        """Each asset's values by time, with NaN where a cell has none."""
        labels = []
        for name in names:
            if (label := self.label(name)) is None:
                shown = ", ".join(list(self.entries)[:12]) + ", ..." * (len(self.entries) > 12)
                raise ValueError(
                    f"{self.path}: {name!r} is not among its assets ({shown}): spell it the same"
                )
            labels.append(label)
        wanted = [entry for label in labels for entry in self.entries[label]]
        cells = list(dict.fromkeys(entry.time for entry in wanted))
        mark = decimal_mark([*cells, *(entry.value for entry in wanted)], self.separator)
        try:
            order = dates.order_of(cells, self.day_first)
        except ValueError as error:
            raise ValueError(f"{self.path}: {error}") from None
        times: dict[str, dates.Time] = {}
        found = []
        for label in labels:
            series: dict[dates.Time, float] = {}
            entries = self.entries[label]
            percent = says_percent(entries[0].title)
            for entry in entries:
                try:
                    if entry.time not in times:
                        times[entry.time] = dates.time(entry.time, "time", order, mark)
                    value = (
                        math.nan
                        if is_missing(entry.value)
                        else number(entry.value, f"{what} of {label}", mark)
                    )
                except ValueError as error:
                    raise entry.row.error(str(error)) from None
                if times[entry.time] in series:
                    raise entry.row.error(f"{label} has a second {what} at {entry.time}: remove one")
                series[times[entry.time]] = scaled(value, percent and "%" not in entry.value)
            found.append(series)
        if len({type(time) for time in times.values()}) > 1:
            raise ValueError(f"{self.path}: some times are dates and some are years: write them all one way")
        return found
