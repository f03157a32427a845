"""The columns of a trade table."""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from pricing._for_sweep import PER_ASSET, suggest
from sweep._tables import dropped
from sweep._tables.columns import SIDE_HEADINGS, TOTAL, Columns, heading, words
from sweep._tables.notes import warn
from sweep._tables.typed import Table

PERIODS = ("average", "averaging", "avg", "fixing", "pricing", "period")
# Each column's headings, in order of preference.
OF_TRADE = {
    "trade": (
        *("trade", "trade id", "trade no", "trade number", "trade ref", "deal", "deal id", "deal no"),
        *("deal number", "ticket", "id"),
    ),
    "strike": ("strike", "strike price", "exercise price", "k"),
    "kind": ("kind", "call put", "put call", "cp", "pc", "option type", "right", "type"),
    "maturity": (
        *("maturity", "maturity date", "expiry", "expiry date", "expiration", "expiration date"),
        *("exercise date", "time to maturity", "t"),
    ),
    "payment": ("payment", "payment date", "pay date"),
    "quantity": ("quantity", "qty", "units"),
    "trade_side": ("trade side",),
    "style": ("style", "exercise", "exercise style", "exercise type", "option style"),
}
OF_LEG = {
    "asset": ("asset", "asset name", "underlying", "underlier", "ticker", "symbol", "commodity", "name"),
    "weight": ("weight", "weights", "leg weight", "ratio", "wgt", "w"),
    "side": SIDE_HEADINGS,
    "leg_side": ("leg side",),
    "fixing_times": ("fixing times", "fixing time", "fixing dates", "fixing date"),
    "start": ("start", *(f"{word} start{end}" for word in PERIODS for end in ("", " date")), "start date"),
    "end": ("end", *(f"{word} end{end}" for word in PERIODS for end in ("", " date")), "end date"),
    "fixing_weights": ("fixing weights",),
    "past_fixings": ("past fixings",),
    "past_average": ("past average", "average so far", "running average", "realised average"),
    "currency": ("currency", "fx"),
    "quanto": ("quanto",),
}
LABELS = {"desk": ("desk",), "portfolio": ("portfolio", "book"), "counterparty": ("counterparty", "cpty")}
"""Text that is only kept, to group the results by."""

SIZES = frozenset("notional nominal amount volume size lots contracts position multiplier".split())  # noqa: SIM905
SCHEDULE = frozenset("fixing fixings averaging average avg asian past".split())  # noqa: SIM905
MARKET = frozenset("spot forward vol volatility sigma correlation corr rho rate dividend".split())  # noqa: SIM905
EXOTIC = frozenset("barrier knock knockout rebate digital cap floor".split())  # noqa: SIM905


def quote_key(quote: str, greek: str = "price") -> str:
    return f"{greek} of {quote}"


def split_key(key: str) -> tuple[str, int | None]:
    """A column's key without the number of its leg, and that number."""
    match = re.fullmatch(r"(.*)#(\d+)", key)
    return (match[1], int(match[2])) if match else (key, None)


def read_header(
    source: Table,
    named: Mapping[str, Any],
    quotes: Sequence[str],
    greeks: Sequence[str],
    given: Collection[str],
) -> Columns:
    """The table. `given` are the trade's own values that the study states for the whole book."""
    known = OF_TRADE | OF_LEG | LABELS
    spelt = {key: key for key in (*known, "ignore")} | {"expiry": "maturity"}
    of_legs = set(OF_LEG)
    for quote in quotes:
        spelt[quote] = quote_key(quote)
        for greek in greeks:
            spelt[f"{quote}_{greek}"] = key = quote_key(quote, greek)
            titles = {quote, str(named.get(quote, quote))}
            known[key] = (
                *(f"{title} {greek}" for title in titles),
                *(f"{greek} {title}" for title in titles),
            )
            known[key] += (greek,) * (len(quotes) == 1)
            of_legs |= {key} if greek in PER_ASSET else set()
    stated = {quote_key(quote): quote for quote in quotes}
    for key, title in named.items():
        stem, _, number = key.rpartition("_")
        if key in spelt:
            stated[spelt[key]] = title
        elif number.isdigit() and spelt.get(stem) in of_legs:
            stated[f"{spelt[stem]}#{int(number)}"] = title
        else:
            raise ValueError(f"columns: {key!r} is nothing that a trade table gives; {suggest(key, spelt)}")
    table = Columns.read(source, known, stated, of_legs)
    if "asset#1" in table.at and "asset" in table.at and heading(table.title("asset")) == "name":
        del table.at["asset"]
    for key in (key for key in table.at if "#" in key and "asset" in table.at):
        raise table.header.error(
            f"{table.title('asset')!r} means one row per leg, and {table.title(key)!r} one row per trade: "
            "number the columns of every leg, or of none"
        )
    for key in (key for key in table.at if key.partition(" ")[0] in PER_ASSET and "asset" not in table.at):
        if "#" not in key:
            raise table.header.error(f"{table.title(key)!r} has a value per leg: give it the leg's number")
    _check(table, stated, given)
    _drop_totals(table)
    return table


def _drop_totals(table: Columns) -> None:
    assets = [at for key, at in table.at.items() if split_key(key)[0] == "asset"]
    if (
        TOTAL.fullmatch((last := table.body[-1]).filled[0])
        and not any(map(last.cell, assets))
        and len(table.body) > 1
    ):
        warn(f"{last.path}, line {last.line}: ignoring the row of totals")
        table.body.pop()


def _check(table: Columns, stated: Collection[str], given: Collection[str]) -> None:
    keys = {split_key(key)[0] for key in table.at}
    needed = ["trade"] * ("asset" in table.at) + ["asset", "weight", "strike", "kind", "maturity"]
    for key in (key for key in needed if key not in keys and key not in given):
        dropped.refuse_misspelt(table, [key])
        raise table.header.error(
            f"no column {key!r} in {', '.join(table.header.filled)!r}: "
            f'add one, or name it, as in columns = {{ {key} = "..." }}'
        )
    for key in keys & set(given):
        raise table.header.error(f"the {key} is a column here, and is also given in the study: remove one")
    if not table.body:
        raise table.header.error("no trades follow the header")
    dropped.refuse_misspelt(table, {"quantity", "past_average", "past_fixings", "fixing_weights"} - keys)
    for title, at in table.others.items():
        said = {word.rstrip("0123456789") for word in words(title)}
        if not any(table.cells(at)):
            continue
        for key in ("maturity", "strike", "weight"):
            rival = heading(title) in map(heading, (OF_TRADE | OF_LEG)[key])
            if (
                rival
                and key not in stated
                and key in table.at
                and table.cells(at) != table.cells(table.at[key])
            ):
                later = "; a later day of payment is `payment`" * (key == "maturity")
                raise table.header.error(
                    f"{table.title(key)!r} and {title!r} may each give the {key}: "
                    f'choose with columns = {{ {key} = "{title}" }}{later}'
                )
        leave = f'write columns = {{ ignore = ["{title}"] }}'
        if said & SIZES and "quantity" not in keys:
            fault = f"may hold the quantity. {dropped.mend('quantity', title)}"
        elif said & SCHEDULE and not keys & {"start", "fixing_times"}:
            fault = f"may describe an average: give start and end, or fixing_times, or {leave}"
        elif said and said - {"", "leg", "implied", "price", "interest", "yield"} <= MARKET and said & MARKET:
            fault = f"holds market data, which a book takes from [base] alone: {leave}"
        elif said & EXOTIC:
            fault = f"may describe a payoff that cannot be priced: remove those trades, or {leave}"
        else:
            continue
        raise table.header.error(f"the column {title!r} is not read, and {fault}")
