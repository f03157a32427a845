"""Price histories, as data vendors and pandas save them."""

import dataclasses
from collections.abc import Collection, Mapping
from pathlib import Path

from sweep._tables.columns import TOP
from sweep._tables.files.rows import Row
from sweep._tables.files.typed import is_frame
from sweep._tables.kinds.curves import WHEN, WHOSE, in_use
from sweep._tables.notes import add_to_account
from sweep._tables.panel import Panel
from sweep._tables.schema import Column, Schema
from sweep._tables.source import Source
from sweep._tables.values import dates
from sweep._tables.values.cells import PRICE, Time
from sweep._tables.values.headings import folded, heading

Prices = dict[str, float]
"""An asset's prices by day, in ISO form, with NaN where a cell has none."""

CLOSES = (
    "adj close",
    "adjusted close",
    "close",
    "close last",
    "price",
    "settle",
    "last",
    "px last",
    "zamkniecie",
)
# What vendors give beside the close. It is left out without a word.
BAR: tuple[str, ...] = (
    "open",
    "high",
    "low",
    "volume",
    "vol",
    "change",
    "dividends",
    "stock splits",
    "capital gains",
)
BAR += ("open interest", "open int", "repaired", "per", "time")
BAR += ("otwarcie", "najwyzszy", "najnizszy", "wolumen")  # Stooq, in Polish
HISTORY = Schema(
    "price history",
    "price",
    (
        dataclasses.replace(
            WHEN,
            type=Time("a date, or a month such as Jan 2025", months=True),
            meaning="By default the first column.",
            headings=(
                "date",
                "dates",
                "observation date",
                "datetime",
                "day",
                "week of",
                "month",
                "time",
                "times",
            ),
        ),
        WHOSE,
        Column(
            "value",
            dataclasses.replace(PRICE, gaps=True),
            "The adjusted close if there is one, or else the close. Open, high, low and volume are left out.",
            CLOSES,
            optional_cells=True,
        ),
    ),
)
FIELDS = [heading(title).name for title in (*CLOSES, *BAR)]


class HistoryFile:
    """One table of a history. `names` are the study's assets, and `name` is this file's, if it says which."""

    def __init__(
        self, source: Source, names: Collection[str], name: str | None, one_of_several: bool
    ) -> None:
        self.fields: set[str] = set()  # those that were chosen from a row of fields
        self.panel = panel = Panel.read(
            source, HISTORY, names, lambda rows: _one_heading_row(rows, self.fields)
        )
        if panel.nameless or "asset" in panel.table.at:
            panel.table.set_aside |= {
                at for title, at in panel.table.others.items() if heading(title).name in FIELDS
            }
        self.only = next(iter(panel.places)) if len(panel.places) == 1 else None
        self.stem = "" if is_frame(source.table) else Path(source.table).stem
        if name is None and panel.nameless and one_of_several:
            name = self.stem or None
        self.labels = {label: label for label in panel.places}
        if name is not None:
            self.labels = in_use({name: self.only or panel.label(name)}, None, [panel])
        self.named = name is not None

    def label(self, name: str) -> str | None:
        """The table's label for an asset. A file of one asset also goes by its own name."""
        if self.named:
            return next((label for own, label in self.labels.items() if folded(own) == folded(name)), None)
        return self.panel.label(name) or (self.only if folded(name) == folded(self.stem) else None)


def assets_of(
    files: list[HistoryFile], names: list[str] | None, traded: Collection[str] | None
) -> tuple[list[str], dict[str, tuple[HistoryFile, str]]]:
    """The market's assets: `names`, or else the history's. Also the file and label of each one in use."""
    [first, *others], found = files, {}
    if not others and first.panel.nameless and len(wanted := names or list(traded or ())) == 1:
        return wanted, {wanted[0]: (first, next(iter(first.panel.places)))}
    names = names or [name for file in files for name in file.labels]
    for name in names:
        having = [(file, label) for file in files if (label := file.label(name))]
        if len(having) > 1:
            paths = " and ".join(file.panel.path for file, _ in having[:2])
            raise ValueError(
                f'{paths} both have {name!r}: name each file, as in history = {{ wti = "wti.csv" }}'
            )
        found[name] = having[0] if having else None
    return names, in_use(found, traded, [file.panel for file in files])


def read_prices(file: HistoryFile, labels: Mapping[str, str], spare: Collection[str]) -> list[Prices]:
    """The prices of some assets. `labels` are the file's own for their names."""
    found = file.panel.series(list(labels.values()), spare, {label: name for name, label in labels.items()})
    if file.fields:
        add_to_account("history", [f"each price is its ticker's {' or '.join(sorted(file.fields))}"])
    if not all(isinstance(day, str) for series in found for day in series):
        raise ValueError(f"{file.panel.path}: a history needs a column of dates")
    return [{str(day): price for day, price in series.items()} for series in found]


def _one_heading_row(rows: list[Row], chosen: set[str]) -> list[Row]:
    """A table with a row of tickers and a row of fields, as yfinance gives, as one of each ticker's close."""
    start = next((at for at, row in enumerate(rows[:TOP]) if dates.is_time(row.cells[0])), 0)
    heads = [row for row in rows[:start] if len(row.cells) > 1][-2:]
    fields = [row for row in heads if all(heading(cell).name in FIELDS for cell in row.cells[1:])]
    if len(heads) < 2 or len(fields) != 1 or len(heads[0].cells) != len(heads[1].cells):
        return rows
    tickers = heads[1 - heads.index(fields[0])]
    is_named = heading(tickers.cells[0]).name in ("ticker", "symbol", "symbols")
    if not is_named and (tickers.cells[0] or fields[0].cells[0]):  # it may be a row of units
        return rows
    ranked = sorted((FIELDS.index(heading(cell).name), at) for at, cell in enumerate(fields[0].cells) if at)
    closes: dict[str, int] = {}
    for rank, at in ranked:
        if rank < len(CLOSES) and any(row.cell(at) for row in rows[start:]):
            closes.setdefault(tickers.cells[at], at)
    chosen.update(fields[0].cells[at] for at in closes.values())
    header = dataclasses.replace(heads[1], cells=["date", *closes])
    places = [0, *closes.values()]
    return [header, *(dataclasses.replace(row, cells=list(map(row.cell, places))) for row in rows[start:])]
