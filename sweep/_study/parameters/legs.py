"""The parameters of a study that are more than numbers: dates, legs and curves."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pricing import InputError
from pricing._for_sweep import (
    SPECS,
    Calendar,
    as_day,
    as_days,
    as_floats,
    as_leg,
    choose,
    fixing_years,
    in_leg,
    is_date,
    period_days,
)


def calendar_of(values: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments of `Option` that turn dates into years."""
    return {key: values[key] for key in ("valuation_date", "day_count", "holidays") if key in values}


def in_years(key: str, values: Mapping[str, Any]) -> Any:
    """A parameter with its dates turned into years."""
    return Calendar.of(**{"valuation_date": None} | calendar_of(values)).years(key, values[key])


def count_to_come(values: Mapping[str, Any]) -> int:
    """How many of the fixings of a scenario's legs are not past."""
    calendar, count = Calendar.of(**{"valuation_date": None} | calendar_of(values)), 0
    for number, leg in enumerate(values["legs"], start=1):
        with in_leg(number, leg["asset"]):
            times = fixing_years(as_leg({"weight": 1} | leg), calendar)
        count += 1 if times is None else int(np.count_nonzero(np.asarray(times) >= 0))
    return count


def fixings_of(leg: Mapping[str, Any], values: Mapping[str, Any]) -> list[Any]:
    """A leg's fixings, past ones included: as dates if there is a valuation date, and else as years."""
    calendar = Calendar.of(**{"valuation_date": None} | calendar_of(values))
    times = fixing_years(as_leg({"weight": 1} | dict(leg)), calendar)
    years = np.zeros(0) if times is None else np.atleast_1d(as_floats("fixing_times", times))
    if calendar.today is None:
        return years.tolist()
    return (calendar.today + np.round(years * calendar.basis).astype("timedelta64[D]")).astype(str).tolist()


def checked_date(key: str, value: Any) -> str:
    return str(as_day(key, value))


def checked_dates(key: str, value: Any) -> list[str]:
    return [str(day) for day in as_days(key, value)]


def checked_times(key: str, value: Any) -> list[Any]:
    """A list of years or dates, with the dates as text."""
    items = [value] if is_date(value) else value
    if not isinstance(items, list) or not items:
        raise InputError(key, "must be a list of one or more years or dates")
    for item in items:
        if not is_date(item) and (type(item) not in (int, float) or not np.isfinite(item)):
            raise InputError(key, f"must hold years, or dates as in 2026-05-12, not {item!r}")
    return [checked_date(key, item) if is_date(item) else float(item) for item in items]


def checked_legs(key: str, value: Any) -> list[dict[str, Any]]:
    """Legs whose every value is valid on its own. A weight may be left to a key such as ``weight_1``."""
    if not isinstance(value, list) or not value or not all(isinstance(leg, Mapping) for leg in value):
        raise InputError(key, 'must be a list of tables, as in [{ asset = "crude", weight = -1 }]')
    legs = []
    for number, given in enumerate(value, start=1):
        with in_leg(number, given.get("asset")):
            as_leg({"weight": 1} | dict(given))
            legs.append({name: _of_leg(name, item) for name, item in given.items() if item is not None})
    return legs


def _of_leg(key: str, value: Any) -> Any:
    if key in ("asset", "currency") and not isinstance(value, str):
        raise InputError(key, f"must be one of the names, in quotes, not {value!r}")
    if key in ("start", "end"):
        return checked_date(key, value)
    if key == "holidays":
        return checked_dates(key, value)
    if key == "period":
        period_days(value)
    if key == "fixing_times":
        return checked_times(key, value)
    if key not in SPECS:
        return value
    numbers = as_floats(key, value)
    if numbers.ndim > SPECS[key].rank:
        raise InputError(key, "must be a list of numbers" if SPECS[key].rank else "must be one number")
    return np.asarray(SPECS[key].check(key, numbers)).tolist()


def checked_strip(key: str, value: Any) -> Any:
    """A word, or a list of parts, which `Option` checks."""
    if isinstance(value, list) and value and all(isinstance(part, Mapping) for part in value):
        return [dict(part) for part in value]
    return choose(key, value, ("monthly", "quarterly"))


def has_own_strikes(values: Mapping[str, Any]) -> bool:
    """Whether the parts of a strip have them."""
    return isinstance(values.get("strip"), list) and any("strike" in part for part in values["strip"])


def checked_curve(key: str, value: Any) -> dict[str, Any]:
    """A curve of the right form. The model checks its numbers."""
    if not isinstance(value, Mapping) or value.keys() != {"times", "values"}:
        raise InputError(key, "must be a file, or { times = [...], values = [...] }")
    times, values = checked_times(key, value["times"]), as_floats(key, value["values"])
    if key == "rate_curve" and values.ndim == 2 and len(values) == 1:
        values = values[0]
    if values.ndim not in ((1,) if key == "rate_curve" else (1, 2)):
        rows = "one list" if key == "rate_curve" else "a list, or a list for each asset"
        raise InputError(key, f"its values must be {rows}")
    return {"times": times, "values": values.tolist()}
