"""The contract."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from pricing._contracts.leg import Leg, Schedule, checked_legs, schedules
from pricing._contracts.strip import Strip, strip_of
from pricing._fields import Spec, common_size, lazy, require
from pricing._input.dates import NO_CALENDAR, Calendar, day_count_of
from pricing._input.labels import PLAIN, align, checked_names
from pricing._input.unit_warnings import unit_warnings
from pricing._types import Array, InputError, Numbers, choose

KINDS = ("call", "put")
_SIGNED, _MATURITY = Spec(1), Spec(0, low=0)


@dataclass(frozen=True, eq=False, init=False)
class Option:
    """A call or put on a signed, weighted sum of asset prices, each averaged over fixings.

    Every number may carry a leading axis of ``M`` markets. Dates are kept as years.

    Parameters
    ----------
    weights
        Signed weights, ``(n,)`` or ``(M, n)``. Those of a pandas Series or DataFrame, or of a dictionary,
        go to the model's assets by label.
    strike
        One strike, ``(K,)`` or ``(M, K)``.
    maturity
        Years to payment, or its date.
    kind
        ``"call"`` or ``"put"``.
    fixing_times
        Increasing years or dates, from today to maturity, over which the sum is averaged with equal weights:
        ``(d,)`` or ``(M, d)``. The default is maturity alone: a European option.
    legs
        Instead of `weights` and `fixing_times`: a list of `Leg`, each with its own asset and schedule.
    names
        The assets that the `weights` belong to, if they carry no labels of their own.
    valuation_date
        Today's date. With it any time may be a date, also in the model's curves.
    day_count
        ``"actual/365"`` or ``"actual/360"``: how dates become years.
    holidays
        The weekdays on which a leg with `start` and `end` does not fix.
    strip
        ``"monthly"`` or ``"quarterly"``: one option for each such part of the legs' period, paid at its end.
        The price is the mean over the parts that have not been paid. `maturity` may be left out; one that
        comes some days after the period delays every payment by as many. Or a list of parts, each a
        dictionary with a ``period`` (or ``start`` and ``end``) or the places of its ``legs``, from 0, and
        optionally its ``quantity``, ``strike`` and ``maturity``. The mean is then weighted by quantity.

    Examples
    --------
    A calendar spread, whose near leg fixes a month before its far leg:

    >>> legs = [Leg("far", 1), Leg("near", -1, fixing_times=["2026-07-11"])]
    >>> Option(legs=legs, strike=2, maturity="2026-08-10", valuation_date="2026-05-12").maturity * 365
    90.0
    """

    weights: Numbers
    strike: Numbers
    maturity: Numbers
    kind: str
    fixing_times: Numbers
    legs: tuple[Leg, ...] | None = None
    names: tuple[str, ...] | None = None
    valuation_date: Any = None
    day_count: str = "actual/365"
    holidays: Any = ()
    strip: Any = None

    # These are no fields, and an instance sets only those that it has.
    _calendar: ClassVar[Calendar] = NO_CALENDAR
    _schedules: ClassVar[tuple[Schedule, ...]] = ()
    _strip: ClassVar[Strip | None] = None

    def __init__(
        self,
        weights: Numbers = None,
        strike: Numbers = None,
        maturity: Any = None,
        kind: str = "call",
        fixing_times: Any = None,
        *,
        legs: Sequence[Leg | Mapping[str, Any]] | None = None,
        names: Sequence[str] | None = None,
        valuation_date: Any = None,
        day_count: str = "actual/365",
        holidays: Any = (),
        strip: Any = None,
    ) -> None:
        fields = self.__dict__
        if valuation_date is not None or day_count != "actual/365" or type(holidays) is not tuple or holidays:
            fields["_calendar"] = calendar = Calendar.of(valuation_date, day_count, holidays)
            fields["valuation_date"], fields["holidays"] = calendar.today, calendar.holidays
            fields["day_count"] = day_count_of(day_count)
        fields["kind"] = kind if type(kind) is str and kind in KINDS else choose("kind", kind, KINDS)
        if strip is None:
            fields["strike"] = _SIGNED.check("strike", strike)
            fields["maturity"] = maturity = _checked_maturity(maturity, self._calendar)
        elif legs is None and weights is not None:
            raise InputError("strip", "needs legs that average over a period, in place of weights")
        if legs is not None or strip is not None:
            for key, given in (("weights", weights), ("fixing_times", fixing_times)):
                if given is not None:
                    raise InputError(key, "cannot be given together with legs: each leg has its own")
            if names is not None:
                raise InputError("names", "belong to the model, where legs look their assets up")
            if strip is not None:
                self._as_strip(strip, legs, strike, maturity)
                return
            fields["_schedules"] = checked = schedules(legs, maturity, self._calendar)
            fields.update(weights=None, fixing_times=None, legs=tuple(each.leg for each in checked))
            return
        if weights is None:
            raise InputError("weights", "is missing: give weights or legs")
        if names is not None or type(weights) not in PLAIN:
            stated = None if names is None else checked_names("names", names)
            aligned, fields["names"], _ = align({"weights": (weights, 1)}, stated)
            weights = aligned["weights"]
        weights = _SIGNED.check("weights", weights)
        fields["weights"] = np.array([weights]) if isinstance(weights, float) else weights
        if self.names:
            common_size({"weights": self.weights.shape[-1], "names": len(self.names)}, "assets")
        if fixing_times is not None:
            fixing_times = _checked_times(self._calendar.years("fixing_times", fixing_times), maturity)
        fields["fixing_times"] = fixing_times

    def _as_strip(self, strip: Any, legs: Any, strike: Numbers, maturity: Any) -> None:
        last = None if maturity is None else _checked_maturity(maturity, self._calendar)
        parts, checked = strip_of(strip, legs, last, self._calendar)
        if parts.mean_strike is not None:
            if strike is not None and np.any(strike != parts.mean_strike):
                raise InputError("strike", "cannot be given when each part of the strip has one: remove it")
            strike = parts.mean_strike if strike is None else strike
        vars(self).update(
            strike=_SIGNED.check("strike", strike),
            maturity=max(parts.payments),
            legs=tuple(checked_legs(legs)),
            weights=None,
            fixing_times=None,
            strip=strip,
            _strip=parts,
            _schedules=checked,
        )

    @lazy
    def _unit_warnings(self) -> list[str]:
        return unit_warnings({"maturity": self.maturity})


def _checked_maturity(given: Any, calendar: Calendar) -> Numbers:
    years = given if type(given) in (float, int) else calendar.years("maturity", given)
    if years is not given:
        ahead = np.asarray(Spec(0).check("maturity", years)) >= 0
        require(
            "maturity", ahead, 0, f"comes before valuation_date, {calendar.today}: the option has expired"
        )
    return _MATURITY.check("maturity", years)


def _checked_times(given: Numbers, maturity: Numbers) -> Array:
    times, end = np.atleast_1d(_SIGNED.check("fixing_times", given)), np.asarray(maturity)[..., None]
    if times.ndim == end.ndim == 2 and len(times) != len(end):
        raise InputError("fixing_times", f"is for {len(times)} markets, but maturity is for {len(end)}")
    require(
        "fixing_times", times >= 0, 1, "must not be negative; for past fixings and their prices, use legs"
    )
    require("fixing_times", np.diff(times) >= 0, 1, "must be in increasing order")
    require("fixing_times", times <= end * (1 + 1e-12), 1, "must not come after maturity")
    return times
