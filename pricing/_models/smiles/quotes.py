"""Smiles as they are given: rows of quotes, long or wide, or of SVI parameters."""

import dataclasses
import math
import numbers
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import ndtri

from pricing._fields import as_floats
from pricing._input.dates import Calendar, as_day, is_date
from pricing._input.labels import rows_of
from pricing._input.months import checked_delivery, month_name
from pricing._models.smiles.svi import check_svi
from pricing._types import Array, InputError, suggest

AXES = ("strike", "moneyness", "delta")
SVI = ("a", "b", "rho", "m", "sigma")
_NAMES = ("asset", "expiry", "commodity", "contract")
_ATM = ("atm", 0.0)
_NUMBER = r"(\d+\.?\d*|\.\d+)"
_DELTA = re.compile(rf"{_NUMBER}(?:%?(?:d|delta|δ))?(p|put|c|call)|(p|put|c|call){_NUMBER}(?:d|delta|δ)?")
_OTHER_CONVENTIONS = {
    r"\d+(d|delta)?(rr|bf|fly|str|strangle)|(rr|bf|fly|str)\d+d?|.*(riskreversal|butterfly).*": (
        "risk reversals and butterflies are not read: give the volatilities of puts and calls, as in 25P"
    ),
    r"\d+%?(d|delta|δ)": "a delta must say whether it is a call's or a put's: write 25C, 25P or ATM",
    r".*(spotdelta|deltaspot|premium|padelta|deltapa).*": (
        "deltas must be forward deltas that are not adjusted for the premium: convert them, or give strikes"
    ),
    r".*(logmoneyness|logstrike|spotmoneyness|moneynessspot).*": (
        "moneyness must be strike / forward: convert it, or give strikes"
    ),
}

Point = tuple[str, float]
"""Where a volatility is quoted: one of `AXES`, and the place on it. A delta is that of the call."""


def point_of(label: object) -> Point | None:
    """What a heading such as ``25P``, ``ATM``, ``90%`` or ``105`` quotes; None if it is no such heading."""
    text = re.sub(r"[\s_()]|(?<=\w)-", "", str(label).lower())
    for pattern, reason in _OTHER_CONVENTIONS.items():
        if re.fullmatch(pattern, text):
            raise InputError("smile", f"{label}: {reason}")
    if text in ("atm", "atmf", "atmvol", "atmvolatility"):
        return ("moneyness", 1.0) if text == "atmf" else _ATM
    if found := _DELTA.fullmatch(text):
        sign = -1 if (found[2] or found[3]).startswith("p") else 1
        size = float(found[1] or found[4])
        return "delta", _call_delta(sign * (size / 100 if size >= 1 else size))
    if found := re.fullmatch(rf"(-?{_NUMBER})(%?)", text):
        return ("moneyness", float(found[1]) / 100) if found[3] else ("strike", float(found[1]))
    return None


def _call_delta(delta: float) -> float:
    if not 0 < abs(delta) < 1:
        raise InputError(
            "smile", f"a delta of {delta:g} is not possible: give one such as 0.25, -0.25 or 25P"
        )
    return delta if delta > 0 else 1 + delta


class Expiry(NamedTuple):
    """What is given for one expiry: volatilities at some points, or else the five parameters of raw SVI."""

    time: Any  # years, a date as text, or None for the expiry of a futures contract's option
    points: tuple[Point, ...]
    values: tuple[float, ...]
    date: str = ""  # once the time is in years

    @property
    def by_strike(self) -> bool:
        return any(axis == "strike" for axis, _ in self.points)

    def log_strikes(self, forward: float, shift: float) -> Array:
        """``ln((strike + shift) / forward)`` of each quote, where the `forward` includes the shift."""
        axes, places = map(np.array, zip(*self.points, strict=True))
        stdevs = np.array(self.values) * math.sqrt(self.time)
        with np.errstate(all="ignore"):
            by_delta = stdevs * (stdevs / 2 - ndtri(places))
            ratios = np.where(axes == "strike", (places + shift) / forward, places)
            return np.where(axes == "delta", by_delta, np.log(ratios))


@dataclass(frozen=True)
class Smile:
    """All that is given for one asset or futures contract."""

    name: str
    expiries: tuple[Expiry, ...]
    contract: str = ""  # a delivery month or a code; `name` is then the commodity, and may be empty

    @property
    def dated(self) -> bool:
        return any(isinstance(each.time, str) for each in self.expiries)

    def at(self, expiry: Expiry) -> str:
        """The asset and the expiry, for a message."""
        if expiry.time is None or self.contract:
            return f"{self.name} {self.contract}".strip()
        when = expiry.date or (expiry.time if isinstance(expiry.time, str) else f"{expiry.time:.4g} years")
        return f"{self.name} at {when}"

    def on(self, calendar: Calendar) -> Self:
        """A copy whose expiries are in years, and in order."""
        if not self.dated:
            return self
        expiries = [
            each._replace(time=calendar.years("smile", each.time), date=each.time)
            if isinstance(each.time, str)
            else each
            for each in self.expiries
        ]
        return dataclasses.replace(self, expiries=tuple(sorted(expiries)))

    def rows(self) -> Iterator[dict[str, Any]]:
        """In plain types that `smiles_of` reads back: one row for each expiry and kind of point."""
        for each in self.expiries:
            head = (
                {"commodity": self.name, "contract": self.contract} if self.contract else {"asset": self.name}
            )
            head = {key: value for key, value in (head | {"expiry": each.time}).items() if value}
            if not each.points:
                yield head | dict(zip(SVI, each.values, strict=True))
            for axis in dict.fromkeys(axis for axis, _ in each.points):
                chosen = [i for i, point in enumerate(each.points) if point[0] == axis]
                places, values = [each.points[i][1] for i in chosen], [each.values[i] for i in chosen]
                yield head | {axis: places, "volatility": values}


def smiles_of(given: Any) -> tuple[Smile, ...]:
    """The smiles in a DataFrame, or in a list of rows."""
    if isinstance(given, tuple) and given and isinstance(given[0], Smile):
        return given
    if hasattr(given, "to_dict") and hasattr(given, "columns"):
        given = rows_of(given)
    if not isinstance(given, list | tuple) or not given or not all(isinstance(row, Mapping) for row in given):
        example = '{"asset": "a", "expiry": 1, "25P": 0.24, "ATM": 0.2, "25C": 0.18}'
        raise InputError("smile", f"must be a DataFrame, or a list of rows such as {example}")
    found: dict[tuple[str, str], dict[Any, list[tuple[Point | None, float]]]] = {}
    for number, row in enumerate(given, start=1):
        filled = {str(key).strip().lower(): value for key, value in row.items() if not _is_blank(value)}
        try:
            name, time = _subject(filled)
            entries = _entries({key: value for key, value in filled.items() if key not in _NAMES})
        except InputError as error:
            reason = error.reason if error.key == "smile" else error
            raise InputError("smile", f"row {number}: {reason}") from None
        found.setdefault(name, {}).setdefault(time, []).extend(entries)
    return tuple(_smile(Smile(name, (), contract), expiries) for (name, contract), expiries in found.items())


def _is_blank(value: Any) -> bool:
    return value is None or (np.ndim(value) == 0 and str(value).strip() in ("", "nan", "NaT", "<NA>"))


def _subject(row: Mapping[str, Any]) -> tuple[tuple[str, str], Any]:
    """The name of a row's asset with its contract, if any; and its expiry."""
    name, contract = str(row.get("asset", row.get("commodity", ""))).strip(), ""
    delivery = checked_delivery(row["contract"]) if "contract" in row else None
    if delivery is not None:
        in_code = delivery.root or delivery.any_decade
        contract = str(row["contract"]).strip().upper() if in_code else month_name(delivery.month)
    if not name and delivery is None:
        raise InputError("smile", "names no asset: give asset and expiry, or commodity and contract")
    time = row.get("expiry")
    if is_date(time):
        time = str(as_day("expiry", time))
    elif time is not None:
        if isinstance(time, bool) or not isinstance(time, numbers.Real) or not 0 < float(time) < math.inf:
            raise InputError("expiry", f"must be a date or a positive number of years, not {time!r}")
        time = float(time)
    return (name, contract), time


def _entries(row: Mapping[str, Any]) -> list[tuple[Point | None, float]]:
    """A row's volatilities with their points, or its SVI parameters without."""
    points = {key: point_of(key) for key in row if key not in (*AXES, *SVI, "volatility")}
    for key, point in points.items():
        if point is None:
            known = (*_NAMES, *AXES, "volatility", *SVI, "25p", "atm", "90%")
            raise InputError("smile", f"{key!r} is unknown; {suggest(key, known)}")
    if row.keys() & SVI:
        if row.keys() != set(SVI):
            raise InputError("smile", f"SVI takes just {', '.join(SVI)}, but the row has {', '.join(row)}")
        return [(None, value) for value in as_floats("smile", [row[key] for key in SVI]).ravel().tolist()]
    if len(points) == len(row) > 0:
        _refuse_bare_deltas(points)
        return list(zip(points.values(), _volatilities(list(row.values())), strict=True))
    axes = [axis for axis in AXES if axis in row]
    if len(axes) != 1 or len(row) != 2 or "volatility" not in row:
        needs = (
            "one of strike, moneyness and delta with its volatility; or headings such as 25P and ATM; or SVI"
        )
        raise InputError("smile", f"has {', '.join(row) or 'no quote'}, but needs {needs}")
    places, values = np.array(row[axes[0]], dtype=object, ndmin=1), _volatilities(row["volatility"])
    if places.shape != (len(values),):
        raise InputError("smile", f"has {places.size} of {axes[0]}, but {len(values)} of volatility")
    return list(zip((_point(axes[0], place) for place in places), values, strict=True))


def _refuse_bare_deltas(points: Mapping[str, Any]) -> None:
    """Headings such as 10, 25, 50, 75 and 90 would pass as the strikes of oil, but are a broker's deltas."""
    bare = {label: place for label, (axis, place) in points.items() if axis in ("strike", "moneyness")}
    bare.pop("atmf", None)
    percents = {round(100 * place if place < 1 else place, 6) for place in bare.values()}
    if percents & {5, 10, 15, 20, 25} and percents == {100 - each for each in percents}:
        mend = "write deltas as 25P and 25C; if they are not deltas, give a row for each quote"
        raise InputError("smile", f"the headings {', '.join(bare)} look like deltas: {mend}")


def _point(axis: str, place: Any) -> Point:
    """One cell of a long table."""
    if isinstance(place, str) and not re.fullmatch(rf"\s*[-+]?{_NUMBER}\s*", place):
        point = point_of(place)
        if point is not None and point[0] == "moneyness" and axis == "delta" and "%" in place:
            point = "delta", _call_delta(point[1])
        if point is None:
            raise InputError(axis, f"{place!r} is not a number, or a point such as 25P, ATM or 90%")
        return point
    number = float(place) if isinstance(place, str) else as_floats(axis, place).item()
    if axis == "delta":
        return axis, _call_delta(number / 100 if abs(number) >= 1 else number)
    if axis == "moneyness" and not 0 < number < 20:
        raise InputError(axis, f'is strike / forward, as in 0.9 or "90%", and cannot be {number:g}')
    return axis, number


def _volatilities(given: Any) -> list[float]:
    values = as_floats("volatility", given).ravel().tolist()
    for value in values:
        if not 0 < value <= 5:
            mend = f'; if it is a percentage, write {value / 100:g} or "{value:g}%"' if value > 5 else ""
            raise InputError("volatility", f"must lie above 0 and at most at 5, not at {value:g}{mend}")
    return values


def _smile(whose: Smile, given: Mapping[Any, Iterable[tuple[Point | None, float]]]) -> Smile:
    expiries = []
    for time, entries in given.items():
        points, values = zip(*entries, strict=True)
        if None not in points:
            atm = ("delta", 0.5) if any(axis == "delta" for axis, _ in points) else ("moneyness", 1.0)
            quotes = sorted(zip((atm if point == _ATM else point for point in points), values, strict=True))
            expiries.append(Expiry(time, *zip(*quotes, strict=True)))
        elif len(points) == len(SVI):
            expiries.append(Expiry(time, (), values))
            check_svi(whose.at(expiries[-1]), np.array(values))
        else:
            where = whose.at(Expiry(time, (), ()))
            raise InputError("smile", f"{where} has SVI parameters and another row too: keep one of them")
    expiries.sort(key=lambda each: (type(each.time).__name__, each.time))
    return dataclasses.replace(whose, expiries=tuple(expiries))
