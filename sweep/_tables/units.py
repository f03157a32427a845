"""Whether the prices of a study's tables are in one unit, where some are in cents."""

from pricing import InputError
from sweep._tables.notes import accounts


def check_cents() -> bool:
    """Whether the strikes of a book are in cents of its market's unit, and so must be divided by 100.

    Prices in cents are refused, unless the strike and every other price are in cents too, or the strike alone
    is and the market's headings state whole currency for the same amount of goods.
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
    raise InputError(
        "book.trades" if entry["key"] == "trades" else f"base.{entry['key']}",
        f"{entry['file']}: the unit of {column['heading']!r} is cents, and that of the other prices is not "
        "known to agree: convert the column, or state their unit too, as in 'forward ($/gal)'. If every "
        "price and the strike are in cents, take the unit out of the heading",
    )
