"""Performance baskets, whose weights apply to each price over its initial fixing."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pricing import InputError

IN_PERCENT = (
    "is in percent, which needs initial fixings: give those as initial, or a strike in units of price"
)
FARTHEST = 10.0  # a strike, over the sum of the weights' sizes


def in_percent(strike: Any) -> bool:
    """Whether a study writes a strike, or any of a list, as in ``"100%"``."""
    return (
        any(map(in_percent, strike))
        if isinstance(strike, list)
        else isinstance(strike, str) and "%" in strike
    )


def off_scale(strike: float, weights: Sequence[float]) -> str | None:
    """The fault of a strike that is a price, beside weights that apply to performances."""
    if abs(strike) <= FARTHEST * sum(map(abs, weights)):
        return None
    return (
        f"is {strike:g}, but the weights apply to price / initial, so the basket starts at {sum(weights):g}: "
        'write the strike as in "100%", or leave the initial fixings out'
    )


def check_strikes(values: Mapping[str, Any], strikes: Any, percent: bool) -> None:
    """Refuse `strikes` on the wrong scale: prices beside initial fixings, or in `percent` of nothing."""
    legs, names = values.get("legs"), values.get("asset_names", [])
    weights = [leg.get("weight", 1.0) for leg in legs] if legs else values.get("weights", [])
    if "initial" in values:
        if not weights:
            raise InputError("initial", "needs weights or legs")
        if fault := off_scale(float(np.abs(strikes).max()), weights):
            raise InputError("strike", fault)
    elif percent:
        prices = np.abs(values["forward"] if "forward" in values else values.get("spot", 100.0))
        if legs and prices.shape == (len(names),):
            prices = np.array([dict(zip(names, prices, strict=True)).get(leg["asset"], 0.0) for leg in legs])
        known = "forward_curve" not in values and prices.size in (1, len(weights))
        if known and (np.abs(weights) * prices).sum() > FARTHEST:
            raise InputError("strike", IN_PERCENT)
