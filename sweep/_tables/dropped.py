"""Whether a column that is not read could have changed a price."""

import difflib
from collections.abc import Collection

from sweep._tables.columns import SIDES, Columns, heading, is_missing, words
from sweep._tables.numbers import readings

# A heading with one of these words is plainly no price, yield or position.
UNRELATED = frozenset(
    """id no nr num number row index rank order code isin cusip sedol wkn permno figi sector industry gics sic
    country region exchange rating score esg date year month day days time volume adv turnover cap mcap
    capitalization capitalisation marketcap outstanding float employees revenue sales earnings eps pe beta
    alpha sharpe skew skewness kurtosis return returns change chg ytd performance pnl lot lots tick decimals
    fee limit note notes comment comments unnamed vol volatility sigma variance correlation corr weight
    shares delta gamma vega theta rho desk book portfolio version""".split()  # noqa: SIM905
)
YIELDS = frozenset("q dy div divs dvd dividend dividends yield yld carry repo borrow convenience".split())  # noqa: SIM905
PRICES = frozenset("price px spot close last level value quote".split())  # noqa: SIM905
FLAGS = frozenset(("true", "false", "yes", "no", "y", "n", "x", "0", "1"))
LARGEST_YIELD = 0.25


def refuse_misspelt(table: Columns, absent: Collection[str]) -> None:
    """Refuse a heading that is nearly that of a key which the table lacks."""
    keys = {heading(key): key for key in absent}
    for title in table.others:
        near = difflib.get_close_matches(heading(title), keys, n=1, cutoff=0.75)
        if near := near or [key for key in keys if key in words(title)]:
            key = keys[near[0]]
            raise table.header.error(f"unknown column {title!r}: did you mean {key!r}? {mend(key, title)}")


def refuse_defaulted(table: Columns, defaults: Collection[str]) -> None:
    """Refuse a column that could hold the ``spot`` or ``dividend`` for which a default would stand in."""
    for title, at in table.others.items():
        values, said = _values(table.cells(at)), set(words(title))
        unrelated = bool(said & UNRELATED) or not said
        could = {
            "dividend": bool(said & YIELDS) and "date" not in said and any(values)
            or not unrelated and any(values) and max(map(abs, values)) <= LARGEST_YIELD,
            "spot": bool(values) and min(values) > 0 and (bool(said & PRICES) or not unrelated),
        }  # fmt: skip
        for key in (key for key in could if could[key] and key in defaults):
            raise table.header.error(
                f"the column {title!r} is not recognised, and may hold the {key}, which is not given. "
                + mend(key, title)
            )


def refuse_signs(table: Columns, signed: list[list[float]]) -> None:
    """Refuse a column that could say long or short, unless one of the `signed` columns says the same."""
    for title, at in table.others.items():
        cells, said = [cell.lower() for cell in table.cells(at)], set(words(title))
        filled, values = set(cells) - {""}, _values(cells)
        if filled <= SIDES.keys() and any(SIDES[cell] < 0 for cell in filled - {"-"}):
            shorts = [SIDES.get(cell) == -1 if cell else None for cell in cells]
        elif len(values) == len(cells) and min(values) < 0 and not said & (UNRELATED - {"shares", "weight"}):
            shorts = [value < 0 for value in values]
            if any(value < 0 for column in signed for value in column) or said & YIELDS:
                continue
        elif said & {"long", "short", "buy", "sell", "sold"} and filled and filled <= FLAGS:
            if any(value < 0 for column in signed for value in column):
                continue
            shorts = [True] * len(cells)
        else:
            continue
        if not any(
            all(
                short is None or not value or short == (value < 0)
                for short, value in zip(shorts, column, strict=True)
            )
            for column in signed
        ):
            raise table.header.error(
                f"the column {title!r} is not recognised, and may say what is long and what is short. "
                + mend("side", title)
            )


def mend(key: str, title: str) -> str:
    return (
        f'Write columns = {{ {key} = "{title}" }} to read it, or {{ ignore = ["{title}"] }} to leave it out'
    )


def _values(cells: list[str]) -> list[float]:
    """The numbers of a column; none unless most of its cells are numbers, with or without a unit."""
    filled = [cell for cell in cells if not is_missing(cell)]
    found = {cell: readings(cell) or readings(_without_currency(cell)) for cell in set(filled)}
    values = [min(found[cell].values(), key=abs) for cell in filled if found[cell]]
    return values if 2 * len(values) >= len(filled) else []


def _without_currency(cell: str) -> str:
    return " ".join(word for word in cell.split() if not (len(word) == 3 and word.isalpha()))
