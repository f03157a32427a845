"""Whether the prices of a study's tables are in one unit, where some are in cents."""

import math
from collections.abc import Iterable, Sequence

from pricing import InputError
from sweep._tables.notes import accounts, warn

LOWEST, HIGHEST = 0.1, 3.0  # a strike over the gross value of its legs, if they are in one unit


def check_cents(strict: bool, contracts: Iterable[tuple[float, Sequence[float]]]) -> bool:
    """Whether the strikes of a book are in cents of its market's unit, and so must be divided by 100.

    Prices in cents are refused, unless the strike and every other price are in cents too, or the strike alone
    is and the market's headings state whole currency for the same amount of goods. A study that is not strict
    gets a warning instead if the numbers agree. Each of its `contracts` is a strike and the legs' values.
    """
    prices = [
        (entry, column) for entry in accounts() for column in entry["columns"] if "price_unit" in column
    ]
    cents = [(entry, column) for entry, column in prices if column["price_unit"].startswith("cents")]
    if not cents:
        return False
    strikes = {column["price_unit"] for _, column in prices if column["read_as"] == "strike"}
    market = {column["price_unit"] for entry, column in prices if entry["key"] != "trades"}
    if strikes and market and len(cents) == len(prices):
        return False
    if len(cents) == 1 and market == {unit.replace("cents", "money") for unit in strikes} != strikes:
        cents[0][1]["unit"] += ", divided by 100"
        return True
    entry, column = cents[0]
    doubt = (
        f"{entry['file']}: the unit of {column['heading']!r} is cents, and that of the other prices is not "
        "known to agree"
    )
    if not strict and _on_one_scale(contracts, any(unit.startswith("cents") for unit in strikes)):
        warn(f"{doubt}, so all are taken as they stand")
        return False
    raise InputError(
        "book.trades" if entry["key"] == "trades" else f"base.{entry['key']}",
        f"{doubt}: convert the column, or state their unit too, as in 'forward ($/gal)'. If every "
        "price and the strike are in cents, take the unit out of the heading",
    )


def _on_one_scale(contracts: Iterable[tuple[float, Sequence[float]]], strike_in_cents: bool) -> bool:
    """Whether strikes are in the unit of their legs.

    The strike of a spread may be small in any unit. If it is in cents, it must be too small for dollars.
    """
    shown = not strike_in_cents
    for strike, legs in contracts:
        gross, size = sum(map(abs, legs)), abs(strike)
        one_sided = bool(legs) and min(legs) * max(legs) > 0
        if size > HIGHEST * gross > 0 or (one_sided and 0 < size < LOWEST * gross):
            return False
        shown |= size > 0 and (one_sided or size < LOWEST * gross < math.inf)
    return shown
