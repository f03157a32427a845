"""A heading is a name and a unit, such as ``Quantity (kbbl)`` or ``vol_in_pct``."""

import enum
import functools
import re
from dataclasses import dataclass
from typing import NamedTuple


class Measure(enum.Enum):
    """What a unit says of the numbers below it."""

    PLAIN = enum.auto()  # nothing that changes them
    MONEY = enum.auto()
    CENTS = enum.auto()
    GOODS = enum.auto()
    LOTS = enum.auto()
    PERCENT = enum.auto()
    MULTIPLE = enum.auto()
    DAYS = enum.auto()
    YEARS = enum.auto()
    FREQUENCY = enum.auto()  # harmless for a price, but not for a rate or a quantity
    UNREAD = enum.auto()  # it changes them in a way that no column applies


class Unit(NamedTuple):
    spelling: str  # a regular expression
    measure: Measure
    size: float = 1.0


UNITS = (
    Unit(r"%|pct|percent(age)?", Measure.PERCENT),
    Unit(r"days?|d", Measure.DAYS),
    Unit(r"weeks?|wks?|w", Measure.DAYS, 7),
    Unit(r"months?|mos?|mths?", Measure.YEARS, 1 / 12),
    Unit(r"years?|yrs?|y", Measure.YEARS),
    Unit(r"thousands?|x?1?000s?|k(b|bbls?|t|mt|gal|usd|eur|gbp)?", Measure.MULTIPLE, 1e3),
    Unit(r"millions?|mio|ml?n|mm(bbls?|usd)?", Measure.MULTIPLE, 1e6),
    Unit(r"¢|c|cts?|cents?|usc|cpg|p|pence|gbx", Measure.CENTS),
    Unit(r"[$€£¥]|us|usd|eur|gbp|jpy|chf|cad|aud|cny|dollars?|euros?|ccy", Measure.MONEY),
    Unit(r"bbls?|barrels?|gal(lon)?s?|m?t|ton(ne)?s?|mmbtu|mwh|therms?|oz|lbs?|bu(shels?)?", Measure.GOODS),
    Unit(r"kg|m3|lit(re|er)s?|gj|[kg]wh|dth|tce|troy|metric", Measure.GOODS),
    Unit(r"lots|contracts", Measure.LOTS),
    # M is a thousand barrels, but a million dollars.
    Unit(r"bps?|basispoints?|m|mb(bls?|d)?|k?bpd|kbd|bn|billions?", Measure.UNREAD),
    Unit(r"daily|weekly|monthly", Measure.FREQUENCY),
    Unit(r"(business|trading|working)days?|hours|quarters", Measure.UNREAD),
    Unit(r"signed|abs|net|gross|total", Measure.PLAIN),
    Unit(r"in|of|per|pa|annual(i[sz]ed)?|decimal|fraction|units?|shares|date|calendar", Measure.PLAIN),
)
# Words that are one unit, or with a number no unit at all, as in "Vol (30 day)".
COMPOUND = re.compile(r"\b(basis|business|trading|working|\d+)[ _-]+((point|day|week|month|year)s?)\b", re.I)
DATE_FORMAT = re.compile(r"\b(d{1,2}\W?m{1,4}\W?y{1,4}|m{1,4}\W?d{1,2}\W?y{1,4}|y{2,4}\W?mm\W?dd)\b", re.I)
# These stay in a name: "Expiry month" is no expiry, and "Total quantity" is not the quantity of a row.
NAMING = {"day", "month", "year", "date", "abs", "net", "gross", "total", "shares", "unit", "units"}
BRACKETS = re.compile(r"\((.*?)\)|\[(.*?)\]")
TOKEN = re.compile(r"[%$€£¥¢]|[^\W_]+")
# What a unit is counted per. A single letter is a unit only here or in brackets.
PER = re.compile(r"(\S*)\s*(?:/|\bper\b)\s*(\w+).*", re.IGNORECASE)


@dataclass(frozen=True)
class Heading:
    text: str
    name: str  # without brackets, case and punctuation
    stem: str  # the name without the words that are units
    units: dict[str, Unit]  # by the word that states each
    remarks: tuple[str, ...]  # the words in brackets that are no known unit
    day_first: bool | None  # by a format of dates, such as dd/mm/yyyy

    def states(self, measure: Measure) -> bool:
        return any(unit.measure is measure for unit in self.units.values())


@functools.lru_cache(maxsize=4096)
def heading(text: str, of_asset: bool = False) -> Heading:
    """A heading in its parts. If it is the name of an asset, only its brackets and a % sign hold units.

    >>> found = heading("Strike c/gal (fixed)")
    >>> found.stem, list(found.units), found.remarks
    ('strike', ['c', 'per gal'], ('fixed',))
    """
    spelt = re.sub(r"\b(GBp|USd)\b", "cents", text).replace("p.a.", "pa")
    spelt = DATE_FORMAT.sub("", COMPOUND.sub(lambda found: (found[1] + found[2]).lower(), spelt))
    outside = BRACKETS.sub(" ", spelt)
    units: dict[str, Unit] = {}
    remarks = []
    for inside in BRACKETS.findall(spelt):
        tokens, per = _split("".join(inside))
        units |= per | {token: unit for token in tokens if (unit := unit_of(token))}
        remarks += [token for token in tokens if token not in units]
    tokens, per = _split(outside)
    if of_asset:
        is_moneyness = re.fullmatch(r"[-+\d.,\s]+%\s*", outside)
        tokens, per = [token for token in tokens if token == "%" and not is_moneyness], {}
    for token in tokens:
        if (unit := unit_of(token)) and (len(token) > 1 or not token.isalpha() or per):
            units[token] = unit
    stem = "".join(token for token in tokens if token not in units or token in NAMING)
    order = {"d": True, "m": False}.get(found[0][0].lower()) if (found := DATE_FORMAT.search(text)) else None
    return Heading(text, "".join(words(text)), stem, units | per, tuple(remarks), order)


@functools.lru_cache(maxsize=4096)
def unit_of(token: str) -> Unit | None:
    return next((unit for unit in UNITS if re.fullmatch(unit.spelling, token)), None)


def is_unit(cell: str) -> bool:
    """Whether a whole cell is a unit, as in a row of units below the header."""
    found = heading(f"({cell.strip('()[]')})")
    return cell in ("-", "\u2013") or (
        (bool(found.units) or bool(DATE_FORMAT.search(cell))) and not found.remarks
    )


def words(text: str) -> list[str]:
    """The words of a heading, without its case, brackets and punctuation.

    >>> words("InitialPrice (USD)"), words("vol_in_pct")
    (['initial', 'price'], ['vol'])
    """
    tokens = _tokens(BRACKETS.sub(" ", text))
    return [token for token in tokens if token.isalnum() and token not in ("in", "percent", "pct")]


def folded(label: str) -> str:
    return " ".join(label.casefold().split())


def _tokens(text: str) -> list[str]:
    return TOKEN.findall(re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", text).lower())


def _split(text: str) -> tuple[list[str], dict[str, Unit]]:
    """The words before ``/gal`` or ``per month``, and what that ending does to the numbers."""
    found = PER.search(text.replace("_", " "))
    if not found or not (unit := unit_of(found[2].lower())):
        return _tokens(text), {}
    is_rate = unit.measure is Measure.DAYS or (unit.measure is Measure.YEARS and unit.size != 1)
    per = Unit(found[2], Measure.UNREAD if is_rate else Measure.PLAIN)
    return _tokens(text[: found.end(1)]), {f"per {found[2]}": per}
