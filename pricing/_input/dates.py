"""From dates to years, and from a period to its business days."""

import contextlib
import datetime
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pricing._types import InputError, Numbers, suggest

Days = NDArray[np.datetime64]
DAY = np.timedelta64(1, "D")

DAY_COUNTS = {"actual/365": 365.0, "actual/360": 360.0}
FREQUENCIES = ("daily", "weekly", "monthly")
_ISO = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:.*)?")


def is_date(value: Any) -> bool:
    """Whether one value is meant as a date: Python's, NumPy's, pandas's, or text such as ``2026-05-12``."""
    if isinstance(value, str):
        return _ISO.fullmatch(value) is not None
    return isinstance(value, datetime.date | np.datetime64)


def has_dates(given: Any) -> bool:
    """Whether a value, or an array of them, holds a date."""
    if isinstance(given, list | tuple):
        return any(type(item) is not float and has_dates(item) for item in given)
    if hasattr(given, "dtype"):
        array = np.asarray(given)
        return array.dtype.kind == "M" or (array.dtype.kind in "OU" and any(map(is_date, array.flat)))
    return is_date(given)


def as_day(key: str, value: Any) -> np.datetime64:
    """One date. A time of day is dropped."""
    if is_date(value) and value == value:  # NaT is not equal to itself
        with contextlib.suppress(ValueError):
            if isinstance(value, datetime.datetime):
                value = value.date()  # in its own time zone, which NumPy would turn into UTC
            return np.datetime64(value[:10] if isinstance(value, str) else value, "D")
    raise InputError(key, f"must be a date, as in 2026-05-12, not {value!r}")


def as_days(key: str, given: Any) -> Days:
    """A list of dates."""
    items = [given] if isinstance(given, str) or not hasattr(given, "__iter__") else given
    return np.array([as_day(key, item) for item in items], dtype="datetime64[D]")


def day_count_of(given: Any) -> str:
    """The name in `DAY_COUNTS` that a spelling such as ``ACT/360`` or ``Actual/365 (Fixed)`` means."""
    found = re.fullmatch(r"a(?:ct|ctual)?\W*(360|365)(?:\W*f(?:ixed)?\W*)?", str(given).lower())
    if not found:
        raise InputError("day_count", f"{given!r} is unknown; {suggest('', DAY_COUNTS)}")
    return f"actual/{found[1]}"


@dataclass(frozen=True, eq=False)
class Calendar:
    """Today's date, if there is one, the days in a year, and the weekdays on which nothing fixes."""

    today: np.datetime64 | None = None
    basis: float = 365.0
    holidays: Any = ()

    @classmethod
    def of(cls, valuation_date: Any = None, day_count: Any = "actual/365", holidays: Any = ()) -> "Calendar":
        today = None if valuation_date is None else as_day("valuation_date", valuation_date)
        closed = () if holidays is None else as_days("holidays", holidays)
        return cls(today, DAY_COUNTS[day_count_of(day_count)], closed)

    def years(self, key: str, given: Any) -> Numbers:
        """Times with each date turned into years from today. Anything else is left for its own check."""
        if not has_dates(given):
            return given
        if self.today is None:
            raise InputError(key, "holds a date, which needs valuation_date: give that, or give years")
        if is_date(given):
            return int((as_day(key, given) - self.today).astype(int)) / self.basis
        if isinstance(given, list | tuple):
            return [self.years(key, item) for item in given]
        array = np.asarray(given)
        if array.dtype.kind != "M" or np.isnat(array).any():
            return self.years(key, list(array) if array.ndim else array[()])
        return (array.astype("datetime64[D]") - self.today).astype(float) / self.basis

    def fixing_days(self, first: np.datetime64, last: np.datetime64, frequency: str = "daily") -> Days:
        """Business days from `first` to `last`, both included: all, or some counted back from the end."""
        days = np.arange(first, last + DAY, DAY)
        days = days[np.is_busday(days, holidays=self.holidays)]
        if not len(days):
            reason = f"every day from {first} to {last} is a weekend or a holiday, so nothing fixes"
            raise InputError("end", f"{reason}: widen the period, or give fixing_times")
        if frequency == "daily":
            return days
        if frequency == "weekly":
            targets = np.arange(last, first - DAY, -7 * DAY)
        else:
            months = np.arange(first.astype("datetime64[M]"), last.astype("datetime64[M]") + 1)
            starts, ends = months.astype("datetime64[D]"), (months + 1).astype("datetime64[D]") - DAY
            at_month_end = not np.busday_count(last + DAY, ends[-1] + DAY, holidays=self.holidays)
            targets = ends if at_month_end else np.minimum(starts + (last - starts[-1]), ends)
        return np.unique(days[np.searchsorted(days, targets[targets >= days[0]], side="right") - 1])


NO_CALENDAR = Calendar()
