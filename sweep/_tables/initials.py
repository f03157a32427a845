"""Whether a column such as ``Initial Price`` holds the initial fixings of a performance basket."""

from collections.abc import Collection

from sweep._tables.columns import Columns, remedy
from sweep._tables.headings import heading
from sweep._tables.matching import split_key
from sweep._tables.numbers import readings

# These may as well head a spot, a premium, or a level that is only kept on record.
UNSURE_HEADINGS = ("initial price", "initial spot", "initial value")
INITIAL_HEADINGS = ("initial fixing", "initial level", *UNSURE_HEADINGS)
SMALLEST_PRICE = 5.0  # that is sure to be no share of an initial fixing


def unsure_initials(table: Columns) -> list[str]:
    """The keys of the columns that are read as initial fixings by such a heading alone."""
    names = [heading(title).name for title in UNSURE_HEADINGS]
    return [
        key
        for key in table.at
        if split_key(key)[0] == "initial"
        and table.title(key) not in table.source.columns.values()
        and "".join(filter(str.isalpha, heading(table.title(key)).stem)).replace("leg", "") in names
    ]


def settle_initials(table: Columns, strikes: Collection[str]) -> None:
    """Read such columns beside `strikes` that are shares, leave them out beside prices, and else refuse."""
    if not (keys := unsure_initials(table)) or any("%" in strike for strike in strikes):
        return
    if all(abs(strike) > SMALLEST_PRICE for strike in _numbers(strikes)):
        table.at = {key: at for key, at in table.at.items() if key not in keys}
        return
    initials = _numbers([cell for key in keys for cell in table.cells(table.at[key])])
    weights = [cell for key, at in table.at.items() if key.startswith("weight") for cell in table.cells(at)]
    near_one = all(0.5 <= strike <= 1.5 for strike in _numbers(strikes))
    if not near_one or min(initials, default=0) <= SMALLEST_PRICE or min(_numbers(weights), default=0) < 0:
        title = table.title(keys[0])
        raise table.header.error(
            f"{title!r} may be the initial fixing of a performance basket, and the strike does not tell. "
            + remedy(keys[0].replace("#", "_"), title)
        )


def _numbers(cells: Collection[str]) -> list[float]:
    return [min(found.values(), key=abs) for cell in set(cells) if (found := readings(cell))]
