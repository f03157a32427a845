"""Numbers and names as short text."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

MISSING = "-"


def missing(value: Any) -> bool:
    return value is None or value is pd.NA or (isinstance(value, float) and math.isnan(value))


def error(value: float | None, unit: str = "price", *, signed: bool = False, digits: int = 3) -> str:
    """Without an exponent for basis points and money, unless that would be long.

    >>> error(0.01234), error(0.01234, "bp"), error(9.999, "bp", signed=True), error(-12345.6, "money")
    ('1.23e-02', '0.0123', '+10.0', '-12,346')
    """
    if value is None or missing(value):
        return MISSING
    sign = "+" if signed else ""
    if unit in ("bp", "money") and value == 0:
        return "0"
    if unit in ("bp", "money") and 1e-4 <= (size := abs(float(f"{value:.{digits}g}"))) < 1e12:
        return f"{value:{sign},.{max(digits - 1 - math.floor(math.log10(size)), 0)}f}"
    return f"{value:{sign}.{digits - 1}e}"


def money(amount: float, *, signed: bool = False) -> str:
    """Whole units, or cents where the amount is small.

    >>> money(-1234567.8), money(12.345, signed=True)
    ('-1,234,568', '+12.35')
    """
    if missing(amount):
        return MISSING
    return f"{amount:{'+' if signed else ''},.{0 if abs(amount) >= 100 else 2}f}"


def feature(value: float) -> str:
    if missing(value):
        return MISSING
    return f"{round(value, 9) + 0.0:.3g}" if abs(value) < 999 else f"{value:,.0f}"


def duration(seconds: float) -> str:
    """Three digits and a unit.

    >>> duration(2.5e-5), duration(0.9999e-3), duration(1234.0)
    ('25 us', '1 ms', '1230 s')
    """
    if missing(seconds):
        return MISSING
    seconds = float(f"{seconds:.3g}")
    units = ((1.0, "s"), (1e-3, "ms"), (1e-6, "us"))
    size, unit = next((pair for pair in units if seconds >= pair[0]), (1e-9, "ns"))
    return f"{seconds / size:g} {unit}"


def share(fraction: float) -> str:
    """A percentage that is 0% or 100% only if it is exactly so.

    >>> share(0.9999), share(1e-6), share(0.25)
    ('>99%', '<1%', '25%')
    """
    if missing(fraction):
        return MISSING
    return ">99%" if 0.99 < fraction < 1 else "<1%" if 0 < fraction < 0.01 else f"{fraction:.0%}"


def fine_share(fraction: float) -> str:
    """A percentage with one decimal, which is 0% or 100% only if it is exactly so.

    >>> fine_share(0.99999), fine_share(0.0123), fine_share(1.0)
    ('>99.9%', '1.2%', '100%')
    """
    if missing(fraction) or fraction in (0, 1):
        return share(fraction)
    return ">99.9%" if fraction > 0.999 else "<0.1%" if fraction < 0.001 else f"{fraction:.1%}"


def count(number: int) -> str:
    return MISSING if missing(number) else f"{number:,}"


def label(value: Any) -> str:
    """A parameter's value, in the form that `--where` takes."""
    if missing(value):
        return MISSING
    if isinstance(value, list):
        return f"[{', '.join(map(label, value))}]"
    return f"{value:.6g}" if isinstance(value, float | np.floating) else str(value)


def place(coordinates: Mapping[str, Any] | None) -> str:
    return " ".join(f"{name}={label(value)}" for name, value in (coordinates or {}).items())


def shortened(text: str, length: int) -> str:
    """With its middle cut out if need be, since names often differ only at the end."""
    return text if len(text) <= length else f"{text[: length * 2 // 3 - 3]}...{text[-(length // 3) :]}"
