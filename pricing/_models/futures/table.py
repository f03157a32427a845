"""The listed contracts of some commodities, and which of them a fixing is on."""

import itertools
import math
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from pricing._fields import as_floats, lazy
from pricing._input.dates import DAY, Days, as_day
from pricing._input.labels import rows_of
from pricing._input.months import MONTH_CODES, checked_delivery, delivery_of, month_name, month_of
from pricing._types import Indices, InputError, suggest

COLUMNS = ("commodity", "contract", "expiry", "price", "volatility", "option_expiry", "cycle")

LONGEST_MONTH = 35
"""The most days between the expiries of two monthly contracts: five weeks."""

_LEAD = (-3, 12)  # by how many months a delivery month may follow the month of its expiry


class Contract(NamedTuple):
    """One row of the table. A price or a volatility that it lacks is NaN."""

    commodity: str
    month: int
    expiry: np.datetime64
    option_expiry: np.datetime64
    price: float
    volatility: float

    @property
    def name(self) -> str:
        return f"{self.commodity} {month_name(self.month)}"


def commodity_in(name: str) -> str:
    """The commodity in a contract's name. Any other asset is its own."""
    return re.sub(r" \d{4}-\d\d$", "", name)


class FuturesCurve:
    """The contracts of one commodity, in the order of delivery."""

    def __init__(self, contracts: list[Contract], roots: set[str], cycle: str) -> None:
        self.contracts = sorted(contracts, key=lambda each: each.month)
        self.commodity, self.roots = contracts[0].commodity, roots - {""}
        for early, late in itertools.pairwise(self.contracts):
            if early.month == late.month:
                raise InputError("futures", f"{late.name} appears twice: keep the prices of one day")
            if late.expiry <= early.expiry:
                reason = f"{late.name} expires on {late.expiry}, and {early.name} on {early.expiry}"
                raise InputError("futures", f"{reason}: a later month must expire later")
        self.months = [each.month for each in self.contracts]
        self.expiries = np.array([each.expiry for each in self.contracts])
        self.listed = {MONTH_CODES.index(code) for code in cycle} or _listed_months(self.months)
        self.previous = [self._listed_before(month) for month in self.months]
        self.after_gap = np.array([False, *np.greater(self.previous[1:], self.months[:-1])])

    def _listed_before(self, month: int) -> int:
        return next(other for other in range(month - 1, month - 13, -1) if other % 12 in self.listed)

    def find(self, contract: Any, today: np.datetime64) -> Contract:
        """The contract of a delivery month. A one-digit year is the first from a year ago onwards."""
        month = checked_delivery(contract).first_from(month_of(today) - 12)
        if month not in self.months:
            span = f"its contracts run from {month_name(self.months[0])} to {month_name(self.months[-1])}"
            raise InputError("contract", f"futures has no {self.commodity} {month_name(month)}: {span}")
        return self.contracts[self.months.index(month)]

    def nearby(self, days: Days, nearby: int, roll_days: int, holidays: Any, today: np.datetime64) -> Indices:
        """For each day, the place of the n-th contract that does not yet count as expired."""
        rolls = self.expiries
        if roll_days:
            rolls = np.busday_offset(rolls, -roll_days, roll="forward", holidays=holidays)
        prompt = np.searchsorted(rolls, days)
        places = prompt + nearby - 1
        if (beyond := places >= len(rolls)).any():
            last = self.contracts[-1]
            reason = f"the fixing on {days[beyond].min()} needs a contract after {last.name}"
            raise InputError(
                "futures", f"is too short: {reason}, which expires on {last.expiry}; add later ones"
            )
        for place in np.unique(prompt).tolist():
            self._refuse_gap(place, nearby, days[prompt == place].min(), rolls[place], today)
        return places

    def _refuse_gap(
        self, prompt: int, nearby: int, day: np.datetime64, roll: np.datetime64, today: np.datetime64
    ) -> None:
        """Refuse a fixing that a missing contract would take or move. One that has expired may be missing."""
        life = LONGEST_MONTH + 31 * (
            self.months[prompt] - self.previous[prompt] - 1
        )  # as the prompt contract
        gaps = [place for place in range(prompt + 1, prompt + nearby) if self.after_gap[place]]
        if (prompt == 0 and roll - day > life * DAY) or (
            self.after_gap[prompt] and roll - today > life * DAY
        ):
            gaps.insert(0, prompt)
        if gaps:
            missing = f"{self.commodity} {month_name(self.previous[gaps[0]])}"
            mend = "add it, or name the months that are listed in a column cycle, as in HKNUZ"
            raise InputError(
                "futures", f"has a gap: the fixing on {day} needs {missing}, which is missing; {mend}"
            )


def _listed_months(months: list[int]) -> set[int]:
    """The months of the year that have contracts: all, unless the table skips some regularly."""
    present, steps = {month % 12 for month in months}, set(np.diff(months).tolist())
    if len(months) >= 3 and steps in ({2}, {3}, {6}, {12}):
        return {month % 12 for month in range(months[0], months[0] + 12, steps.pop())}
    spanned = np.bincount(np.arange(months[0], months[-1]) % 12, minlength=12)
    return {month for month in range(12) if month in present or spanned[month] < 2}


class FuturesTable(list[dict[str, Any]]):
    """Checked rows of plain values, as a study keeps them, with the curves that they make."""

    @classmethod
    def of(cls, given: Any) -> "FuturesTable":
        """From a DataFrame, a list of rows or a dictionary of columns."""
        if isinstance(given, cls):
            return given
        if hasattr(given, "to_dict"):
            given = rows_of(given)
        elif isinstance(given, Mapping) and len({np.shape(column) for column in given.values()} - {()}) == 1:
            columns = np.broadcast_arrays(*(np.array(column, dtype=object) for column in given.values()))
            given = [dict(zip(given, row, strict=True)) for row in zip(*columns, strict=True)]
        if not isinstance(given, list | tuple) or not given or not all(isinstance(x, Mapping) for x in given):
            raise InputError(
                "futures", "must be a table with commodity, contract, expiry, price and volatility"
            )
        table = cls()
        for number, row in enumerate(given, start=1):
            try:
                table.append(cls.checked_row(row))
            except InputError as error:
                raise InputError("futures", f"row {number}: {error}") from None
        table.curves  # noqa: B018 - they check the rows against each other
        return table

    @staticmethod
    def checked_row(given: Mapping[Any, Any], commodity: str | None = None) -> dict[str, Any]:
        """One row in plain values. `commodity` is for a row that names none, not even by its code."""
        return _checked_row(given, commodity)

    @lazy
    def curves(self) -> dict[str, FuturesCurve]:
        """By commodity, in the order of their first rows."""
        rows: dict[str, list[dict[str, Any]]] = {}
        for row in self:
            rows.setdefault(row["commodity"], []).append(row)
        return {
            name: FuturesCurve(
                [_contract(row) for row in own],
                {checked_delivery(row["contract"]).root for row in own},
                "".join(row.get("cycle", "") for row in own),
            )
            for name, own in rows.items()
        }

    def commodity_of(self, code: str) -> str | None:
        """The commodity of a contract's code such as ``CLU5``, if the table knows its root."""
        if not (delivery := delivery_of(code)) or not delivery.root:
            return None
        owners = (
            name for name, curve in self.curves.items() if delivery.root in {name.upper(), *curve.roots}
        )
        return next(owners, None)


def _checked_row(given: Mapping[Any, Any], commodity: str | None) -> dict[str, Any]:
    row = {}
    for heading, value in given.items():
        key = str(heading).strip().lower().replace(" ", "_")
        key = "price" if key == "settle" else key
        if key not in COLUMNS:
            raise InputError(str(heading), f"is not a column of futures; {suggest(key, COLUMNS)}")
        if key in row:
            raise InputError(key, "is given twice: keep one")
        if str(value).strip() not in ("", "None", "nan", "NaT", "<NA>"):
            row[key] = value
    if "contract" in row and (implied := checked_delivery(row["contract"]).root or commodity):
        row.setdefault("commodity", implied)
    for key in ("commodity", "contract", "expiry"):
        if key not in row:
            raise InputError(key, "is missing")
    for key, value in row.items():
        if key in ("price", "volatility"):
            number = as_floats(key, value)
            if number.ndim or not np.isfinite(number) or (key == "volatility" and number < 0):
                raise InputError(key, f"must be one number, and a volatility not negative, not {value!r}")
            row[key] = float(number)
        else:
            row[key] = str(as_day(key, value) if key.endswith("expiry") else value).strip()
    contract = _contract(row)
    if not checked_delivery(row["contract"]).root:
        row["contract"] = month_name(contract.month)
    if not _LEAD[0] <= contract.month - month_of(contract.expiry) <= _LEAD[1]:
        raise InputError("expiry", f"{contract.expiry} is too far from the delivery month of {contract.name}")
    if contract.option_expiry > contract.expiry:
        raise InputError("option_expiry", f"comes after the expiry of {contract.name}, {contract.expiry}")
    if set(row.get("cycle", "")) - set(MONTH_CODES):
        raise InputError("cycle", f"must be the codes of months, among {MONTH_CODES}, not {row['cycle']!r}")
    return row


def _contract(row: Mapping[str, Any]) -> Contract:
    expiry = np.datetime64(row["expiry"], "D")
    return Contract(
        row["commodity"],
        checked_delivery(row["contract"]).first_from(month_of(expiry) - 60),
        expiry,
        np.datetime64(row.get("option_expiry", expiry), "D"),
        row.get("price", math.nan),
        row.get("volatility", math.nan),
    )
