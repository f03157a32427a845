"""A strip that has a row for each of its months or quarters."""

import re
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from sweep._study.book.trades import Leg, Trade

MONTHS = {"monthly": 1, "quarterly": 3}
OF_PART = ("strike", "quantity", "notional", "maturity", "payment")
"""The values of a trade that may differ between the rows of a strip."""


def gather_parts(trade: "Trade") -> None:
    """Take the values `OF_PART` from the legs, where they were read to, and group the legs into parts.

    The trade gets their total quantity and last payment, and if there are several, their list as ``strip``.
    """
    legs = [leg for _, leg in trade.legs]
    groups = _successive(trade, legs)
    parts = [_values_of(trade, [legs[at] for at in group]) for group in groups]
    for key in OF_PART:
        stated = [part[key] for part in parts if key in part]
        if not stated or trade.faults:
            continue
        if len(stated) < len(parts) and (key in ("quantity", "notional") or len(set(stated)) > 1):
            trade.refuse(f"the {key} is empty for some parts of the strip: give one for each")
        elif len({type(value) is str for value in stated}) > 1:
            trade.refuse(f"the {key} is a date for some parts of the strip: give dates for all")
        else:
            trade.values[key] = sum(stated) if key in ("quantity", "notional") else max(stated)
    if len(groups) > 1 and not trade.faults:
        _check_lengths(trade)
        trade.values["strip"] = _stated(groups, parts, legs)


def _successive(trade: "Trade", legs: list["Leg"]) -> list[list[int]]:
    """The places of each part's legs: the n-th period of every asset and side makes the n-th part."""
    roles: dict[Any, dict[str, list[int]]] = {}
    for at, leg in enumerate(legs):
        asset = re.sub(r"[FGHJKMNQUVXZ]\d\d?$", "", str(leg.get("asset")))  # CLF7 and CLG7 are one
        role = asset, leg.get("weight", 1.0) > 0, leg.get("side"), leg.get("leg_side"), leg.get("nearby")
        when = leg.get("end") or leg.get("fixing_times", [None])[-1] or leg.get("maturity")
        roles.setdefault(role, {}).setdefault(str(when), []).append(at)
    if len({len(periods) for periods in roles.values()}) > 1:
        trade.refuse("the legs of the strip have different numbers of rows: give each part all of its legs")
        return [list(range(len(legs)))]
    in_order = ([periods[when] for when in sorted(periods)] for periods in roles.values())
    return [sorted(at for places in part for at in places) for part in zip(*in_order, strict=True)]


def _values_of(trade: "Trade", legs: list["Leg"]) -> dict[str, Any]:
    values = {}
    for key in OF_PART:
        stated = list(dict.fromkeys(leg.pop(key) for leg in legs if key in leg))
        if len(stated) > 1 and not trade.faults:
            trade.refuse(
                f"the {key} is {stated[0]} and {stated[1]} for one part of the strip: make them equal"
            )
        if stated:
            values[key] = stated[0]
    return values


def _check_lengths(trade: "Trade") -> None:
    strip = trade.values["strip"]
    for line, leg in trade.legs:
        if isinstance(leg.get("start"), str) and isinstance(leg.get("end"), str):
            days = (np.datetime64(leg["end"]) - np.datetime64(leg["start"])).astype(int)
            if days > 31 * MONTHS[strip] + 4:
                mend = "give one row for the whole period, or one for each part"
                trade.faults.append((line, f"this row is longer than a part of a {strip} strip: {mend}"))


def _stated(groups: list[list[int]], parts: list[dict[str, Any]], legs: list["Leg"]) -> list[dict[str, Any]]:
    """The parts as `Option` takes them. A strike or a day of payment that all share is left to the trade."""
    stated = []
    for group, part in zip(groups, parts, strict=True):
        for leg in (legs[at] for at in group):
            if "maturity" in part and not leg.keys() & {"fixing_times", "start", "end"}:
                leg["fixing_times"] = (part["maturity"],)
        values = {
            "quantity": part.get("quantity", part.get("notional")),
            "strike": part.get("strike"),
            "maturity": part.get("payment", part.get("maturity")),
        }
        stated.append({"legs": group} | {key: value for key, value in values.items() if value is not None})
    for key in ("strike", "maturity"):
        if len({part[key] for part in stated if key in part}) == 1:
            stated = [{name: value for name, value in part.items() if name != key} for part in stated]
    return stated
