"""Whether a column such as ``Initial Price`` holds the initial fixings of a performance basket."""

from collections.abc import Collection

from sweep._tables.columns import Columns, remedy
from sweep._tables.matching import split_key
from sweep._tables.notes import warn
from sweep._tables.values.headings import heading
from sweep._tables.values.numbers import readings

# These may as well head a spot, a premium, or a level that is only kept on record.
UNSURE_HEADINGS = ("initial price", "initial spot", "initial value")
INITIAL_HEADINGS = ("initial fixing", "initial level", *UNSURE_HEADINGS)
SMALLEST_PRICE = 5.0  # that is sure to be no share of an initial fixing


def unsure_initials(table: Columns) -> list[str]:
    """The keys of the columns that are read as initial fixings by such a heading alone."""
    names = [heading(title).name for title in UNSURE_HEADINGS]
    return [
        key
        for key in _unnamed_initials(table)
        if "".join(filter(str.isalpha, heading(table.title(key)).stem)).replace("leg", "") in names
    ]


def settle_initials(table: Columns, strikes: Collection[str]) -> None:
    """Read such columns beside `strikes` that are shares, and leave them out beside prices.

    Where the strikes do not tell, a strict study is refused. Any other leaves them out with a warning, as it
    does any initial fixings that are only kept on record, beside strikes of their own size.
    """
    keys = _unnamed_initials(table)
    if not keys or any("%" in strike for strike in strikes):
        return
    sizes, unsure = list(map(abs, _numbers(strikes))), unsure_initials(table)
    are_prices = all(size > SMALLEST_PRICE for size in sizes)
    initials = _numbers([cell for key in keys for cell in table.cells(table.at[key])]) or [0.0]
    cells = [cell for key, at in table.at.items() if key.startswith("weight") for cell in table.cells(at)]
    weights = _numbers(cells) or [1.0]
    if unsure:
        near_one = sizes and all(0.5 <= size <= 1.5 for size in sizes)
        if near_one and min(initials) > SMALLEST_PRICE and min(weights) >= 0:
            return
    else:
        low, high = min(initials) / 1.5 if min(weights) >= 0 else 0, 1.5 * sum(initials) * max(1, *weights)
        on_record = sizes and are_prices and all(low <= size <= high for size in sizes)
        if table.source.strict or "notional" in table.at or not on_record:
            return
    if not (unsure and are_prices):
        title = table.title(keys[0])
        doubt = f"{title!r} may be the initial fixing of a performance basket, and the strike does not tell"
        mend = remedy(keys[0].replace("#", "_"), title)
        if table.source.strict:
            raise table.header.error(f"{doubt}. {mend}")
        warn(f"{table.header.path}: {doubt}, so it is left out. {mend}")
    table.at = {key: at for key, at in table.at.items() if key not in (unsure or keys)}


def _unnamed_initials(table: Columns) -> list[str]:
    named = table.source.columns.values()
    return [key for key in table.at if split_key(key)[0] == "initial" and table.title(key) not in named]


def _numbers(cells: Collection[str]) -> list[float]:
    return [min(found.values(), key=abs) for cell in set(cells) if (found := readings(cell))]
