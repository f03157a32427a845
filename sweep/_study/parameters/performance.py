"""Performance baskets, whose weights apply to each price over its initial fixing."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pricing import InputError

IN_PERCENT = (
    "is in percent, which needs initial fixings: give those as initial, or a strike in units of price"
)
NEAREST, FARTHEST = 0.03, 3.0  # a strike, over the sum of the weights' sizes


def in_percent(strike: Any) -> bool:
    """Whether a study writes a strike, or any of a list, as in ``"100%"``."""
    return (
        any(map(in_percent, strike))
        if isinstance(strike, list)
        else isinstance(strike, str) and "%" in strike
    )


def as_written(strike: Any) -> list[str]:
    """The text of a study's strike, of each in a list, or of the ends of a range."""
    if isinstance(strike, Mapping):
        strike = [strike.get("start"), strike.get("stop")]
    return list(map(str, strike)) if isinstance(strike, list) else [str(strike)]


def off_scale(strike: float, weights: Sequence[float], percent: bool = False) -> str | None:
    """The fault of a strike that is a price, or of weights that are percentages without their sign."""
    if min(weights) >= 0 and NEAREST * sum(weights) > strike > 0:
        return f'is {strike:.0%}, but the weights add up to {sum(weights):g}: write them as in 0.5 or "50%"'
    if percent or abs(strike) <= FARTHEST * sum(map(abs, weights)):
        return None
    return (
        f"is {strike:g}, but the weights apply to price / initial, so the basket starts at {sum(weights):g}: "
        'write the strike as in "100%", or leave the initial fixings out'
    )


def as_shares(strike: Any) -> Any:
    """A strike, or a list of them, with ``"100%"`` as 1."""
    if isinstance(strike, list):
        return list(map(as_shares, strike))
    if not in_percent(strike):
        return strike
    try:
        return float(strike.strip().removesuffix("%").strip() + "e-2")
    except ValueError:
        raise InputError("strike", f'{strike!r} is not a percentage such as "100%"') from None


def check_strikes(stated: Mapping[str, Any], checked: Mapping[str, Any], strikes: Any) -> None:
    """Refuse `strikes` on the wrong scale: prices beside initial fixings, or percentages of nothing.

    `stated` is a case as it was written, since the `checked` one has its legs' initials in its weights.
    """
    legs = checked.get("legs", [])
    initials = [leg.get("initial") for leg in stated["legs"]] if legs else []
    if any(initials) and not all(initials):
        raise InputError("legs", "each leg needs an initial fixing, if any has one")
    if "initial" not in checked and not any(initials):
        if in_percent(stated.get("strike")):
            raise InputError("strike", IN_PERCENT)
        return
    weights = [
        leg.get("weight", 1.0) * (leg_initial or 1) for leg, leg_initial in zip(legs, initials, strict=True)
    ]
    if not (weights := weights or checked.get("weights", [])):
        raise InputError("initial", "needs weights or legs")
    if fault := off_scale(float(np.abs(strikes).max()), weights):
        raise InputError("strike", fault)
