"""The units in which errors are measured."""

import numpy as np
from numpy.typing import NDArray

from store._errors import StoreError
from store._queries.scanning.selection import Region, Slab

UNITS = ("price", "relative", "bp", "money")
UNCONVERTED = "the larger of the long and the short forwards"
"""The description of ``notional`` in the stores of release 1.1, which have it in the strike's currency."""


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
    if unit == "bp" and quantity == "vega" and (region.setting("model") == "normal").any():
        raise StoreError("under the normal model vega is not an amount of money, so it has no basis points")
    if unit == "bp":
        region.require(["notional"])
    if unit == "money" and not region.has("quantity"):
        raise StoreError("errors in money need each trade's quantity, which only the store of a [book] has")


def notional(slab: Slab) -> NDArray[np.float64]:
    """The notional in the currency of the price, whichever release stored it."""
    region, stored = slab.region, slab.shared("notional")
    if region.dataset["notional"].attrs.get("long_name") != UNCONVERTED:
        return stored
    foreign = np.isin(slab.take(region.setting("fx", "none")), ("quanto", "flexo"))
    rate = slab.shared("fx_spot") if region.has("fx_spot") else slab.take(region.setting("fx_spot", 1.0))
    return stored * np.where(foreign, rate.astype(float), 1.0)


def factor(slab: Slab, unit: str) -> NDArray[np.float64]:
    """What turns an error in price units into basis points or money. NaN where there is no notional."""
    if unit == "money":
        return slab.shared("quantity")
    amount = notional(slab)
    return 1e4 / np.where(amount > 0, amount, np.nan)
