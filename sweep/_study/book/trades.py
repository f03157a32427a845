"""From the rows of a trade table to trades, each with whatever is wrong with it."""

import functools
import itertools
import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from pricing._for_sweep import PER_ASSET
from sweep._study import limits
from sweep._study.book.header import LABELS, OF_LEG, split_key
from sweep._tables import dates, dropped
from sweep._tables.columns import SIDES, Columns, is_missing
from sweep._tables.notes import warn
from sweep._tables.numbers import decimal_mark, number, scaled
from sweep._tables.rows import Row

MOST_TRADES = 200_000
TIMES = ("maturity", "payment", "start", "end", "fixing_times")
LISTS = ("fixing_times", "fixing_weights", "past_fixings")
TEXTS = ("trade", "asset", "currency", *LABELS)
TRUTH = dict.fromkeys(("true", "yes", "y", "1", "x"), True) | dict.fromkeys(("false", "no", "n", "0"), False)
WORDS: dict[str, tuple[Mapping[str, Any], str]] = {
    "kind": ({"call": "call", "c": "call", "put": "put", "p": "put"}, "call nor put"),
    "quanto": (TRUTH, "true nor false"),
    "style": (dict.fromkeys(("european", "euro", "eur", "e", "asian", "average")), "European nor Asian"),
    **dict.fromkeys(("trade_side", "leg_side"), (SIDES, "long nor short")),
}


@dataclass(slots=True)
class Trade:
    name: str
    rows: list[Row]
    values: dict[str, Any] = field(default_factory=dict)
    legs: list[tuple[int, dict[str, Any]]] = field(default_factory=list)  # each with its line
    faults: list[tuple[int, str]] = field(default_factory=list)
    readable: bool = False  # whether the table alone shows no fault in it


def read_trades(table: Columns, given: Mapping[str, Any], day_first: bool | None) -> list[Trade]:
    """The trades in the order of their first rows. `given` holds values for the whole book."""
    numbers = sorted({n for key in table.at if (n := split_key(key)[1]) is not None})
    wide = "asset" not in table.at
    trades = _one_a_row(table) if wide else _grouped(table)
    limits.within("trades", len(trades), MOST_TRADES, "trades")
    _settle_side(table, trades, wide)
    parsers = _parsers(table, day_first)
    columns = [(*split_key(key), at, parsers[key]) for key, at in table.at.items() if key != "trade"]
    of_legs = {key for key, *_ in columns if key in OF_LEG or key.partition(" of ")[0] in PER_ASSET}
    for trade in trades:
        for row in trade.rows:
            _read_row(trade, row, columns, of_legs, numbers if wide else [])
            if fault := table.stray(row):
                trade.faults.append((row.line, fault))
        trade.values = dict(given) | trade.values
        _complete(trade, table)
    _check_signs(table, trades, wide)
    return trades


def _one_a_row(table: Columns) -> list[Trade]:
    trades: dict[str, Trade] = {}
    for row in table.body:
        name = row.cell(table.at["trade"]) if "trade" in table.at else str(row.line)
        trade = trades.setdefault(name or f"line {row.line}", Trade(name or f"line {row.line}", []))
        if not name:
            trade.faults.append((row.line, "the trade has no identifier"))
        if trade.rows:
            trade.faults.append(
                (row.line, f"it is also on line {trade.rows[0].line}: give each its own name")
            )
        trade.rows.append(row)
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
            above.faults += [orphan] if orphan else []
            orphan = None
        if not row.cell(table.at["trade"]) and not (continued and above.rows):
            orphan = row.line, "this row has no identifier, and may be a leg of this trade"
            above.faults.append(orphan)
        above.rows.append(row)
    return list(trades.values())


def _settle_side(table: Columns, trades: list[Trade], wide: bool) -> None:
    """A side that differs within some trade is that of the legs. Otherwise it says who holds the trade."""
    for key in [key for key in table.at if split_key(key)[0] == "side"]:
        title, at = table.title(key), table.at.pop(key)
        sides = [[SIDES.get(row.cell(at).lower()) for row in trade.rows] for trade in trades]
        of_legs = key != "side" or (not wide and any({1, -1} <= set(each) for each in sides))
        if key == "side" and of_legs and any(len(each) > 1 and 1 not in each for each in sides):
            raise table.header.error(
                f"{title!r} differs within some trades, and is short on all legs of others: write "
                f'columns = {{ leg_side = "{title}" }}, or trade_side if it says who bought the trade'
            )
        table.at.setdefault(f"leg_{key}" if of_legs else "trade_side", at)


def _parsers(table: Columns, day_first: bool | None) -> dict[str, Callable[[str], Any]]:
    """For each column, the function from a cell that is not empty to its value."""
    stems = {key: split_key(key)[0] for key in table.at}
    items = {
        key: [item for cell in dict.fromkeys(table.cells(at)) for item in _items(cell, stems[key], table)]
        for key, at in table.at.items()
        if stems[key] not in (*TEXTS, *WORDS)
    }
    mark = decimal_mark(itertools.chain(*items.values()), table.separator)
    every_time = [item for key in items if stems[key] in TIMES for item in items[key]]

    def parser(key: str) -> Callable[[str], Any]:
        stem = stems[key]
        if stem in TEXTS:
            return str
        if stem in WORDS:
            return functools.partial(_word, stem)
        try:
            first = stem in TIMES and dates.order_of(items[key], day_first, every_time)
        except ValueError as error:
            raise table.header.error(f"under {table.title(key)!r}, {error}") from None
        if stem in TIMES and re.search(
            r"\b(days|months|weeks)\b", table.title(key).lower().replace("_", " ")
        ):
            raise table.header.error(f"the unit of {table.title(key)!r} is not read: give dates or years")
        percent = stem not in TIMES and table.in_percent(key)
        if stem == "strike" and percent:
            raise table.header.error(f"{table.title(key)!r} is in percent: give strikes in units of price")

        def one(cell: str) -> Any:
            if stem in TIMES:
                return dates.time(cell, stem, first, mark)
            if " of " in stem and is_missing(cell):
                return None
            if stem == "strike" and "%" in cell:
                raise ValueError(f"the strike {cell!r} is in percent: give it in units of price")
            return scaled(number(cell, stem, mark), percent and "%" not in cell)

        return (lambda cell: tuple(map(one, _items(cell, stem, table)))) if stem in LISTS else one

    return {key: functools.cache(parser(key)) for key in table.at}


def _items(cell: str, key: str, table: Columns) -> list[str]:
    """The entries of a cell that may hold a list."""
    if key not in LISTS:
        return [cell]
    cell = cell.strip("[]")
    for separator in (r"\s*[;|\n]\s*", r",\s+(?!\d{4}\b(?!-))", r"(?<=\d)\s+(?=[-\d][^:]*$)"):
        if len(items := re.split(separator, cell)) > 1:
            return [item.strip("'\"") for item in items if item]
    return (
        cell.split(",") if cell.count(",") > 1 or ("," in cell and re.search(r"\d[-./]\d", cell)) else [cell]
    )


def _word(key: str, cell: str) -> Any:
    meanings, choice = WORDS[key]
    if cell.lower() not in meanings:
        raise ValueError(f"the {key.replace('_', ' ')} {cell!r} is neither {choice}")
    return meanings[cell.lower()]


def _read_row(
    trade: Trade,
    row: Row,
    columns: list[tuple[str, int | None, int, Any]],
    of_legs: set[str],
    numbers: list[int],
) -> None:
    shared: dict[str, Any] = {}
    numbered: dict[int, dict[str, Any]] = {n: {} for n in numbers}
    for key, n, at, parse in columns:
        if not (cell := row.cell(at)):
            continue
        try:
            value = parse(cell)
        except ValueError as error:
            trade.faults.append((row.line, str(error)))
            value = math.nan  # so that it is not also reported as missing
        if value is None:
            continue
        if key in of_legs:
            numbered.get(n, shared)[key] = value  # type: ignore[arg-type]
        elif (
            (first := trade.values.setdefault(key, value)) != value and key not in LABELS and not trade.faults
        ):
            trade.faults.append((row.line, f"the {key} is {cell!r} here, and {first} above: make them equal"))
    legs = [shared | leg for leg in numbered.values() if "asset" in leg or leg.get("weight")]
    trade.legs += [(row.line, leg) for leg in (legs or [shared])]


def _complete(trade: Trade, table: Columns) -> None:
    """Note what the trade lacks, and fold sides and the day of payment into its other values."""
    values, line = trade.values, trade.rows[0].line
    needed = ["strike", "kind", "maturity", *(key for key in ("quantity", "trade_side") if key in table.at)]
    trade.faults += [(line, f"the {key.replace('_', ' ')} is empty") for key in needed if key not in values]
    for at, (line, leg) in enumerate(trade.legs):
        needed = ["asset", "weight"] + ["leg_side"] * any("leg_side" in other for _, other in trade.legs)
        trade.faults += [(line, f"the {key.replace('_', ' ')} is empty") for key in needed if key not in leg]
        if "asset" in leg and (twin := next((on for on, other in trade.legs[:at] if other == leg), None)):
            where = "twice in the row" if twin == line else f"also on line {twin}"
            trade.faults.append((line, f"this leg is {where}: remove one, or add up the weights"))
    if trade.faults:
        return
    trade.readable = True
    for (line, holder), key, side in [
        *((leg, "weight", "leg_side") for leg in trade.legs),
        ((trade.rows[0].line, values), "quantity", "trade_side"),
    ]:
        size, sign = holder.setdefault(key, 1.0), holder.pop(side, None)
        if sign == 1 and size < 0:
            trade.faults.append((line, f"the side is long and the {key} {size:g}: give the sign once"))
        holder[key] = size if sign is None else sign * abs(size)
    if "payment" in values:
        for _, leg in trade.legs:
            if not leg.keys() & {"fixing_times", "start", "end"}:
                leg["fixing_times"] = (values["maturity"],)
        values["maturity"] = values.pop("payment")


def _check_signs(table: Columns, trades: list[Trade], wide: bool) -> None:
    """Refuse an unread column that could hold signs, and doubt a period that only first rows have."""
    by_line = {row.line: trade for trade in trades for row in trade.rows}
    quantities = [by_line[row.line].values.get("quantity", 1.0) for row in table.body]
    weights = {line: leg.get("weight", 1.0) for trade in trades for line, leg in trade.legs}
    dropped.refuse_signs(table, [quantities] + [[weights[row.line] for row in table.body]] * (not wide))
    several = [trade.legs for trade in trades if len(trade.legs) > 1 and not wide]
    firsts = sum("start" in legs[0][1] for legs in several)
    if firsts and not any("start" in leg for legs in several for _, leg in legs[1:]):
        warn(f"{table.header.path}: start and end stand only on first legs; the others fix once, at maturity")
