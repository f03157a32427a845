"""The values that are more than numbers: dates, legs, strips and curves."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pricing._contracts.leg import SPECS, as_leg, fixing_years, in_leg
from pricing._contracts.strip import STRIPS
from pricing._fields import as_floats
from pricing._input.dates import Calendar, as_day, as_days, is_date
from pricing._input.months import period_days
from pricing._types import Array, InputError, choose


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
    return choose(key, value, tuple(STRIPS))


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


def fixing_times(leg: Mapping[str, Any], calendar: Calendar) -> Array | None:
    """The years to a stated leg's fixings, past ones included; None if it fixes at maturity."""
    schedule = {key: value for key, value in leg.items() if key not in ("asset", "currency", "quanto")}
    times = fixing_years(as_leg({"asset": 0, "weight": 1} | schedule), calendar)
    return None if times is None else np.atleast_1d(as_floats("fixing_times", times))
