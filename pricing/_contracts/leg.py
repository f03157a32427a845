"""One leg of a contract: an asset, a weight, and the fixings over which its price is averaged."""

import contextlib
import dataclasses
import numbers
from collections.abc import Iterator, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple

import numpy as np

from pricing._dates import Calendar
from pricing._fields import Spec, common_size, require
from pricing._types import Array, InputError, Numbers, suggest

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


KEYS = tuple(field.name for field in dataclasses.fields(Leg))


class Schedule(NamedTuple):
    """A checked leg in years. Each array has a leading axis of 1 or ``M`` markets."""

    leg: Leg
    n_markets: int | None  # None if no number of the leg has an axis of markets
    weight: Array  # (.,)
    times: Array  # (., d): of the fixings still to come in some market; negative where they are past
    shares: Array  # (., d): their weights in the average, and zero where they are past
    past_share: Array  # (.,): the weight of the past fixings
    past_amount: Array  # (.,): the sum of their weights times their prices


@contextlib.contextmanager
def in_leg(number: int, asset: Any = None) -> Iterator[None]:
    """Name the leg, counted from 1, in a mistake."""
    try:
        yield
    except InputError as error:
        name = f" ({asset})" if isinstance(asset, str) else ""
        raise InputError("legs", f"leg {number}{name}: {error}", error.markets) from None


def schedules(legs: Any, maturity: Numbers, calendar: Calendar) -> tuple[Schedule, ...]:
    """The checked legs of an option."""
    if not isinstance(legs, list | tuple) or not legs:
        raise InputError("legs", "must be a list of one or more legs, each with an asset and a weight")
    found = []
    for number, given in enumerate(legs, start=1):
        with in_leg(number, given.get("asset") if isinstance(given, Mapping) else getattr(given, "asset", 0)):
            found.append(_schedule(as_leg(given), maturity, calendar))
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
    return given


def _schedule(leg: Leg, maturity: Numbers, calendar: Calendar) -> Schedule:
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
    demand("fixing_times" if leg.end is None else "end", times <= end * (1 + 1e-12), late)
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
    if leg.start is None and leg.end is None:
        return calendar.years("fixing_times", leg.fixing_times)
    if leg.fixing_times is not None:
        raise InputError("fixing_times", "cannot be given together with start and end: remove one of them")
    if leg.start is None or leg.end is None:
        raise InputError("start" if leg.start is None else "end", "is missing: a period needs start and end")
    return calendar.years("start", calendar.business_days(leg.start, leg.end))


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
