"""The table of smiles: quotes by strike, moneyness or delta, long or wide, or SVI parameters."""

import dataclasses
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

from pricing import InputError
from pricing._for_sweep import SmileRows, point_of
from sweep._tables.columns import Columns, read_table
from sweep._tables.kinds.futures import CONTRACT_HEADINGS
from sweep._tables.notes import warn
from sweep._tables.schema import Column, Schema
from sweep._tables.source import Source
from sweep._tables.values.cells import NUMBER, TEXT, TIME, VOLATILITY, CellType, Conventions, Parser
from sweep._tables.values.headings import BRACKETS, Heading, Measure, folded
from sweep._tables.values.numbers import readings

AXES = ("strike", "moneyness", "delta")
SVI = ("a", "b", "rho", "m", "sigma")
QUOTE = dataclasses.replace(VOLATILITY, gaps=True)


@dataclass(frozen=True)
class _Place(CellType):
    """A number, or a label such as ``25P`` or ``ATM``."""

    numeric: ClassVar[bool] = True

    def parser(self, what: str, title: Heading, cells: Collection[str], table: Conventions) -> Parser:
        number = NUMBER.parser(what, title, cells, table)

        def parse(cell: str) -> Any:
            if readings(cell) and (what != "strike" or "%" not in cell):
                value = number(cell)
                in_percent = what == "strike" and title.states(Measure.PERCENT)
                return f"{100 * value:.12g}%" if in_percent else value
            return cell

        return parse


def _optional(name: str, kind: CellType, meaning: str, *headings: str) -> Column:
    return Column(name, kind, meaning, headings, optional_cells=True)


SMILES = Schema(
    "smile table",
    "smiles",
    (
        _optional(
            "asset",
            TEXT,
            "The asset, or beside `contract` the commodity. A study of one asset needs no such column.",
            *("commodity", "name", "ticker", "symbol", "underlying", "product"),
        ),
        _optional(
            "contract",
            TEXT,
            "The delivery month of a futures contract. Its option's expiry is then that in `futures`.",
            *(*CONTRACT_HEADINGS, "delivery"),
        ),
        _optional(
            "expiry",
            TIME,
            "Of the options.",
            *("option expiry", "expiry date", "expiration", "expiration date", "maturity", "tenor", "term"),
            *("time", "t", "years", "time to expiry", "time to maturity"),
        ),
        _optional(
            "strike", _Place("a price"), "In a long table, where `volatility` is quoted.", "strike price"
        ),
        _optional(
            "moneyness",
            _Place("0.9 or 90%"),
            "In place of `strike`: the strike over the forward.",
            "forward moneyness",
        ),
        _optional(
            "delta",
            _Place("0.25, -0.25, 25C, 25P or ATM"),
            "In place of `strike`: the forward delta, not adjusted for the premium. A put's is negative.",
            "forward delta",
            "call delta",
        ),
        _optional(
            "volatility",
            QUOTE,
            "Black's implied volatility. A wide table heads it `25P`, `ATM`, `90%`, `105` and so on.",
            *("vol", "implied volatility", "implied vol", "iv", "ivol", "mid vol", "mid iv"),
        ),
        _optional("a", NUMBER, "In place of quotes, raw SVI: the level of the total variance."),
        _optional("b", NUMBER, "The mean slope of its wings."),
        _optional("rho", NUMBER, "Its skew."),
        _optional("m", NUMBER, "The log moneyness of its vertex."),
        _optional("sigma", NUMBER, "The width of its vertex."),
    ),
)


def read_smiles(source: Source, only_asset: str | None, on_futures: bool) -> list[dict[str, Any]]:
    """Rows as `pricing.GBM` takes them. `only_asset` is that of the rows which name none."""
    table = read_table(source, SMILES)
    for title, at in table.others.items():
        if on_futures and folded(title) == "month":
            table.at.setdefault("contract", at)
    if "asset" not in table.at and "contract" not in table.at and only_asset is None:
        table.require("asset")
    if "contract" not in table.at:
        table.require("expiry")
    if "sigma" in table.at and table.at.keys() & AXES and not table.at.keys() & {"volatility", "a"}:
        table.at["volatility"] = table.at.pop("sigma")
    labels = _claim_quotes(table)
    table.take_units()
    _refuse_other_deltas(table)
    axes = [axis for axis in AXES if axis in table.at]
    if len(axes) > 1 and all(all(table.cells(table.at[axis])) for axis in axes):
        # They say one thing in several ways, and the first needs no convention.
        table.set_aside |= {table.at.pop(axis) for axis in axes[1:]}
    rows = []
    for line, record in zip(table.body, table.records(), strict=True):
        row = {labels.get(key, key): value for key, value in record.items()}
        if not row.keys() - {"asset", "contract", "expiry", *AXES}:
            continue  # nothing is quoted
        if "asset" not in table.at and "contract" not in row:
            row["asset"] = only_asset
        try:
            SmileRows.of([row])
        except InputError as error:
            raise line.error(error.reason.removeprefix("row 1: ")) from None
        rows.append(row)
    if not rows:
        raise table.header.error(
            "no volatility is quoted: give a column volatility beside strike, moneyness or delta; "
            f"or headings such as 25P, ATM and 90%; or the SVI parameters {', '.join(SVI)}"
        )
    _warn_of_bare_moneyness(table, rows)
    table.close()
    return rows


def _warn_of_bare_moneyness(table: Columns, rows: list[dict[str, Any]]) -> None:
    """Several assets or contracts that are all quoted at 90, 100 and 110 hardly have those strikes."""
    shared = set.intersection(*map(set, rows))
    strikes = {point[1] for point in map(point_of, shared) if point and point[0] == "strike"}
    subjects = {(row.get("asset"), row.get("contract")) for row in rows}
    if len(subjects) > 1 and len(strikes) > 1 and strikes == {200 - strike for strike in strikes}:
        headings = f"the headings {min(strikes):g} to {max(strikes):g} are read as strikes"
        warn(f"{Path(table.header.path).name}: {headings}; if they are moneyness, write {min(strikes):g}%")


def _claim_quotes(table: Columns) -> dict[str, str]:
    """Read the columns whose headings say where they are quoted, and tell those headings by key."""
    labels = {}
    for title, at in table.others.items():
        label = BRACKETS.sub("", title).strip()
        if table.separator == ";":
            label = label.replace(",", ".")
        try:
            point = point_of(label)
        except InputError as error:
            raise table.header.error(error.reason) from None
        if point is not None:
            if table.header.cells.count(title) > 1:
                raise table.header.error(f"two columns are headed {title!r}: keep one")
            name = f"volatility at {point[0]} {label}" if label[-1] in "0123456789%" else label
            table.claim(at, Column(name, QUOTE, "", optional_cells=True, headed_by_data=True))
            labels[name] = label
    return labels


def _refuse_other_deltas(table: Columns) -> None:
    """Refuse what would be read in another convention than its own."""
    for key in table.at.keys() & AXES:
        try:
            point_of(table.title(key))
        except InputError as error:
            raise table.header.error(error.reason) from None
    if "delta" not in table.at or "strike" in table.at:
        return
    deltas = table.values("delta")
    for title, at in table.others.items():
        for row, kind, delta in zip(table.body, table.cells(at), deltas, strict=True):
            if kind.lower() in ("p", "put") and isinstance(delta, float) and delta > 0:
                raise row.error(
                    f"{title!r} says put, and the delta is a call's: write it negative, or as 25P"
                )
