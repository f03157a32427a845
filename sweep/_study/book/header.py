"""The header of a book's trade table: its layout, its quotes and its labels."""

import contextlib
import dataclasses
import functools
import re
from collections.abc import Collection, Sequence

from pricing._for_sweep import GREEKS, PER_ASSET
from store._for_sweep import MARKET_FEATURES, REGIME
from sweep._study.parameters.declared import PARAMETERS
from sweep._tables.columns import TOTAL, Columns, read_table, remedy
from sweep._tables.kinds.trades import GREEK, LABELS, ON_FUTURES, QUOTE, TRADES, counts_lots
from sweep._tables.matching import split_key
from sweep._tables.notes import warn
from sweep._tables.schema import Column, Scope
from sweep._tables.source import Source
from sweep._tables.values.cells import NUMBER, PRICE, VOLATILITY, Number
from sweep._tables.values.headings import Measure, heading, is_unit
from sweep._tables.values.numbers import readings

# The names that a store has for something else.
TAKEN = {*PARAMETERS, *MARKET_FEATURES, *REGIME, "trade", "quantity", "pricer", "method", "asset", "sample"}
TAKEN |= {"price", "error", "rel_error", "error_estimate", "seconds", "latency", "status", "effective_strike"}
TAKEN |= {"stdev", "skewness", "notional", "repair_distance", "ledger", "inputs", "asset_name"}
TAKEN |= {"drop", "indexers", "tolerance", "selected"}  # of xarray and of the queries


OWN_INPUTS: dict[str, tuple[Number, Scope, tuple[str, ...]]] = {
    "forward": (PRICE, "leg", ("forward", "fwd")),
    "volatility": (VOLATILITY, "leg", ("volatility", "vol")),
    "correlation": (NUMBER, "trade", ("correlation", "corr")),
}


def quote_key(quote: str, greek: str = "price") -> str:
    return f"{greek} of {quote}"


def read_header(
    source: Source,
    quotes: Sequence[str],
    labels: Sequence[str],
    greeks: Sequence[str],
    given: Collection[str],
    on_futures: bool,
) -> Columns:
    """The table. `given` are the trade's own values that the study states for the whole book."""
    named, quoted = dict(source.columns), []
    for quote in quotes:
        named[quote_key(quote)] = title = named.pop(quote, quote)
        by_name = is_unit(str(title))  # a vendor that is called BP or MM
        quoted.append(
            Column(quote_key(quote), QUOTE, "A quoted price.", scope="trade", headed_by_data=by_name)
        )
        for greek in greeks:
            headings = [f"{a} {b}" for name in (quote, title) for a, b in ((name, greek), (greek, name))]
            headings += [greek] if len(quotes) == 1 else []
            scope: Scope = "leg" if greek in PER_ASSET else "trade"
            key, meaning = quote_key(quote, greek), "A quoted Greek."
            quoted.append(Column(key, GREEK, meaning, tuple(headings), scope=scope, headed_by_data=by_name))
        quoted += _own_inputs(quote, str(title))
    schema = TRADES.adding(*quoted, *ON_FUTURES) if on_futures else TRADES.adding(*quoted)
    table = read_table(dataclasses.replace(source, columns=named), schema, given)
    if "asset" not in table.names:  # the codes of contracts stand for the assets
        table.at = {re.sub("^contract", "asset", key): at for key, at in table.at.items()}
    if given_twice := table.names & set(given):
        key = min(given_twice)
        raise table.header.error(f"the {key} is a column here, and is also given in the study: remove one")
    _check_layout(table)
    _settle_period(table)
    _take_labels(table, labels)
    _drop_totals(table)
    return table


def _own_inputs(quote: str, title: str) -> list[Column]:
    """Columns such as ``vendor_volatility``, by which a formula is judged apart from its market data."""
    columns = []
    for key, (cells, scope, words) in OWN_INPUTS.items():
        pairs = [(name, word) for name in (quote, title) for word in words]
        headings = tuple(dict.fromkeys(f"{a} {b}" for pair in pairs for a, b in (pair, pair[::-1])))
        cells = dataclasses.replace(cells, gaps=True, errors=True)
        meaning = f"The {key} on which a quote rests."
        columns.append(Column(quote_key(quote, key), cells, meaning, headings, scope=scope))
    return columns


def is_by_leg(key: str) -> bool:
    """Whether a column of quoted values has one for each leg."""
    return key.partition(" of ")[0] in (*PER_ASSET, "forward", "volatility")


def quoted_keys(table: Columns) -> list[str]:
    """The book's columns of quotes. Their order is part of its checksum, by which a store knows its study."""
    keys = [key for key in table.at if " of " in key]
    keys.sort(
        key=lambda key: (key.startswith("price of"), table.at[key] if split_key(key)[1] is not None else -1)
    )
    return list(dict.fromkeys(split_key(key)[0] for key in keys))


def strikes_as_written(table: Columns) -> frozenset[str]:
    """The distinct strikes, with the percent sign that their heading may give them."""
    if "strike" not in table.at:
        return frozenset()
    unit = "%" if table.heading("strike").states(Measure.PERCENT) else ""
    return frozenset(cell + unit for cell in set(table.cells(table.at["strike"])) if cell)


def is_wide(table: Columns) -> bool:
    """Whether a row is a whole trade, as opposed to one leg."""
    return "asset" not in table.at or "trade" not in table.at


def _check_layout(table: Columns) -> None:
    if "asset#1" in table.at and "asset" in table.at and heading(table.title("asset")).name == "name":
        del table.at["asset"]
    numbered = [key for key in table.at if split_key(key)[1] is not None]
    if "asset" in table.at and numbered:
        raise table.header.error(
            f"{table.title('asset')!r} means one row per leg, and {table.title(numbered[0])!r} one row per "
            "trade: number the columns of every leg, or of none"
        )
    if "asset" in table.at and (table.names & {"weight", "leg_side"} or table.others):
        table.require("trade")  # only a table without them is sure to have no trade of several rows
    for key in table.at:
        if numbered and key.partition(" of ")[0] in PER_ASSET and key not in numbered:
            raise table.header.error(f"{table.title(key)!r} has a value per leg: give it the leg's number")
    if is_wide(table) and "side" in table.at and "trade_side" not in table.at:
        table.at["trade_side"] = table.at.pop("side")
    for key in [key for key in table.at if split_key(key)[0] == "side" and "trade_side" in table.at]:
        table.at[f"leg_{key}"] = table.at.pop(key)


def _settle_period(table: Columns) -> None:
    """Leave out a ``Period`` that is free text beside start and end, or mostly ends after the expiry."""
    if not {"period", "maturity"} <= table.at.keys() or table.is_vouched_for("period"):
        return
    if table.heading("period").name != "period" or table.names & {"strip", "payment"}:
        return
    parsers, late = (table.parser("period"), table.parser("maturity")), []
    for period, expiry in zip(*(table.cells(table.at[key]) for key in ("period", "maturity")), strict=True):
        with contextlib.suppress(ValueError, TypeError):  # a bad cell is reported with its trade
            late.append(parsers[0](period)[1] > parsers[1](expiry))
    if 2 * sum(late) > len(late):
        warn(f"{table.header.path}: {table.title('period')!r} ends after the expiry, so it is no average")
        table.set_aside.add(table.at.pop("period"))
    elif not late and "start" in table.names:
        del table.at["period"]


def settle_size(table: Columns) -> None:
    """Keep the columns that give the size of a position, and only those."""
    at = table.at
    if in_lots := "multiplier" in at and "lots" in at and "quantity" not in at:
        at["quantity"] = at.pop("lots")
    beside_lots = at.pop("lots", None) is not None
    if "quantity" in at:
        title = table.heading("quantity")
        units = {other: set(table.cells(place)) for other, place in table.others.items()}
        if title.states(Measure.LOTS) or any(map(counts_lots, units, units.values())):
            if "multiplier" not in at:
                table.refuse_or_warn(
                    "quantity", f"{title.text!r} counts lots, and no column 'multiplier' gives their size"
                )
        elif beside_lots or title.states(Measure.GOODS) or title.states(Measure.MULTIPLE):
            at.pop("multiplier", None)  # the quantity is in units already
            table.given = {*table.given, "multiplier"}
        elif "multiplier" in at and not in_lots and _may_be_units(table):
            size = table.title("multiplier")
            doubt = f"{title.text!r} may count units, or lots of {size!r}"
            if table.source.strict:
                raise table.header.error(f"{doubt}. {remedy('multiplier', size)}")
            warn(f"{table.header.path}: {doubt}, and is taken as units. {remedy('multiplier', size)}")
            table.set_aside.add(at.pop("multiplier"))
        if "initial" not in table.names:
            at.pop("notional", None)
    if "notional" in at:
        table.given = {*table.given, "quantity"}
    if "multiplier" in at:
        table.require("quantity")


def _may_be_units(table: Columns) -> bool:
    """Whether a column such as ``Contract Size`` may be for information: most quantities are no smaller."""
    title = table.title("multiplier")
    if "multiplier" in title.lower() or title in table.source.columns.values():
        return False
    size = functools.cache(lambda cell: max(map(abs, readings(cell).values()), default=0))
    rows = zip(table.cells(table.at["quantity"]), table.cells(table.at["multiplier"]), strict=True)
    large = [size(quantity) >= size(lot) for quantity, lot in rows if size(quantity) and size(lot) > 1]
    return 2 * sum(large) > len(large)


def _take_labels(table: Columns, titles: Sequence[str]) -> None:
    """A label is named as its heading, with ``_`` for whatever a name in a store cannot hold."""
    table.labels = {column.name: table.at.pop(column.name) for column in LABELS if column.name in table.at}
    for title in titles:
        name = re.sub(r"\W+", "_", title).strip("_")
        if not name or name in TAKEN or name.startswith(("reference", *GREEKS)):
            name = f"{name}_label".lstrip("_")
        if table.labels.setdefault(name, at := table.place(title)) != at:
            raise table.header.error(
                f"{title!r} and another column would both be the label {name}: rename one"
            )


def _drop_totals(table: Columns) -> None:
    last = table.body[-1]
    assets = [last.cell(at) for key, at in table.at.items() if split_key(key)[0] == "asset"]
    if TOTAL.fullmatch(last.filled[0]) and not any(assets) and len(table.body) > 1:
        warn(f"{last.path}, line {last.line}: ignoring the row of totals")
        table.body.pop()
