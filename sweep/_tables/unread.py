"""Whether a column that is not read could have changed a price."""

from collections.abc import Collection

from sweep._tables.columns import Columns, remedy
from sweep._tables.values.cells import SIDES, TRUTH, is_missing
from sweep._tables.values.headings import words
from sweep._tables.values.numbers import readings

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
LARGEST_YIELD = 0.25


def may_be_price(said: set[str], cells: Collection[str]) -> bool:
    named = said & {"price", "px", "spot", "close", "last", "level", "value", "quote"}
    return min(_values(cells), default=0) > 0 and (bool(named) or not _is_unrelated(said))


def may_be_yield(said: set[str], cells: Collection[str]) -> bool:
    largest = max(map(abs, _values(cells)), default=0)
    if said & YIELDS and "date" not in said:
        return largest > 0
    return 0 < largest <= LARGEST_YIELD and not _is_unrelated(said)


def refuse_signs(table: Columns, signed: list[list[float]]) -> None:
    """Refuse a column that could say long or short, unless one of the `signed` columns says the same."""
    has_signs = any(value < 0 for column in signed for value in column)
    for title, at in table.others.items():
        cells, said = [cell.lower() for cell in table.cells(at)], set(words(title))
        filled = set(cells) - {""}
        if filled <= SIDES.keys() and any(SIDES[cell] < 0 for cell in filled - {"-"}):
            suspect = not any(
                all(SIDES.get(cell, 0) * value >= 0 for cell, value in zip(cells, column, strict=True))
                for column in signed
            )
        elif has_signs or not filled:
            suspect = False
        elif filled <= TRUTH.keys():
            suspect = bool(said & {"long", "short", "buy", "sell", "sold"})
        else:
            named = said & (YIELDS | UNRELATED - {"shares", "weight"})
            suspect = not named and "" not in cells and min(_values(filled), default=0) < 0
        if suspect:
            raise table.header.error(
                f"the column {title!r} is not read, and may say what is long and what is short. "
                + remedy("side", title)
            )


def _is_unrelated(said: set[str]) -> bool:
    return bool(said & UNRELATED) or not said


def _values(cells: Collection[str]) -> list[float]:
    """The numbers of a column; none unless most of its cells are numbers, with or without a currency."""
    filled = [cell for cell in cells if not is_missing(cell)]
    found = [readings(cell) or readings(_without_currency(cell)) for cell in filled]
    values = [min(each.values(), key=abs) for each in found if each]
    return values if 2 * len(values) >= len(filled) else []


def _without_currency(cell: str) -> str:
    return " ".join(word for word in cell.split() if not (len(word) == 3 and word.isalpha()))
