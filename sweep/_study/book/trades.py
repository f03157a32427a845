"""From the rows of a trade table to trades, each with whatever is wrong with it."""

import functools
import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from sweep._study import limits
from sweep._study.book.header import is_wide
from sweep._study.book.strips import MONTHS, OF_PART, gather_parts
from sweep._tables import unread
from sweep._tables.columns import Columns, remedy
from sweep._tables.files.rows import Row
from sweep._tables.kinds.trades import AVERAGING, STRIPS, TRADES
from sweep._tables.matching import split_key
from sweep._tables.notes import warn
from sweep._tables.schema import said_by
from sweep._tables.values.cells import SIDES, Parser
from sweep._tables.values.products import EUROPEAN, OTHER, is_remark, products_in

MOST_TRADES = 200_000
Leg = dict[str, Any]


@dataclass(slots=True)
class Trade:
    name: str
    rows: list[Row]
    values: dict[str, Any] = field(default_factory=dict)
    legs: list[tuple[int, Leg]] = field(default_factory=list)  # each with its line
    faults: list[tuple[int, str]] = field(default_factory=list)
    readable: bool = False  # whether the table alone shows no fault in it
    products: dict[str, "Mention"] | None = None  # those that its cells name
    warnings: tuple[str, ...] = ()  # faults in a strict study, and warnings in any other

    @property
    def size(self) -> float:
        return self.values.get("quantity", self.values.get("notional", 1.0))

    @property
    def is_strip(self) -> bool:
        return self.values.get("strip", "none") != "none"

    def refuse(self, reason: str, sure: bool = True) -> None:
        if sure:
            self.faults.append((self.rows[0].line, reason))
        else:
            self.warnings += (reason,)


class Mention(NamedTuple):
    """A cell that names a product."""

    where: str  # the cell and its heading
    sure: bool  # whether it plainly speaks of how its own trade pays


class Reader(NamedTuple):
    """How one column is read into a trade."""

    name: str
    of_leg: bool
    number: int | None  # of the leg, in a table with one row per trade
    at: int
    parse: Parser


def read_trades(table: Columns, given: Mapping[str, Any]) -> list[Trade]:
    """The trades in the order of their first rows. `given` holds values for the whole book."""
    trades = _one_a_row(table, given) if is_wide(table) else _grouped(table)
    limits.within("trades", len(trades), MOST_TRADES, "trades")
    readers = []
    for key, at in table.at.items():
        name, number = split_key(key)
        if key != "trade":
            readers.append(Reader(name, table.column(key).scope == "leg", number, at, table.parser(key)))
    numbers = sorted({reader.number for reader in readers if reader.number is not None})
    by_part = [reader._replace(of_leg=True) if reader.name in OF_PART else reader for reader in readers]
    names = table.names
    needed: list[str] = [key for key in ("strike", "kind", "multiplier", "trade_side") if key in names]
    if "quantity" in names and "notional" not in names:
        needed.append("quantity")
    has_spreads = functools.cache(lambda: _has_both_sides(table, trades))
    for trade in trades:
        trade.values.update(given)
        in_parts = _in_parts(trade, table, given)
        for row in trade.rows:
            _read_row(trade, row, by_part if in_parts else readers, numbers)
            if fault := table.stray(row):
                trade.faults.append((row.line, fault))
        if "period" in names:
            _spell_out_periods(trade)
        if in_parts:
            gather_parts(trade)
        if "side" in names:
            word = trade.rows[0].cell(table.at["side"]) if "side" in table.at else "long"
            _settle_side(trade, word, has_spreads)
        _complete(trade, needed, names)
    _read_products(table, trades)
    _check_signs(table, trades)
    return trades


def labels_of(table: Columns, trades: list[Trade]) -> dict[str, dict[str, str]]:
    """Each label's text by trade: the first that its rows have."""
    return {
        name: {trade.name: text for trade in trades for row in trade.rows[::-1] if (text := row.cell(at))}
        for name, at in table.labels.items()
    }


def _one_a_row(table: Columns, given: Mapping[str, Any]) -> list[Trade]:
    trades: dict[str, Trade] = {}
    for row in table.body:
        name = row.cell(table.at["trade"]) if "trade" in table.at else str(row.line)
        trade = trades.setdefault(name or f"line {row.line}", Trade(name or f"line {row.line}", []))
        if not name:
            trade.faults.append((row.line, "the trade has no identifier"))
        trade.rows.append(row)
        if len(trade.rows) > 1 and not _in_parts(trade, table, given):
            trade.faults.append(
                (row.line, f"it is also on line {trade.rows[0].line}: give each its own name")
            )
    return list(trades.values())


def _grouped(table: Columns) -> list[Trade]:
    """Rows by identifier. Where no identifier is repeated, a row without one continues the trade above."""
    names = table.cells(table.at["trade"])
    filled = [name for name in names if name]
    continued = 2 * (len(filled) - len(set(filled))) <= len(names) - len(filled)
    trades: dict[str, Trade] = {}
    above, orphan = None, None
    for name, row in zip(names, table.body, strict=True):
        if name or above is None:
            name = name or f"line {row.line}"
            if name in trades and continued and len(filled) < len(names):
                trades[name].faults.append((row.line, f"it also begins on line {trades[name].rows[0].line}"))
            above = trades.setdefault(name, Trade(name, []))
            if orphan:
                above.faults.append(orphan)
            orphan = None
        if not row.cell(table.at["trade"]) and not (continued and above.rows):
            orphan = row.line, "this row has no identifier, and may be a leg of this trade"
            above.faults.append(orphan)
        above.rows.append(row)
    return list(trades.values())


def _in_parts(trade: Trade, table: Columns, given: Mapping[str, Any]) -> bool:
    """Whether the trade is a strip in several rows, which may then be its parts."""
    if len(trade.rows) == 1 or "strip" not in table.at:
        return len(trade.rows) > 1 and "strip" in given
    return any(STRIPS.get(row.cell(table.at["strip"]).lower()) in MONTHS for row in trade.rows)


def _spell_out_periods(trade: Trade) -> None:
    for _, leg in trade.legs:
        if isinstance(period := leg.pop("period", None), tuple):
            stated = leg.get("start", period[0]), leg.get("end", period[1])
            if stated != period:
                reason = f"the period is from {period[0]} to {period[1]}, unlike start and end"
                trade.refuse(reason, sure=not leg.keys() >= {"start", "end"})
            if "start" not in leg:
                trade.values["by_period"] = True
            leg["start"], leg["end"] = stated


def _read_row(trade: Trade, row: Row, readers: list[Reader], numbers: list[int]) -> None:
    shared: Leg = {}
    numbered: dict[int, Leg] = {number: {} for number in numbers}
    cells, width = row.cells, len(row.cells)
    for name, of_leg, number, at, parse in readers:
        if at >= width or not (cell := cells[at]):
            continue
        try:
            value = parse(cell)
        except ValueError as error:
            trade.faults.append((row.line, str(error)))
            value = math.nan  # so that it is not also reported as missing
        if value is None:
            continue
        if of_leg:
            (shared if number is None else numbered[number])[name] = value
        elif (first := trade.values.setdefault(name, value)) != value and not trade.faults:
            mend = "make them equal"
            if name in OF_PART and any("start" in leg or "period" in leg for _, leg in trade.legs):
                mend += ', or if the rows are the parts of a strip, add a column strip that says "monthly"'
            trade.faults.append((row.line, f"the {name} is {cell!r} here, and {first} above: {mend}"))
    legs = [shared | leg for leg in numbered.values() if "asset" in leg or leg.get("weight")]
    trade.legs += [(row.line, leg) for leg in (legs or [shared])]


def _complete(trade: Trade, needed: list[str], columns: set[str]) -> None:
    """Note what the trade lacks, and fold its sides, multiplier and day of payment into its other values."""
    values, legs = trade.values, [leg for _, leg in trade.legs]
    for key in needed:
        if key not in values:
            trade.refuse(f"the {key.replace('_', ' ')} is empty")
    if "maturity" not in values and not trade.is_strip:
        trade.refuse("the maturity is empty")
    if "notional" in columns and not values.keys() & {"quantity", "notional"}:
        trade.refuse("the notional is empty")
    n_parts = len(values["strip"]) if isinstance(values.get("strip"), list) else 1
    if "weight" not in columns and len(legs) == n_parts:
        for leg in legs:
            leg["weight"] = 1.0
    sided = any("leg_side" in leg for leg in legs)
    for at, (line, leg) in enumerate(trade.legs):
        for key in ("asset", "weight", "leg_side") if sided else ("asset", "weight"):
            if key not in leg:
                lack = "is empty" if key in columns or sided else "has no column, and there are several legs"
                trade.faults.append((line, f"the {key.replace('_', ' ')} {lack}"))
        if "asset" in leg and (first := legs.index(leg)) < at:
            twin = trade.legs[first][0]
            where = "twice in the row" if twin == line else f"also on line {twin}"
            trade.faults.append((line, f"this leg is {where}: remove one, or add up the weights"))
    if trade.faults:
        for leg in legs:
            for key in ("asset", "currency"):
                if not isinstance(leg.get(key, ""), str):
                    del leg[key]  # it is reported already, and need not be looked for in the market
        return
    trade.readable = True
    for line, leg in trade.legs if sided else ():
        leg["weight"] = _signed(trade, line, "weight", leg["weight"], leg.pop("leg_side"))
    for key in [key for key in ("quantity", "notional") if key in values] or ["quantity"]:
        size = values.get(key, 1.0) * (values.get("multiplier", 1.0) if key == "quantity" else 1.0)
        values[key] = _signed(trade, trade.rows[0].line, key, size, values.get("trade_side"))
    if "payment" in values:
        for leg in legs:
            if "maturity" in values and not leg.keys() & {"fixing_times", "start", "end"}:
                leg["fixing_times"] = (values["maturity"],)
        values["maturity"] = values.pop("payment")


def _has_both_sides(table: Columns, trades: list[Trade]) -> bool:
    """Whether the sides are numbered, or differ within any trade."""
    return "side" not in table.at or any(
        {SIDES.get(row.cell(table.at["side"]).lower()) for row in trade.rows} >= {1, -1} for trade in trades
    )


def _settle_side(trade: Trade, word: str, has_spreads: Callable[[], bool]) -> None:
    """Sides that differ within the trade are those of its legs. Otherwise they say who holds the trade."""
    legs = [leg for _, leg in trade.legs]
    sides = {leg["side"] for leg in legs if "side" in leg}
    of_legs = len(sides) > 1
    if not sides:
        trade.refuse("the side is empty")
    elif sides == {-1} or (sides == {1} and word.lower() not in ("long", "l")):  # long legs may be sold
        side = sides.pop()
        weights, strike = [leg.get("weight", 1.0) for leg in legs], trade.values.get("strike", 0.0)
        if side == -1 and (max(weights) < 0 or strike < 0 < min(weights)):
            of_legs = has_spreads()
            trade.refuse(
                "every leg is short, which may sign the weights or the quantity: "
                'say which, with columns = { leg_side = "..." } or trade_side',
                sure=strike > 0 or (of_legs and len(legs) > 1),  # else the option has a value either way
            )
        if not of_legs:
            trade.values["trade_side"] = side
    for leg in legs:
        if (side := leg.pop("side", None)) is not None and of_legs:
            leg["leg_side"] = side


def _signed(trade: Trade, line: int, key: str, size: float, side: int | None) -> float:
    if side == 1 and size < 0:
        trade.faults.append((line, f"the side is long and the {key} {size:g}: give the sign once"))
    return size if side is None else side * abs(size)


def _read_products(table: Columns, trades: list[Trade]) -> None:
    """Note the products that a trade's style, its labels and its unread cells name."""
    own = {at for name, at in table.labels.items() if name in TRADES.by_name}
    places = set(range(len(table.header.cells))) - {*table.at.values(), *table.set_aside, *own}
    named = {at for key, at in table.at.items() if split_key(key)[0] == "asset"}
    assets = {cell.lower() for at in named for cell in set(table.cells(at))} if places else set()
    columns = {}
    for at in sorted(places):
        if products := products_in(table.header.cell(at), cells := set(table.cells(at)), assets):
            columns[at] = products
        if "kind" not in table.at and (other := _other_kind(cells, trades[0].values["kind"])):
            title = table.header.cell(at)
            raise table.header.error(
                f"{other!r} under {title!r} is not the study's kind. {remedy('kind', title)}"
            )
    styles = {key: table.at[key] for key in ("style", "exercise") if key in table.at}
    schedule = [key for key in table.at if split_key(key)[0] in ("start", "fixing_times")]
    says_average = any(said_by(table.title(key)) & set(AVERAGING) for key in schedule)

    @functools.cache
    def mention(product: str, cell: str, at: int) -> Mention:
        title = table.header.cell(at)
        of_exercise = product == EUROPEAN and says_average
        remark = at in columns and is_remark(title, cell, assets)
        return Mention(f"{cell!r} under {title!r}", not (remark or of_exercise))

    for trade in trades if columns or styles else ():
        found = [(trade.values.get(key), trade.rows[0], at) for key, at in styles.items()]
        found += [(named.get(row.cell(at)), row, at) for at, named in columns.items() for row in trade.rows]
        mentions = [(product, mention(product, row.cell(at), at)) for product, row, at in found if product]
        trade.products = dict(sorted(mentions, key=lambda each: each[1].sure))
        if other_product := trade.products.get(OTHER):
            trade.refuse(
                f"{other_product.where} is no European or average-price option on a sum, so it cannot be "
                "priced: remove the trade, or ignore the column if it means something else",
                other_product.sure,
            )


def _other_kind(cells: set[str], kind: str) -> str | None:
    other = re.compile(rf"\b{'put' if kind == 'call' else 'call'}( option)?$", re.IGNORECASE)
    return next(filter(other.search, sorted(cells)), None)


def _check_signs(table: Columns, trades: list[Trade]) -> None:
    """Refuse an unread column that could hold signs, and doubt a period that only first rows have."""
    if table.others:
        quantities = {row.line: trade.size for trade in trades for row in trade.rows}
        weights = {line: leg.get("weight", 1.0) for trade in trades for line, leg in trade.legs}
        signed = [quantities] if is_wide(table) else [quantities, weights]
        unread.refuse_signs(table, [[by_line[row.line] for row in table.body] for by_line in signed])
    if table.names & {"start", "period"} and not is_wide(table):
        several = [trade.legs for trade in trades if len(trade.legs) > 1]
        firsts = any("start" in legs[0][1] for legs in several)
        if firsts and not any("start" in leg for legs in several for _, leg in legs[1:]):
            warn(f"{table.header.path}: start and end stand only on first legs; the others fix at maturity")
