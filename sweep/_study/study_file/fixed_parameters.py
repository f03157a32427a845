"""The fixed parameters of ``[base]`` and ``[[cases]]``, with the tables that they name read in."""

import contextlib
import dataclasses
import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from pricing import InputError
from pricing._for_sweep import in_leg, without_percent
from sweep._study.parameters.declared import MATRICES, parameter, rivals
from sweep._study.parameters.labels import VECTORS, aligned, names_in
from sweep._study.study_file.futures import futures_table
from sweep._study.study_file.history import fill_from_history, past_fixings
from sweep._study.study_file.smiles import curve_beside_smiles, named_by_smiles, read_in_smiles
from sweep._study.study_file.surroundings import Surroundings, is_table, reading
from sweep._tables import read_assets, read_correlation
from sweep._tables.files.typed import is_series, name_of
from sweep._tables.kinds.curves import CURVES, read_curve
from sweep._tables.notes import warn

VOLATILITIES = {"volatility", "volatility_curve"}


@contextlib.contextmanager
def under(table: str) -> Iterator[None]:
    """Add the table to the key of a mistake."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{table}.{error.key}", error.reason) from None


def fixed_table(table: Mapping[str, Any], around: Surroundings) -> dict[str, Any]:
    """A checked table. An asset table becomes its columns, with the names as ``asset_names``."""
    return checked(read_in(table, around))


def checked(table: Mapping[str, Any]) -> dict[str, Any]:
    return {
        key: value if key == "asset_names" else parameter(key).check(key, value)
        for key, value in table.items()
    }


def read_in(table: Mapping[str, Any], around: Surroundings) -> dict[str, Any]:
    """A table with plain numbers in place of files and labelled values. For a book, what they lack is NaN."""
    table = {"asset_names" if key == "names" else key: value for key, value in table.items()}
    day_first = table.pop("day_first", around.day_first)
    if not isinstance(day_first, bool | None):
        raise InputError("day_first", f"must be true or false, not {day_first!r}")
    # Beside a case's own smile, what is given elsewhere may be there for other cases.
    stated = {*table, *(around.given if around.base.get("smile") is table.get("smile") else ())}
    today = table.get("valuation_date", around.today)
    around = dataclasses.replace(around, day_first=day_first, today=today, base={**around.base, **table})
    if "columns" in table:
        _place_columns(table)
    if "futures" in table:
        table["futures"] = futures_table(table["futures"], around)
        around = dataclasses.replace(around, base={**around.base, "futures": table["futures"]})
        if not table.keys() & {"assets", "asset_names"}:
            table["asset_names"] = order = list(table["futures"].curves)
            if len(order) > 1 and any(isinstance(table.get(key), list) for key in (*VECTORS, *MATRICES)):
                warn(f"lists by commodity are taken in the order {', '.join(order)}: give names to be sure")
    if "assets" in table:
        table |= _asset_table(table, around)
        around = dataclasses.replace(around, base={**around.base, **table})
    own = table.pop("asset_names", None)
    own = own.tolist() if hasattr(own, "tolist") else own
    if own is not None and not (isinstance(own, list) and all(isinstance(name, str) for name in own)):
        raise InputError("names", "must be a list of names")
    table |= {
        key: table[key].to_frame(table[key].name or "value") for key in CURVES if is_series(table.get(key))
    }
    if "smile" in table:
        read_in_smiles(table, own or around.names, around)
    table, names = aligned(table, own or (None if _weighs_others(table, around) else around.names))
    unordered = names is None and any(isinstance(table.get(key), list) for key in VECTORS)
    for key in CURVES:
        if is_table(table.get(key)):
            with reading(key, table[key], around) as source:
                if key == "volatility_curve" and "smile" in table and names:
                    table[key] = curve_beside_smiles(source, names, table["smile"], around)
                else:
                    table[key], names = read_curve(source, names, around.traded, around.today)
    if "history" in table:
        names = fill_from_history(table, names, around)
    if "smile" in table and "futures" not in around.base:
        names = named_by_smiles(table, names, stated)
    if isinstance(table.get("legs"), list):
        table["legs"] = [
            _completed_leg(leg, number, around) for number, leg in enumerate(table["legs"], start=1)
        ]
    if unordered and names and len(names) > 1:
        warn(f"lists of values per asset are taken in the order {', '.join(names)}: give names to be sure")
    for key in MATRICES:
        if is_table(table.get(key)):
            table[key] = _matrix(key, table, names, around)
    return ({"asset_names": names} if own or names not in (None, around.names) else {}) | table


def case_table(
    case: Mapping[str, Any], stated: Mapping[str, Any], base: Mapping[str, Any], around: Surroundings
) -> dict[str, Any]:
    """A checked case. If it brings assets of its own, what the `base` has by name is matched to those.

    `stated` is the base as it was written.
    """
    around = dataclasses.replace(around, base={**stated, **base})
    if not case.keys() & {"assets", "futures"} and not _weighs_others(case, around):
        if "history" not in stated or not any(key.startswith(("model", "shift")) for key in case):
            return fixed_table(case, around)
        table = fixed_table({"history": stated["history"]} | dict(case), around)
        return {key: value for key, value in table.items() if key in case or value != base.get(key)}
    again = {key: stated[key] for key in (*MATRICES, *CURVES) if is_table(stated.get(key))}
    if "history" in stated:
        again["history"] = stated["history"]
    table = fixed_table(again | dict(case), around)
    names, theirs = table.get("asset_names", []), base.get("asset_names", [])
    by_name = [
        key for key in VECTORS if isinstance(base.get(key), list) and not isinstance(stated.get(key), list)
    ]
    for key in (
        key for key in by_name if names and theirs and key in overlay(base, table) and key not in table
    ):
        if lacking := [name for name in names if name not in theirs]:
            raise InputError(key, f"[base] gives none for {lacking[0]!r}: give it in this case")
        table[key] = [base[key][theirs.index(name)] for name in names]
    return table


def _weighs_others(table: Mapping[str, Any], around: Surroundings) -> bool:
    """Whether the weights are labelled with other assets than the base's."""
    return names_in(table.get("weights")) not in (set(), set(around.names or ()))


def overlay(base: Mapping[str, Any], case: Mapping[str, Any]) -> dict[str, Any]:
    """A case over the base. A case that says a thing the other way drops the base's way of saying it."""
    replaced = {rival for key in case for rival in rivals(key)}
    if case.keys() & VOLATILITIES and not base.keys() & VOLATILITIES:
        replaced.add("smile")
    return {key: value for key, value in base.items() if key not in replaced} | dict(case)


def _place_columns(table: dict[str, Any]) -> None:
    """Hand ``columns`` to the asset table, or else to the only table that stands beside it."""
    columns = table.pop("columns")
    if not isinstance(columns, Mapping):
        raise InputError("columns", 'must be a table, as in columns = { spot = "Close" }')
    files = [key for key, value in table.items() if key == "history" or _names_file(value)]
    if "assets" not in table and len(files) != 1:
        mend = 'give it with its table, as in rate_curve = { file = "rates.csv", columns = { ... } }'
        raise InputError("columns", f"does not say which table it is for: {mend}")
    key = "assets" if "assets" in table else files[0]
    stated = table[key] if isinstance(table[key], Mapping) and "file" in table[key] else {"file": table[key]}
    table[key] = {**stated, "columns": {**columns, **stated.get("columns", {})}}


def _names_file(value: Any) -> bool:
    return is_table(value) and (not isinstance(value, str) or bool(re.search(r"\.[a-zA-Z]", value)))


def _asset_table(table: dict[str, Any], around: Surroundings) -> dict[str, Any]:
    name = table.pop("assets")
    given = around.stated_beside(table)
    per_asset = [key for key in VECTORS if key != "weights" and key not in around.idle]
    weighted = around.traded is None and "legs" not in given
    with reading("assets", name, around) as source:
        columns = read_assets(source, given, per_asset, weighted, around.strikes)
    columns["asset_names"] = columns.pop("names")
    if twice := sorted(columns.keys() & table.keys()):
        key = twice[0]
        mend = "use volatility_scale to stress it" if key == "volatility" else "remove one of them"
        raise InputError(key, f"is also a column of the asset table; {mend}")
    return columns


def _completed_leg(leg: Any, number: int, around: Surroundings) -> Any:
    """A leg with its initial fixing in its weight, and with the past fixings that a history has."""
    if not isinstance(leg, Mapping):
        return leg
    leg = dict(leg)
    with in_leg(number, leg.get("asset")):
        if "initial" in leg:
            initial, weight = leg.pop("initial"), without_percent("weight", leg.get("weight"))
            if not all(type(value) in (int, float) for value in (initial, weight)) or not initial > 0:
                raise InputError("initial", "must be a price above 0, beside a weight")
            if "initial" in around.base:
                raise InputError("initial", "is also given for the assets: remove one of them")
            leg["weight"] = weight / initial
        if prices := past_fixings(leg, around.prices, around.base):
            leg["past_fixings"] = prices
    return leg


def _matrix(
    key: str, table: Mapping[str, Any], names: list[str] | None, around: Surroundings
) -> list[list[float]]:
    optional = names or []
    if around.traded is None:
        weights = table.get("weights") if isinstance(table.get("weights"), list) else []
        pairs = () if around.reweighted else zip(optional, weights or [], strict=False)
        optional = [name for name, weight in pairs if weight == 0]
    with reading(key, table[key], around) as source:
        matrix = read_correlation(source, names, set(optional))
    if around.traded is not None:
        return matrix
    holes = np.isnan(matrix)
    lacking = [name for name, row in zip(names or (), holes, strict=False) if name in optional and row.any()]
    for name in lacking:
        warn(f"{name_of(source.table)}: {name!r} has weight 0, so it needs no correlations and is given 0")
    # An asset without weight is made independent altogether, which keeps a valid matrix valid.
    idle = np.isin(names or [""] * len(holes), lacking)
    return np.where(idle[:, None] | idle, np.eye(len(idle)), matrix).tolist()
