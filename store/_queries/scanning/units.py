"""The units in which errors are measured."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from store._errors import StoreError
from store._queries.scanning.selection import Region, Slab

UNITS = ("price", "relative", "bp", "money")


def chosen_unit(unit: str | None, relative: bool) -> str:
    if unit not in (None, *UNITS):
        raise StoreError(f"{unit!r} is not a unit: choose from {', '.join(UNITS)}")
    if relative and unit not in (None, "relative"):
        raise StoreError(f"errors cannot be both relative and in the unit {unit}: drop one of the two")
    return unit or ("relative" if relative else "price")


def require_tolerance(tolerance: float) -> None:
    if not 0 < tolerance < np.inf:
        raise StoreError(f"the tolerance must be a positive number, not {tolerance}")


def require_unit(region: Region, unit: str, quantity: str) -> None:
    """Refuse a unit that this store or quantity cannot be measured in."""
    if unit == "bp" and quantity in ("delta", "gamma"):
        raise StoreError(f"{quantity} is not an amount of money, so it has no basis points of notional")
    if unit == "bp":
        region.require(["notional"])
    if unit == "money" and not region.has("quantity"):
        raise StoreError("errors in money need each trade's quantity, which only the store of a [book] has")


def per_basis_point(notional: NDArray[Any]) -> NDArray[np.float64]:
    return 1e4 / np.where(notional > 0, notional, np.nan)


def factor(slab: Slab, unit: str) -> NDArray[np.float64]:
    """What turns an error in price units into basis points or money. NaN where there is no notional."""
    return per_basis_point(slab.shared("notional")) if unit == "bp" else slab.shared("quantity")
