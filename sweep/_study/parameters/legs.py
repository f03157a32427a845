"""The days and years of a scenario's legs."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pricing._for_sweep import Calendar, fixing_times, in_leg


def calendar_of(values: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments of `Option` that turn dates into years."""
    return {key: values[key] for key in ("valuation_date", "day_count", "holidays") if key in values}


def in_years(key: str, values: Mapping[str, Any]) -> Any:
    """A parameter with its dates turned into years."""
    return Calendar.of(**calendar_of(values)).years(key, values[key])


def count_to_come(values: Mapping[str, Any]) -> int:
    """How many of the fixings of a scenario's legs are not past."""
    calendar, count = Calendar.of(**calendar_of(values)), 0
    for number, leg in enumerate(values["legs"], start=1):
        with in_leg(number, leg["asset"]):
            times = fixing_times(leg, calendar)
        count += 1 if times is None else int(np.count_nonzero(times >= 0))
    return count


def fixings_of(leg: Mapping[str, Any], values: Mapping[str, Any]) -> list[Any]:
    """A leg's fixings, past ones included: as dates if there is a valuation date, and else as years."""
    calendar = Calendar.of(**calendar_of(values))
    if (years := fixing_times(leg, calendar)) is None:
        return []
    if calendar.today is None:
        return years.tolist()
    return (calendar.today + np.round(years * calendar.basis).astype("timedelta64[D]")).astype(str).tolist()


def has_own_strikes(values: Mapping[str, Any]) -> bool:
    """Whether the parts of a strip have them."""
    return isinstance(values.get("strip"), list) and any("strike" in part for part in values["strip"])
