"""Delivery months and calendar periods, as traders write them. A month is counted from January 1970."""

import functools
import re
from typing import Any, NamedTuple

import numpy as np

from pricing._input.dates import DAY, as_day, is_date
from pricing._types import InputError

MONTH_CODES = "FGHJKMNQUVXZ"
_NAMES = "january february march april may june july august september october november december".split()  # noqa: SIM905
_BY_NAME = {name[:size]: number for number, name in enumerate(_NAMES) for size in (3, 4, len(name))}

_YEAR = r"[-\s/'’.]*(?P<year>\d{4}|\d\d)"
_NAMED = re.compile(rf"(?P<name>[a-z]{{3,9}}){_YEAR}")
_NUMBERED = (
    re.compile(r"(?P<year>(?:19|2\d)\d\d)[-/.]?(?P<month>\d\d)"),
    re.compile(r"(?P<month>\d\d?)[-/.](?P<year>\d{4})"),
)
_CODE = re.compile(
    rf"(?P<root>\w{{1,5}}?)??\s?(?P<code>[{MONTH_CODES}])(?P<year>\d{{4}}|\d\d?)", re.IGNORECASE
)
_PARTS_OF_YEAR = (
    re.compile(rf"(?P<unit>[qh])(?P<place>[1-4]){_YEAR}"),
    re.compile(rf"(?P<place>[1-4])(?P<unit>[qh]){_YEAR}"),
    re.compile(r"(?P<year>\d{4})[-\s]*(?P<unit>[qh])(?P<place>[1-4])"),
    re.compile(rf"(?P<unit>cal|cy)(?P<place>){_YEAR}"),
)
_LENGTHS = {"q": 3, "h": 6, "cal": 12, "cy": 12}


class Delivery(NamedTuple):
    """A delivery month as it was written. A code such as ``CLF7`` has a root, and leaves its decade open."""

    month: int
    root: str = ""
    any_decade: bool = False

    def first_from(self, earliest: int) -> int:
        """The month, taking an open decade as the first that puts it at `earliest` or later."""
        return earliest + (self.month - earliest) % 120 if self.any_decade else self.month


def delivery_of(given: Any) -> Delivery | None:
    """What ``2027-01``, ``Jan-27``, ``JAN 27``, ``F27``, ``CLF7`` or a month's first day means."""
    if is_date(given):
        day = as_day("contract", given)
        return Delivery(month_of(day)) if day == first_day(month_of(day)) else None
    return _delivery_of(str(given).strip())


@functools.lru_cache(maxsize=4096)
def _delivery_of(text: str) -> Delivery | None:
    if (month := _plain_month(text.lower())) is not None:
        return Delivery(month)
    if not (code := _CODE.fullmatch(text)):
        return None
    month = _january(code["year"]) + MONTH_CODES.index(code["code"].upper())
    return Delivery(month, (code["root"] or "").upper(), len(code["year"]) == 1)


def checked_delivery(given: Any) -> Delivery:
    if (delivery := delivery_of(given)) is None:
        raise InputError("contract", f"{given!r} is no delivery month: write 2027-01, Jan-27, F27 or CLF7")
    return delivery


def period_days(given: Any) -> tuple[np.datetime64, np.datetime64]:
    """The first and last day of a month, quarter, half or calendar year."""
    text = str(given).strip().lower()
    first, length = _plain_month(text), 1
    if is_date(given) and (delivery := delivery_of(given)):  # as a spreadsheet keeps Jul-25
        first = delivery.month
    elif found := next(filter(None, (form.fullmatch(text) for form in _PARTS_OF_YEAR)), None):
        length = _LENGTHS[found["unit"]]
        passed = length * (int(found["place"] or 1) - 1)
        first = _january(found["year"]) + passed if passed < 12 else None
    if first is None:
        mend = "write Jul-25, Q3-25, H2-25 or Cal-26, or give start and end"
        raise InputError("period", f"{given!r} is no month, quarter, half or year: {mend}")
    return first_day(first), first_day(first + length) - DAY


def month_of(day: np.datetime64) -> int:
    return int(day.astype("datetime64[M]").astype(int))


def first_day(month: int) -> np.datetime64:
    return np.datetime64(month, "M").astype("datetime64[D]")


def month_name(month: int) -> str:
    """As in ``2027-01``."""
    return f"{1970 + month // 12}-{month % 12 + 1:02}"


def _plain_month(text: str) -> int | None:
    if (found := _NAMED.fullmatch(text)) and found["name"] in _BY_NAME:
        return _january(found["year"]) + _BY_NAME[found["name"]]
    for form in _NUMBERED:
        if (found := form.fullmatch(text)) and 1 <= int(found["month"]) <= 12:
            return _january(found["year"]) + int(found["month"]) - 1
    return None


def _january(year: str) -> int:
    return 12 * (int(year) - 1970 + (2000 if len(year) < 4 else 0))
