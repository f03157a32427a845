"""A strip: one option for each month or quarter of a period, dealt as one."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pricing._contracts.leg import Leg, Schedule, checked_legs, fixing_years, in_leg, period_of, schedule_of
from pricing._fields import Spec
from pricing._input.dates import DAY, Calendar
from pricing._input.months import first_day, month_name, month_of
from pricing._types import InputError, Numbers, choose, suggest

STRIPS = {"monthly": 1, "quarterly": 3}
"""The months in each part."""

PART_KEYS = ("period", "start", "end", "quantity", "strike", "maturity", "legs")
LONGEST_LAG = 31
"""The most days from the end of a part to its payment that a strip's one maturity can stand for."""


@dataclass(frozen=True)
class Strip:
    """The parts that have not been paid. The price of the whole is the mean of theirs by quantity."""

    labels: tuple[str, ...]
    quantities: tuple[float, ...]
    payments: tuple[float, ...]  # years
    strikes: tuple[float, ...] | None  # if each part has its own

    @property
    def shares(self) -> tuple[float, ...]:
        total = sum(self.quantities)
        return tuple(quantity / total for quantity in self.quantities)

    @property
    def mean_strike(self) -> float | None:
        if self.strikes is None:
            return None
        return self.strikes[0] + float(np.dot(self.shares, np.subtract(self.strikes, self.strikes[0])))


class _Part(NamedTuple):
    legs: Sequence[Leg]
    quantity: float = 1.0
    strike: float | None = None
    payment: float | None = None

    def span(self, calendar: Calendar) -> tuple[np.datetime64, np.datetime64]:
        """The period of the leg that ends last; if no leg has one, the day of payment."""
        periods = [period for leg in self.legs if (period := period_of(leg))]
        if not periods and self.payment is not None and calendar.today is not None:
            day = calendar.today + round(self.payment * calendar.basis) * DAY
            return day, day
        if not periods:
            raise InputError("strip", "needs legs that average over a period: give period, or start and end")
        return max(periods, key=lambda period: period[1])


def strip_of(
    given: Any, legs: Any, maturity: Numbers, calendar: Calendar
) -> tuple[Strip, tuple[Schedule, ...]]:
    """The parts that are still to be paid, and the legs of them all, weighted by the parts' shares."""
    if calendar.today is None:
        raise InputError("valuation_date", "is missing: a strip is cut at dates, which need it")
    legs = checked_legs(legs)
    if isinstance(given, list | tuple) and given:
        parts = [_stated_part(number, part, legs, calendar) for number, part in enumerate(given, start=1)]
    else:
        parts = _cut(legs, STRIPS[choose("strip", given, tuple(STRIPS))], calendar)
    parts = [
        part for part in _with_payments(parts, maturity, calendar) if part.payment >= 0 and part.quantity
    ]
    if not parts:
        raise InputError("strip", f"has no part that is paid on {calendar.today} or later: it has expired")
    if len({part.quantity > 0 for part in parts}) > 1:
        raise InputError("strip", "has parts that are bought and parts that are sold: make them two deals")
    if not isinstance(given, list | tuple) or not all("legs" in part for part in given):
        _refuse_shared_past(parts)
    strikes = tuple(part.strike for part in parts if part.strike is not None)
    if 0 < len(strikes) < len(parts):
        raise InputError("strip", "only some parts have a strike: give one to each, or one to the option")
    labels, quantities = (
        tuple(_label(*part.span(calendar)) for part in parts),
        tuple(part.quantity for part in parts),
    )
    strip = Strip(labels, quantities, tuple(part.payment or 0.0 for part in parts), strikes or None)
    schedules = []
    for place, (part, share) in enumerate(zip(parts, strip.shares, strict=True)):
        for number, leg in enumerate(part.legs, start=1):
            with in_leg(number, f"{leg.asset} in {labels[place]}"):
                schedule = schedule_of(leg, part.payment, calendar)
            schedules.append(schedule._replace(weight=schedule.weight * share, number=number, part=place))
    return strip, tuple(schedules)


def _refuse_shared_past(parts: Sequence[_Part]) -> None:
    for legs in zip(*(part.legs for part in parts), strict=False):
        stated = [
            id(past) for leg in legs for past in (leg.past_average, leg.past_fixings) if past is not None
        ]
        if len(set(stated)) < len(stated):
            reason = "two parts that are not yet paid have begun to fix, and cannot share their past prices"
            raise InputError("strip", f"{reason}: give past_fixings from the start of the period")


def _label(first: np.datetime64, last: np.datetime64) -> str:
    start, end = month_of(first), month_of(last)
    if start == end:
        return month_name(start)
    if start % 3 == 0 and end == start + 2:
        return f"{month_name(start)[:4]}-Q{start % 12 // 3 + 1}"
    return f"{first} to {last}"


def _stated_part(number: int, given: Any, legs: list[Leg], calendar: Calendar) -> _Part:
    """A part with some of the option's legs, or with all of them over its own period."""
    try:
        if not isinstance(given, Mapping):
            raise InputError("period", f"is missing: a part is a table with a period, not {given!r}")
        for key in given:
            if key not in PART_KEYS:
                raise InputError(str(key), f"is not a key of a strip's part; {suggest(key, PART_KEYS)}")
        own = legs
        if "legs" in given:
            places = given["legs"]
            if (
                not isinstance(places, list | tuple)
                or not places
                or not all(x in range(len(own)) for x in places)
            ):
                raise InputError(
                    "legs", f"must be a list of places among the {len(own)} legs, counted from 0"
                )
            own = [own[int(place)] for place in places]
        if given.keys() & {"period", "start", "end"}:
            period: dict[str, Any] = {key: given.get(key) for key in ("period", "start", "end")}
            own = [dataclasses.replace(leg, **period) for leg in own]
            if "legs" not in given:
                own = [_without_idle_past(leg, calendar) for leg in own]
        numbers = {
            field: _number(key, calendar.years(key, given[key]) if key == "maturity" else given[key])
            for field, key in (("quantity", "quantity"), ("strike", "strike"), ("payment", "maturity"))
            if key in given
        }
        return _Part(own, **numbers)
    except InputError as error:
        raise InputError("strip", f"part {number}: {error}", error.markets) from None


def _number(key: str, given: Any) -> float:
    value = np.unique(Spec(0).check(key, given))
    if len(value) > 1:
        raise InputError(key, "must be one number in a strip")
    return float(value[0])


def _cut(legs: Sequence[Leg], months: int, calendar: Calendar) -> list[_Part]:
    """Each leg's period in calendar months or quarters; the n-th pieces of all legs make one part."""
    pieces = []
    for number, leg in enumerate(legs, start=1):
        with in_leg(number, leg.asset):
            pieces.append(_pieces(leg, months, calendar))
    if len({len(each) for each in pieces}) > 1:
        counts = " and ".join(str(len(each)) for each in pieces)
        raise InputError("strip", f"its legs have {counts} parts: give them periods of one length")
    return [_Part(part) for part in zip(*pieces, strict=True)]


def _pieces(leg: Leg, months: int, calendar: Calendar) -> list[Leg]:
    if (period := period_of(leg)) is None:
        raise InputError("period", "is missing: every leg of a strip needs one, or start and end")
    for key in ("fixing_weights", "fixed_share"):
        if getattr(leg, key) is not None:
            raise InputError(key, "cannot be cut into the parts of a strip: state each part with its legs")
    first, last = period
    starts = range(month_of(first) // months * months, month_of(last) + 1, months)
    spans = [(max(first, first_day(start)), min(last, first_day(start + months) - DAY)) for start in starts]
    pieces = [dataclasses.replace(leg, period=None, start=start, end=end) for start, end in spans]
    if leg.past_fixings is None and leg.past_average is None:
        return pieces
    counts = [_count_past(piece, calendar) for piece in pieces]
    if not any(counts):
        key = "past_average" if leg.past_fixings is None else "past_fixings"
        raise InputError(key, "no fixing is past (a fixing today is not): remove it")
    if leg.past_fixings is None or np.shape(leg.past_fixings)[-1:] != (sum(counts),):
        return [_without_idle_past(piece, calendar) for piece in pieces]
    prices = np.split(np.asarray(leg.past_fixings), np.cumsum(counts)[:-1], axis=-1)
    return [
        dataclasses.replace(piece, past_fixings=own if own.size else None)
        for piece, own in zip(pieces, prices, strict=True)
    ]


def _count_past(leg: Leg, calendar: Calendar) -> int:
    return int(np.count_nonzero(np.asarray(fixing_years(leg, calendar)) < 0))


def _without_idle_past(leg: Leg, calendar: Calendar) -> Leg:
    """The past prices of a strip are those of the part that has begun."""
    if (leg.past_fixings is None and leg.past_average is None) or _count_past(leg, calendar):
        return leg
    return dataclasses.replace(leg, past_fixings=None, past_average=None)


def _with_payments(parts: list[_Part], maturity: Numbers, calendar: Calendar) -> list[Any]:
    """Each part is paid at its end, or as long after it as the strip's maturity comes after the last end."""
    ends = [calendar.years("strip", part.span(calendar)[1]) for part in parts]
    last = max(ends) if maturity is None else _number("maturity", maturity)
    lag = max(last - max(ends), 0.0)
    if lag * calendar.basis > LONGEST_LAG + 1e-6 and any(part.payment is None for part in parts):
        reason = f"comes {lag * calendar.basis:.0f} days after the period, whose parts are paid at their ends"
        raise InputError("maturity", f"{reason}: leave it out, or give the day of the last payment")
    found = []
    for part, end in zip(parts, ends, strict=True):
        payment = min(round((end + lag) * calendar.basis, 6) / calendar.basis, last)
        found.append(part._replace(payment=payment) if part.payment is None else part)
    return found
