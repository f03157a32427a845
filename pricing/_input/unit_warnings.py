"""Input that is valid, but looks like percent or days, or leaves contracts perfectly correlated."""

from collections.abc import Mapping
from typing import Any

import numpy as np

_PERCENT = 'if it is a percentage, write {fraction:g} or "{value:g}%"'
_DAYS = "if it is in days, write {years:.4g} or give dates"
_CURVES = ("volatility_curve", "forward_curve", "rate_curve")
_LIMITS = {
    # key: the largest size that passes without a word, what a larger value means, and the mend
    "volatility": (3.0, "{percent:,.6g}% a year", _PERCENT),
    "volatility_curve": (3.0, "{percent:,.6g}% a year", _PERCENT),
    "fx_volatility": (1.0, "{percent:,.6g}% a year", _PERCENT),
    "jump_volatility": (3.0, "{percent:,.6g}% a jump", _PERCENT),
    "common_jump_volatility": (3.0, "{percent:,.6g}% a jump", _PERCENT),
    "rate": (0.5, "{percent:,.6g}% a year", _PERCENT),
    "rate_curve": (0.5, "{percent:,.6g}% a year", _PERCENT),
    "foreign_rate": (0.5, "{percent:,.6g}% a year", _PERCENT),
    "dividend": (0.75, "{percent:,.6g}% a year", _PERCENT),
    "maturity": (27.0, "{value:g} years", _DAYS),
}


def unit_warnings(values: Mapping[str, Any], normal: bool = False) -> list[str]:
    """A message for each parameter that looks like percent or days.

    `values` holds numbers, lists, arrays or curves by the names of the parameters; anything else is passed
    over. Under the `normal` model volatilities are in price units, and may rather look like fractions.
    """
    found = []
    for key, (limit, meaning, mend) in _LIMITS.items():
        given = values.get(key)
        if given is None or (type(given) is float and abs(given) <= limit):
            continue
        if abs(value := _largest(given)) > limit and not (normal and key.startswith("volatility")):
            units = {"value": value, "percent": 100 * value, "fraction": value / 100, "years": value / 365}
            found.append(f"{key}: {value:g} means {meaning}; {mend}".format(**units))
    for key in _CURVES:
        if (curve := values.get(key)) is not None:
            times = np.asarray(curve["times"] if isinstance(curve, Mapping) else curve.times)
            if times.dtype.kind in "fi" and (first := times.min()) > 5:
                found.append(f"{key}: starts after {first:g} years; {_DAYS.format(years=first / 365)}")
    if "futures" in values and _one_factor(values):
        found.append(
            "volatility_decay: alone it leaves a commodity's contracts perfectly correlated, and a calendar "
            "spread too cheap: give correlation_decay, if only as 0"
        )
    if normal:
        volatility = max(_largest(values.get(key)) for key in ("volatility", "volatility_curve"))
        price = max(abs(_largest(values.get(key))) for key in ("spot", "forward", "forward_curve"))
        if 0 < volatility < min(1.0, 0.02 * price):
            mend = "if it is a share of the price, multiply it by the price"
            found.append(f"volatility: {volatility:g} is in price units under the normal model; {mend}")
    return found


def _one_factor(values: Mapping[str, Any]) -> bool:
    """Whether volatilities decay along futures curves, while nothing says how their contracts move apart."""

    def differs(name: str, default: float | None) -> bool:
        given = (value for key, value in values.items() if key.startswith(name) and value is not None)
        return any(np.any(np.not_equal(np.asarray(value), np.asarray(default))) for value in given)

    two_factors = differs("far_volatility_ratio", 0) and differs("far_correlation", 1)
    return differs("volatility_decay", 0) and not differs("correlation_decay", None) and not two_factors


def _largest(given: Any) -> float:
    """The number of the largest size; 0 if there is none."""
    if type(given) is not np.ndarray:
        given = np.asarray(given["values"] if isinstance(given, Mapping) else getattr(given, "values", given))
    if given.dtype.kind not in "fi" or not given.size:
        return 0.0
    return (
        max(given.ravel().tolist(), key=abs) if given.size < 32 else float(given.flat[np.abs(given).argmax()])
    )
