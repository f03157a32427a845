"""A book's trades in words, so that their owner can see how they were understood."""

import calendar
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from sweep._study.book.book import Book
from sweep._study.parameters.legs import fixings_of

SHAPES = 12  # that the account describes


def trade_in_words(book: Book, trade: int, initials: Sequence[float] = ()) -> str:
    """Such as ``sold call on the February 2027 average of wti, 20 fixings, strike 75, ...``.

    `initials` are the fixings by which its legs' weights were divided, if it is a performance basket.
    """
    stated, quantity = book.stated(trade), float(book["quantity"][trade])
    underlying = ""
    legs = list(zip(stated["legs"], initials or [1.0] * len(stated["legs"]), strict=True))
    if isinstance(stated.get("strip"), list):
        legs = [legs[at] for at in stated["strip"][0]["legs"]]
        stated["legs"] = [leg for leg, _ in legs]
    for leg, initial in legs:
        size = f"{abs(leg['weight']) * initial:.6g} x ".removeprefix("1 x ")
        underlying += f" {'-' if leg['weight'] < 0 else '+'} {size}{_leg_in_words(leg)}"
        underlying += f" / {initial:.10g}" if initials else ""
    product = stated["kind"]
    if strip := stated.get("strip"):
        product = f"strip of {strip if isinstance(strip, str) else len(strip)} {product}s"
    parts = [f"{'sold' if quantity < 0 else 'bought'} {product} on {underlying.removeprefix(' +').strip()}"]
    if isinstance(strip, list):
        parts[0] += " and so on"
    counts = [len(fixings_of(leg, book.calendar)) for leg in stated["legs"]]
    if max(counts) > 1:
        parts.append(f"{' and '.join(map(str, dict.fromkeys(counts)))} fixings")
    if past := max(len(leg.get("past_fixings", ())) for leg in stated["legs"]):
        parts.append(f"{past} past")
    maturity = stated.get("maturity", 0.0)
    paid = (
        f"on {maturity}"
        if isinstance(maturity, str)
        else f"in {maturity:.4g} years".replace(" 1 years", " 1 year")
    )
    paid = "part by part" if strip else paid
    strike = f"{100 * stated['strike']:.10g}%" if initials else f"{stated['strike']:.10g}"
    size = f"{'notional' if initials else 'quantity'} {abs(quantity):,.10g}"
    return ", ".join([*parts, f"strike {strike}", f"paid {paid}", size])


def shapes_in_words(book: Book, initials: Sequence[Sequence[float]]) -> list[str]:
    """One trade of each shape, the commonest first. A shape is side, legs, averaging, currency and strip."""
    starts, averaged = book["first"][:-1], book["n_terms"] > np.diff(book["first"])
    converted = np.maximum.reduceat(book["currency"], starts) >= 0
    shapes = 8 * np.diff(book["first"]) + 4 * averaged + 2 * converted + (book["quantity"] < 0)
    shapes = 2 * shapes + np.array(list(map(bool, initials)))
    if book.strips:
        shapes = 2 * shapes + (book["strip"] >= 0)
    _, firsts, counts = np.unique(shapes, return_index=True, return_counts=True)
    order = np.lexsort((firsts, -counts))
    lines = [
        f"{count:,} like {book.names[first]}: {trade_in_words(book, first, initials[first])}"
        for count, first in zip(counts[order[:SHAPES]], firsts[order], strict=False)
    ]
    if len(order) > SHAPES:
        lines.append(f"{counts[order[SHAPES:]].sum():,} of {len(order) - SHAPES:,} other shapes")
    return lines


def _leg_in_words(leg: Mapping[str, Any]) -> str:
    text = leg["asset"]
    if "contract" in leg:
        text += f" {leg['contract']}"
    if rolls := [f"{key} {leg[key]}" for key in ("nearby", "roll_days") if key in leg]:
        text += f" ({', '.join(rolls)})"
    if "currency" in leg:
        text += f" (quanto {leg['currency']})" if leg.get("quanto") else f" (converted at {leg['currency']})"
    if "start" in leg:
        return f"the {_period_in_words(leg['start'], leg['end'])} average of {text}"
    times = leg.get("fixing_times", ())
    if len(times) > 1:
        return f"the average of {text} from {times[0]} to {times[-1]}"
    return f"{text} at {times[0]}" if times else text


def _period_in_words(start: str, end: str) -> str:
    year, month, day = map(int, start.split("-"))
    if day == 1 and end == f"{start[:8]}{calendar.monthrange(year, month)[1]}":
        return f"{calendar.month_name[month]} {year}"
    return f"{start} to {end}"
