"""The table of futures contracts, as settlement files have it."""

import dataclasses
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pricing import InputError
from pricing._for_sweep import FuturesTable
from sweep._tables.columns import TOTAL, read_table
from sweep._tables.kinds.assets import ASSETS, SETTLEMENTS
from sweep._tables.schema import Column, Schema
from sweep._tables.source import Source
from sweep._tables.values.cells import PRICE, TEXT, VOLATILITY, Conventions, Parser, Time
from sweep._tables.values.headings import Heading


@dataclass(frozen=True)
class Date(Time):
    unit: str = "a date"

    def parser(self, what: str, title: Heading, cells: Collection[str], table: Conventions) -> Parser:
        time = super().parser(what, title, cells, table)

        def parse(cell: str) -> str:
            if not isinstance(day := time(cell), str):
                raise ValueError(f"the {what} {cell!r} is no date: write it as in 2027-01-20")
            return day

        return parse


CONTRACT_HEADINGS = ("contract month", "delivery month", "futures month", "futures contract", "contract code")
FUTURES = Schema(
    "futures table",
    "contracts",
    (
        Column(
            "commodity",
            TEXT,
            "By default the root of a code such as `CLF7`, or else the name of the file.",
            ("asset", "product", "underlying", "root", "curve"),
            stand_ins=("name", "market"),
        ),
        Column(
            "contract",
            dataclasses.replace(TEXT, unit="`2027-01`, `Jan-27`, `JAN 27`, `F27` or `CLF7`"),
            "The delivery month.",
            (*CONTRACT_HEADINGS, "month", "delivery", "symbol", "ticker", "code"),
            required=True,
        ),
        Column(
            "expiry",
            Date(),
            "The last day on which the contract trades, and so can fix.",
            ("expiry date", "expiration", "expiration date", "last trade", "last trade date")
            + ("last trading day", "last trading date", "ltd", "futures expiry", "maturity"),
            required=True,
        ),
        Column(
            "price",
            dataclasses.replace(PRICE, gaps=True),
            "Today's price. A contract that no trade fixes on needs none.",
            (*SETTLEMENTS, "price", "futures price", "forward"),
            stand_ins=("close", "last", "last price", "px last", "mid"),
            required=True,
            optional_cells=True,
        ),
        dataclasses.replace(
            ASSETS.by_name["volatility"],
            type=dataclasses.replace(VOLATILITY, gaps=True),
            meaning="Implied, up to the option's expiry; 0 is none. The study may give each commodity's.",
            optional_cells=True,
        ),
        Column(
            "option_expiry",
            Date(),
            "Of the listed option. By default, and once that has expired, the contract's own expiry.",
            ("option expiry date", "option expiration", "options expiry", "option last trade", "opt expiry"),
            optional_cells=True,
            suspect=lambda said, cells: bool(
                said & {"option", "options"} and said & {"expiry", "expiration", "date"}
            ),
        ),
        Column(
            "cycle",
            TEXT,
            "The months that are listed, as in `HKNUZ`, if some are not and the table does not show which.",
            optional_cells=True,
        ),
    ),
)


def read_futures(source: Source, commodity: str | None = None) -> list[dict[str, Any]]:
    """The checked rows. `commodity` is that of them all, if the study names it."""
    table = read_table(source, FUTURES)
    if len(table.body) > 1 and TOTAL.fullmatch(table.body[-1].filled[0]):
        table.body.pop()
    if commodity is not None and "commodity" in table.at:
        if len(set(table.cells(table.at["commodity"]))) > 1:
            raise table.header.error(f"it holds several commodities, and the study gives it as {commodity}")
        table.set_aside.add(table.at.pop("commodity"))
    named, rows = {} if commodity is None else {"commodity": commodity}, []
    for line, record in zip(table.body, table.records(), strict=True):
        if record.get("volatility") == 0:  # as exchanges write for a contract without options
            del record["volatility"]
        try:
            rows.append(FuturesTable.checked_row(record | named, Path(table.header.path).stem))
        except InputError as error:
            raise line.error(str(error)) from None
    table.close()
    return rows
