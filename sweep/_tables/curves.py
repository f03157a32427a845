"""Volatility, forward and rate curves from tables."""

import math
from collections.abc import Collection
from typing import Any

import numpy as np

from sweep._tables.columns import heading
from sweep._tables.dates import Time
from sweep._tables.notes import warn
from sweep._tables.panel import VALUES, Panel
from sweep._tables.typed import Table
from sweep._words import counted

CURVES = {"volatility_curve": "volatility", "forward_curve": "forward", "rate_curve": "rate"}


def read_curve(
    source: Table,
    key: str,
    names: list[str] | None,
    day_first: bool | None = None,
    traded: Collection[str] | None = None,
    today: str | None = None,
) -> tuple[dict[str, Any], list[str] | None]:
    """The curve as ``{ times, values }``, and the assets of its rows: `names`, or else the table's.

    For a book, a row is NaN unless its asset is `traded` and in the table.
    """
    panel, what = Panel.read(source, day_first), CURVES[key]
    labels = list(panel.entries)
    if what == "rate" and len(labels) > 1:
        raise ValueError(f"{panel.path} has the curves {', '.join(labels)}: keep one column of zero rates")
    nameless = what == "rate" or (len(labels) == len(names or labels) == 1 and heading(labels[0]) in VALUES)
    if not nameless:
        names = names or labels
        labels = panel.used(names, traded)
    series = dict(zip(labels, panel.series(labels, what), strict=True))
    times = sorted({time for points in series.values() for time in points if not math.isnan(points[time])})
    for label, points in series.items():
        known = {time: value for time, value in sorted(points.items()) if not math.isnan(value)}
        if len(known) < len(times):
            series[label] = _completed(known, times, what, today, f"{panel.path}: {label}")
    rows = labels if nameless else names or []
    values = [[series.get(name, {}).get(time, math.nan) for time in times] for name in rows]
    return {"times": times, "values": values[0] if what == "rate" else values}, names


def _completed(
    known: dict[Time, float], times: list[Time], what: str, today: str | None, whose: str
) -> dict[Time, float]:
    """An asset's curve with the times that only others have. The added points do not change it."""
    lacking = next(time for time in times if time not in known)
    dated = isinstance(lacking, str)
    if not known or min(known.values()) <= 0 or (dated and today is None):
        raise ValueError(f"{whose} has no {what} at {lacking}: give one")
    count = counted(len(times) - len(known), "times")
    warn(f"{whose} has no {what} at {count}, such as {lacking}: it is interpolated")
    at, own = (
        (np.array(each, "datetime64[D]") - np.datetime64(today)).astype(float) if dated else np.array(each)
        for each in (times, list(known))
    )
    values = np.array(list(known.values()))
    if what == "forward":
        filled = np.exp(np.interp(at, own, np.log(values)))
    else:
        inside = np.clip(at, own[0], own[-1])
        with np.errstate(all="ignore"):  # a time that is past is refused later
            filled = np.sqrt(np.interp(inside, own, values**2 * own) / inside)
    return dict(zip(times, filled.round(14).tolist(), strict=True)) | known
