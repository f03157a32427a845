"""A table of numbers by time and asset, as a price history or a curve is."""

import dataclasses
import math
import statistics
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from pathlib import Path

from sweep._tables.columns import TOP, Columns
from sweep._tables.files.rows import Row, read_rows
from sweep._tables.matching import Matcher
from sweep._tables.schema import Schema, said_by
from sweep._tables.source import Source
from sweep._tables.values import dates
from sweep._tables.values.headings import Measure, folded, heading, is_unit

Series = dict[dates.Time, float]
"""An asset's values by time, with NaN where a cell has none."""


@dataclass
class Panel:
    """A column per asset, a row per asset, or a row per time and asset.

    Its schema has the columns ``time``, ``asset`` and ``value``.
    """

    table: Columns
    places: dict[str, int]  # of each asset's values, by the table's own label
    aliases: dict[str, str]  # labels by the codes in the rows above the header
    nameless: bool  # whether it holds one series, under a heading such as "Close"

    @classmethod
    def read(
        cls,
        source: Source,
        schema: Schema,
        names: Collection[str],
        tidy: Callable[[list[Row]], list[Row]] = list,
    ) -> "Panel":
        """`names` are the study's assets. `tidy` may rewrite the rows before the header is looked for."""
        matcher = Matcher(schema, source)
        rows, separator = read_rows(source.table, _is_panel)
        rows = tidy(rows)
        header = _header(rows, matcher)
        above = [row for row in rows if row.line < header.line and len(row.cells) == len(header.cells)]
        table = Columns.under(header, rows, separator, matcher)
        if not table.body:
            raise header.error("the table needs a header, a column of times and a column of values")
        if all(map(dates.is_time, header.cells)):
            raise header.error("the table has no header: add one, such as date and the names of the assets")
        table.refuse_strays()
        if _has_times_across(table):
            table = _melted(table)
        if "time" not in table.at:
            _take_first_as_time(table)
        if "asset" not in table.at and set(map(folded, names)) & set(map(folded, table.others)):
            table.at.pop("value", None)  # it is one more asset, such as "Price EUR" beside "Price USD"
        if "asset" not in table.at and "value" not in table.at and len(table.others) > 1:
            places = table.others
        else:
            places = _value_places(table)
        aliases = {folded(row.cell(at)): label for row in above for label, at in places.items()}
        return cls(table, places, aliases, "value" in table.at and "asset" not in table.at)

    @property
    def path(self) -> str:
        return self.table.header.path

    def label(self, name: str) -> str | None:
        """The table's label for an asset: its name, or else that but for case, spacing and a unit."""
        if name in self.places:
            return name
        near = [
            label for label in self.places if folded(name) in (folded(label), folded(label.split("(")[0]))
        ]
        return near[0] if len(near) == 1 else self.aliases.get(folded(name))

    def series(
        self, labels: list[str], spare: Collection[str] = (), owners: Mapping[str, str] | None = None
    ) -> list[Series]:
        """The series of these labels. The table is then closed; it may have `spare` assets even if strict.

        `owners` are the study's names for the labels, for the account.
        """
        table, long = self.table, "asset" in self.table.at
        value = table.schema.by_name["value"]
        keys = dict.fromkeys(labels, "value")
        if not long and not self.nameless:
            keys = {label: f"{table.schema.rows} of {(owners or {}).get(label, label)}" for label in labels}
            for label, key in keys.items():
                table.claim(self.places[label], dataclasses.replace(value, name=key, headed_by_data=True))
            table.take_units()
            unused = map(self.label, spare) if table.source.strict else self.places
            table.set_aside |= {self.places[label] for label in unused if label and label not in keys}
        elif owners and not long:
            table.schema = dataclasses.replace(
                table.schema, rows=f"{table.schema.rows} of {owners[labels[0]]}"
            )
        if long:
            table.body = [row for row in table.body if row.cell(table.at["asset"]) in keys]
        times, found = table.values("time"), {label: Series() for label in labels}
        if len(set(map(type, times))) > 1:
            raise ValueError(f"{self.path}: some times are dates and some are years: write them all one way")
        for key, label in {key: label for label, key in keys.items()}.items():
            whose = table.cells(table.at["asset"]) if long else [label] * len(times)
            for row, owner, time, number in zip(table.body, whose, times, table.values(key), strict=True):
                if time in found[owner]:
                    when = row.cell(table.at["time"])
                    raise row.error(f"{owner} has a second {table.schema.rows} at {when}: remove one")
                found[owner][time] = math.nan if number is None else number
        table.close()
        return [found[label] for label in labels]


def not_among(name: str, panels: Collection[Panel]) -> ValueError:
    labels = [label for panel in panels for label in panel.places]
    shown = ", ".join(labels[:12]) + (", ..." if len(labels) > 12 else "")
    paths = ", ".join(panel.path for panel in panels)
    mend = "spell it the same"
    if all(len(panel.places) == 1 and panel.table.source.key == "history" for panel in panels):
        mend += f', or write history = {{ {name} = "{Path(paths.rpartition(", ")[2]).name}" }}'
    return ValueError(f"{paths}: {name!r} is not among its assets ({shown}): {mend}")


def _is_panel(rows: list[Row]) -> bool:
    """Whether most rows hold a time and a value, as those of a sheet of notes do not."""
    return 2 * sum(sum(map(dates.is_time, row.cells)) > 1 for row in rows[:TOP]) >= len(rows[:TOP])


def _header(rows: list[Row], matcher: Matcher) -> Row:
    """The first full row that heads a column of times, or else the last full row above the values."""
    width = statistics.mode(sorted((len(row.cells) for row in rows), reverse=True))
    full = [row for row in rows[:TOP] if len(row.cells) >= max(width, 2)] or rows[-1:]
    header = full[0]
    for row in full[1:]:
        if any(map(dates.is_time, row.cells)) or all(map(is_unit, row.filled)):
            break
        header = row
    worded = (row for row in full if not dates.is_time(row.cells[-1]) and not dates.is_time(row.cells[0]))
    return next((row for row in worded if "time" in matcher.match(row)), header)


def _has_times_across(table: Columns) -> bool:
    across = [title for title in table.header.cells[1:] if dates.is_time(title)]
    if not across or table.at.get("time", 0) != 0:
        return False
    is_a_days_row = len(across) == len(table.header.cells) - 1 > 1 and all(map(dates.is_tenor, across))
    return (
        is_a_days_row
        or ("asset" in table.at and "time" not in table.at)
        or not dates.is_time(table.body[-1].cells[0])
    )


def _melted(table: Columns) -> Columns:
    """A table with a row per asset, as one with a row per time and asset. Its corner may hold their units."""
    who, header = table.at.get("asset", 0), table.header
    table.schema.refuse_foreign(header, {header.cell(who): ()})
    places = [at for at in range(len(header.cells)) if at != who and at not in table.set_aside]
    body = [
        dataclasses.replace(row, cells=[row.cell(who), header.cells[at], row.cell(at)])
        for row in table.body
        for at in places
    ]
    units = {1: "", 2: ""}
    for word, unit in heading(header.cell(who)).units.items():
        if unit.measure is not Measure.PLAIN:
            units[1 if unit.measure in (Measure.DAYS, Measure.YEARS) else 2] += f"{word} "
    header = dataclasses.replace(header, cells=[header.cell(who), "headings", "cells"])
    at, units = {"asset": 0, "time": 1, "value": 2}, {place: text.strip() for place, text in units.items()}
    return dataclasses.replace(table, header=header, body=body, at=at, set_aside=set(), units=units)


def _take_first_as_time(table: Columns) -> None:
    """Dates and tenors show what they are. Bare numbers are times if their heading is blank or says so."""
    at = 1 if table.at.get("asset") == 0 else 0
    title = table.header.cell(at)
    table.schema.refuse_foreign(table.header, {title: ()})
    table.at = {key: place for key, place in table.at.items() if place != at} | {"time": at}
    said, found = said_by(title) - {"unnamed", "index"}, heading(title)
    timely = (
        said & {"time", *table.column("time").headings}
        or found.states(Measure.DAYS)
        or found.states(Measure.YEARS)
    )
    if said and not timely and all(map(dates.is_years, table.cells(at))):
        reason = f"{title!r} is no known heading of times, which would be in years"
        table.refuse_or_warn("time", reason, refuse=dates.may_be_months(table.cells(at)))


def _value_places(table: Columns) -> dict[str, int]:
    """The place of the values by label, where one column holds them all."""
    if "value" not in table.at:
        if len(table.others) != 1:
            table.require("value")
        if "asset" not in table.at:
            return table.others
        [table.at["value"]] = table.others.values()
    labels = table.cells(table.at["asset"]) if "asset" in table.at else [table.title("value")]
    return dict.fromkeys(labels, table.at["value"])
