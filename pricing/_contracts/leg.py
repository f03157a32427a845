"""One leg of a contract: an asset, a weight, and the fixings over which its price is averaged."""

import contextlib
import dataclasses
import numbers
from collections.abc import Iterator, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple

import numpy as np

from pricing._fields import Spec, common_size, require
from pricing._input.dates import FREQUENCIES, Calendar, as_day, as_days
from pricing._input.months import checked_delivery, period_days
from pricing._types import Array, InputError, Numbers, choose, suggest

SPECS = {
    "weight": Spec(0),
    "fixing_times": Spec(1),
    "fixing_weights": Spec(1),
    "past_fixings": Spec(1),
    "past_average": Spec(0),
    "fixed_share": Spec(0, 0, 1),
}
"""The numeric keys of a leg."""


@dataclass(frozen=True, eq=False)
class Leg:
    """A weight times the average price of one asset. A dictionary with these keys serves as well.

    A leg is checked by the `Option` that it is given to. Every number may carry a leading axis of markets.

    Parameters
    ----------
    asset
        One of the model's `names`, or the asset's position, counted from 0.
    weight
        Negative for a short leg.
    fixing_times
        Increasing years or dates. Negative years, and dates before the valuation date, are past; a fixing
        today is not. The default is one fixing, at maturity.
    start, end
        Instead of `fixing_times`: every weekday between two dates, both included, less the option's holidays.
    period
        Instead of `start` and `end`: a month, quarter, half or year, as ``Jul-25``, ``Q3-25``, ``H2-25`` or
        ``Cal-26``.
    frequency
        Of the fixings in a period: ``"daily"``, ``"weekly"`` or ``"monthly"``. The last two count back from
        its end, and move from a weekend or a holiday to the business day before.
    holidays
        The leg's own, in place of the option's.
    contract
        With futures: the delivery month that every fixing is on, as ``2025-09``, ``Sep-25``, ``U25`` or
        ``CLU5``.
    nearby, roll_days
        Instead of `contract`: each fixing is on the n-th contract that has not expired (1), where a contract
        counts as expired so many business days early (0, as for WTI; averages of Brent use 1).
    fixing_weights
        One for each fixing, past ones included, used as given. By default they are equal and add up to 1.
    past_fixings, past_average
        The prices of the past fixings in their order, or else their mean, weighted as the fixings are.
        With a `currency`, these are the prices after conversion.
    fixed_share
        The share of the average that has fixed, at the past prices, whatever the schedule says. The fixings
        to come share the rest.
    currency
        Another asset, which is the exchange rate in domestic units per foreign unit. Each fixing is converted
        at that day's rate. The rate's `dividend` is the foreign interest rate.
    quanto
        With a `currency`: convert at a fixed rate of 1 instead.
    """

    asset: str | int
    weight: Numbers
    _: KW_ONLY
    fixing_times: Any = None
    start: Any = None
    end: Any = None
    fixing_weights: Numbers = None
    past_fixings: Numbers = None
    past_average: Numbers = None
    fixed_share: Numbers = None
    currency: str | int | None = None
    quanto: bool = False
    period: Any = None
    frequency: str | None = None
    holidays: Any = None
    contract: Any = None
    nearby: int | None = None
    roll_days: int | None = None


KEYS = tuple(field.name for field in dataclasses.fields(Leg))
OF_FUTURES = ("contract", "nearby", "roll_days")


class Schedule(NamedTuple):
    """A checked leg in years. Each array has a leading axis of 1 or ``M`` markets."""

    leg: Leg
    n_markets: int | None  # None if no number of the leg has an axis of markets
    weight: Array  # (.,)
    times: Array  # (., d): of the fixings still to come in some market; negative where they are past
    shares: Array  # (., d): their weights in the average, and zero where they are past
    past_share: Array  # (.,): the weight of the past fixings
    past_amount: Array  # (.,): the sum of their weights times their prices
    number: int = 1  # among the legs as they were given
    part: int = 0  # of a strip


@contextlib.contextmanager
def in_leg(number: int, asset: Any = None) -> Iterator[None]:
    """Name the leg, counted from 1, in a mistake."""
    try:
        yield
    except InputError as error:
        name = f" ({asset})" if isinstance(asset, str) else ""
        raise InputError("legs", f"leg {number}{name}: {error}", error.markets) from None


def checked_legs(legs: Any) -> list[Leg]:
    if not isinstance(legs, list | tuple) or not legs:
        raise InputError("legs", "must be a list of one or more legs, each with an asset and a weight")
    found = []
    for number, given in enumerate(legs, start=1):
        with in_leg(number, given.get("asset") if isinstance(given, Mapping) else getattr(given, "asset", 0)):
            found.append(as_leg(given))
    return found


def schedules(legs: Any, maturity: Numbers, calendar: Calendar) -> tuple[Schedule, ...]:
    """The checked legs of an option."""
    found = []
    for number, leg in enumerate(checked_legs(legs), start=1):
        with in_leg(number, leg.asset):
            found.append(schedule_of(leg, maturity, calendar)._replace(number=number))
    return tuple(found)


def as_leg(given: Any) -> Leg:
    """A leg whose keys are known and whose assets are names or positions."""
    if isinstance(given, Mapping):
        for key in given:
            if key not in KEYS:
                raise InputError(str(key), f"is not a key of a leg; {suggest(key, KEYS)}")
        keys: dict[str, Any] = {"asset": None, "weight": None, **given}
        given = Leg(**keys)
    if not isinstance(given, Leg):
        raise InputError("asset", f"is missing: a leg is a table with an asset and a weight, not {given!r}")
    for key in ("asset", "weight"):
        if getattr(given, key) is None:
            raise InputError(key, "is missing")
    for key, value in (("asset", given.asset), ("currency", given.currency)):
        position = isinstance(value, numbers.Integral) and not isinstance(value, bool) and int(value) >= 0
        if not (position or value is None or isinstance(value, str)):
            raise InputError(key, f"must be the name of an asset, not {value!r}")
    if not isinstance(given.quanto, bool | np.bool_):
        raise InputError("quanto", f"must be true or false, not {given.quanto!r}")
    if given.quanto and given.currency is None:
        raise InputError("quanto", "needs a currency: name the asset that is the exchange rate")
    _check_contract(given)
    return given


def _check_contract(leg: Leg) -> None:
    for key, least in (("nearby", 1), ("roll_days", 0)):
        if (value := getattr(leg, key)) is None:
            continue
        if (
            isinstance(value, bool)
            or not isinstance(value, numbers.Integral)
            or not least <= int(value) <= 1000
        ):
            raise InputError(key, f"must be a whole number from {least} to 1000, not {value!r}")
        if leg.contract is not None and value != least:
            raise InputError(key, "cannot be given together with contract, which never rolls: remove one")
    if leg.contract is not None:
        checked_delivery(leg.contract)


def schedule_of(leg: Leg, maturity: Numbers, calendar: Calendar) -> Schedule:
    given = {key: getattr(leg, key) for key in SPECS} | {"fixing_times": fixing_years(leg, calendar)}
    checked = {key: np.asarray(SPECS[key].check(key, x)) for key, x in given.items() if x is not None}
    sizes = {key: len(value) for key, value in checked.items() if value.ndim > SPECS[key].rank}
    n_markets = common_size(sizes | ({"maturity": len(maturity)} if np.ndim(maturity) else {}), "markets")
    values = {key: np.array(value, ndmin=SPECS[key].rank + 1) for key, value in checked.items()}

    def demand(key: str, holds: Any, reason: str) -> None:
        require(key, holds if len(holds) > 1 else holds[0], holds.ndim - 1, reason)

    end = np.array(maturity, ndmin=1)[:, None]
    times = values.get("fixing_times", end)
    demand("fixing_times", np.diff(times) >= 0, "must be in increasing order")
    late = "a fixing comes after maturity, which is the day of payment: move one of them"
    demand(
        next((key for key in ("end", "period") if getattr(leg, key) is not None), "fixing_times"),
        times <= end * (1 + 1e-12),
        late,
    )
    count = times.shape[1]
    shares = values.get("fixing_weights", np.full((1, count), 1 / count))
    if shares.shape[1] != count:
        reason = f"has {shares.shape[1]} for {count} fixings: give one for each, past ones included"
        raise InputError("fixing_weights", reason)

    past = times < 0
    to_come, gone = np.where(past, 0.0, shares), np.where(past, shares, 0.0)
    past_share, amount = gone.sum(axis=1), _past_amount(values, past, gone)
    if "fixed_share" in values:
        share, left = values["fixed_share"], to_come.sum(axis=1)
        demand("fixed_share", (left != 0) | (share == 1), "must be 1, since no fixing is left")
        mean = values.get("past_average", amount / np.where(past_share == 0, 1.0, past_share))
        past_share = share * (past_share + left)
        to_come = to_come * ((1 - share) * shares.sum(axis=1) / np.where(left == 0, 1.0, left))[:, None]
        amount = past_share * mean
    first = int(past.sum(axis=1).min())
    return Schedule(
        leg, n_markets, values["weight"], times[:, first:], to_come[:, first:], past_share, amount
    )


def fixing_years(leg: Leg, calendar: Calendar) -> Numbers:
    """The unchecked times of all of a leg's fixings; None if it fixes at maturity."""
    if (period := period_of(leg)) is None:
        if leg.frequency is not None:
            raise InputError("frequency", "needs a period, or start and end: give those, or remove it")
        return calendar.years("fixing_times", leg.fixing_times)
    frequency = "daily" if leg.frequency is None else choose("frequency", leg.frequency, FREQUENCIES)
    days = calendar_of_leg(leg, calendar).fixing_days(*period, frequency)
    return calendar.years("start" if leg.period is None else "period", days)


def period_of(leg: Leg) -> tuple[np.datetime64, np.datetime64] | None:
    """The first and the last day of a leg's period, if it has one."""
    if leg.start is None and leg.end is None and leg.period is None:
        return None
    if leg.fixing_times is not None:
        other = "start and end" if leg.period is None else "period"
        raise InputError("fixing_times", f"cannot be given together with {other}: remove one of them")
    if leg.period is not None:
        if leg.start is not None or leg.end is not None:
            raise InputError("period", "cannot be given together with start and end: remove one of them")
        return period_days(leg.period)
    if leg.start is None or leg.end is None:
        raise InputError("start" if leg.start is None else "end", "is missing: a period needs start and end")
    first, last = as_day("start", leg.start), as_day("end", leg.end)
    if last < first:
        raise InputError("end", f"{last} comes before the start, {first}: exchange them")
    return first, last


def calendar_of_leg(leg: Leg, calendar: Calendar) -> Calendar:
    if leg.holidays is None:
        return calendar
    return dataclasses.replace(calendar, holidays=as_days("holidays", leg.holidays))


def _past_amount(values: Mapping[str, Array], past: Any, weights: Array) -> Array:
    """The sum of the past fixings' `weights` times their prices."""
    counts, most = past.sum(axis=1), int(past.sum(axis=1).max())
    are_past = f"{most} fixing{' is' if most == 1 else 's are'} past"
    if "past_fixings" in values:
        prices = values["past_fixings"]
        if "past_average" in values:
            raise InputError("past_average", "cannot be given together with past_fixings: remove one of them")
        if (counts != most).any():
            raise InputError("past_fixings", "the markets have fixed to different points: give past_average")
        if prices.shape[1] != most:
            mend = "give the price of each" if prices.shape[1] < most else "a fixing today or later has none"
            raise InputError("past_fixings", f"has {prices.shape[1]} prices, but {are_past}: {mend}")
        return (prices * weights[:, :most]).sum(axis=1)
    if "past_average" in values:
        if not most and "fixed_share" not in values:
            mend = "remove it, or give the past fixings' times or fixed_share"
            raise InputError("past_average", f"no fixing is past (a fixing today is not): {mend}")
        return values["past_average"] * weights.sum(axis=1)
    if most:
        raise InputError("past_fixings", f"is missing: {are_past}; give their prices, or past_average")
    if "fixed_share" in values and values["fixed_share"].any():
        raise InputError("past_average", "is missing: give the price at which fixed_share has fixed")
    return np.zeros(1)
