"""From amounts as a trade table states them to those of one unit on plain prices."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np

from pricing._for_sweep import PER_ASSET
from sweep._study.book.book import Book, price_levels
from sweep._study.book.header import OWN_INPUTS, quote_key
from sweep._study.book.trades import Trade
from sweep._study.parameters.legs import has_own_strikes
from sweep._study.parameters.performance import IN_PERCENT, off_scale
from sweep._tables.kinds.trades import Percentage
from sweep._tables.notes import warn
from sweep._tables.values.numbers import scaled
from sweep._words import counted


def on_initials(trades: list[Trade], of_assets: Mapping[str, float], percent: bool) -> None:
    """Divide weights by their initial fixings. `percent` tells of a strike in percent for the whole book."""
    for trade in (trade for trade in trades if not trade.faults):
        values, legs = trade.values, [leg for _, leg in trade.legs]
        own = any("initial" in leg for leg in legs)
        initials = [leg.pop("initial", of_assets.get(leg["asset"])) for leg in legs]
        in_percent = percent or isinstance(values["strike"], Percentage)
        if not own and not of_assets:
            if in_percent:
                trade.refuse(f"the strike {IN_PERCENT}")
            if "quantity" not in values:
                trade.refuse(
                    "the notional may hold the quantity, but is read as that only beside initial fixings "
                    'and a strike such as "100%": write columns = { quantity = "..." } if it counts units'
                )
            continue
        notional = values.get("notional", trade.size)
        if not all(initial and initial > 0 for initial in initials):
            trade.refuse("each leg needs an initial fixing above 0, if any has one")
        elif values.setdefault("quantity", notional) != notional:
            trade.refuse("the notional is the quantity, and the two differ: ignore one of their columns")
        elif fault := off_scale(values["strike"], [leg["weight"] for leg in legs], in_percent):
            trade.refuse(f"the strike {fault}")
        else:
            values["initials"] = initials
            for leg, initial in zip(legs, initials, strict=True):
                leg["weight"] /= initial


def strikes_and_legs(trades: list[Trade], prices: Mapping[str, float]) -> Iterator[tuple[float, list[float]]]:
    """Each trade's strike and the values of its legs, unless those are converted from another currency."""
    for trade in trades:
        if not trade.faults and not any("currency" in leg for _, leg in trade.legs):
            yield trade.values["strike"], [leg["weight"] * prices[leg["asset"]] for _, leg in trade.legs]


def strikes_from_cents(trades: list[Trade]) -> None:
    for trade in (trade for trade in trades if not trade.faults):
        parts = trade.values["strip"] if has_own_strikes(trade.values) else []
        for holder in (trade.values, *parts):
            holder["strike"] = scaled(holder["strike"], percent=True)


def quotes_per_unit(trades: list[Trade], quoted: Collection[str]) -> None:
    """Divide the quoted values of whole positions by their quantities. A closed position has no quote."""
    quoted = {key for key in quoted if key.partition(" of ")[0] not in OWN_INPUTS}
    for trade in (trade for trade in trades if not trade.faults):
        quantity = trade.values["quantity"]
        for holder in (trade.values, *(leg for _, leg in trade.legs)):
            for key in holder.keys() & quoted:
                holder[key] = holder[key] / quantity + 0.0 if quantity else np.nan


def warn_of_quote(quote: str, book: Book, shared: Mapping[str, Any]) -> None:
    """Warn of missing quotes, and of those that are no price of one unit held long."""
    prices = book[quote_key(quote)]
    if missing := int(np.isnan(prices).sum()):
        warn(f"{quote} has no quote for {missing:,} of {len(book):,} trades")
    totals = 'if the quotes are totals of each position, write quote_basis = "total" under [book]'
    if negative := int((prices < 0).sum()):
        count = counted(negative, "trades")
        warn(f"{quote} is negative for {count}, but is the price of one held long: {totals}")
    if large := int(
        ((np.abs(prices) > 2 * _gross_values(book, shared)) & (np.abs(book["quantity"]) > 1)).sum()
    ):
        warn(f"{quote} is more than one unit can be worth for {large:,} of {len(book):,} trades: {totals}")


def warn_of_rolling_greeks(book: Book, quoted: Collection[str]) -> None:
    for key in (key for key in quoted if key.partition(" ")[0] in PER_ASSET):
        if count := int(((book["place"] < 0) & ~np.isnan(book[key])).sum()):
            warn(f"the {key} is not compared on {count:,} legs of trades that roll, as ours is by contract")


def _gross_values(book: Book, shared: Mapping[str, Any]) -> Any:
    """For each trade, its strike and its legs at their highest prices, all counted as positive."""
    levels = price_levels({**shared, **book.market}, len(book.market["asset_names"]))
    rates = np.where(book["currency"] >= 0, np.maximum(levels[book["currency"]], 1.0), 1.0)
    with np.errstate(invalid="ignore"):
        legs = np.abs(book["weight"]) * levels[book["asset"]] * rates
    return np.abs(book["strike"]) + np.add.reduceat(legs, book["first"][:-1])
