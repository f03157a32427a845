"""The fixed parameters of ``[base]`` and ``[[cases]]``, with the tables that they name read in."""

import contextlib
import dataclasses
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pricing import InputError
from sweep._study.parameters.declared import MATRICES, parameter, rivals
from sweep._study.parameters.labels import VECTORS, aligned, names_in
from sweep._study.study_file.schema import History, parse
from sweep._tables import read_assets, read_correlation
from sweep._tables.curves import CURVES, read_curve
from sweep._tables.history import estimate
from sweep._tables.notes import note, warn
from sweep._tables.panel import Panel
from sweep._tables.typed import Table, checksum, file_and_sheet, is_frame, is_series, name_of


@dataclass(frozen=True)
class Surroundings:
    """What the rest of a study means for reading one of its tables."""

    folder: Path
    names: list[str] | None = None  # of the base's assets
    given: frozenset[str] = frozenset()  # the parameters that every scenario gets from elsewhere
    idle: frozenset[str] = frozenset()  # those that the model has no use for
    reweighted: bool = False  # whether a case may give weight to an asset that has none here
    traded: frozenset[str] | None = None  # the assets of a book
    day_first: bool | None = None
    today: str | None = None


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
    around = dataclasses.replace(around, day_first=day_first, today=table.get("valuation_date", around.today))
    if "assets" in table:
        table |= _asset_table(table, around)
    elif "columns" in table:
        raise InputError("columns", "names the columns of an asset table: give it beside assets")
    own = table.pop("asset_names", None)
    own = own.tolist() if hasattr(own, "tolist") else own
    if own is not None and not (isinstance(own, list) and all(isinstance(name, str) for name in own)):
        raise InputError("names", "must be a list of names")
    table |= {
        key: table[key].to_frame(table[key].name or "value") for key in CURVES if is_series(table.get(key))
    }
    table, names = aligned(table, own or (None if _weighs_others(table, around) else around.names))
    unordered = names is None and any(isinstance(table.get(key), list) for key in VECTORS)
    for key in CURVES:
        if is_table(table.get(key)):
            with reading(key, table[key], around.folder) as source:
                table[key], names = read_curve(source, key, names, day_first, around.traded, around.today)
    if "history" in table:
        names = _history(table, names, around)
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
    if "assets" not in case and not _weighs_others(case, around):
        return fixed_table(case, around)
    again = {key: stated[key] for key in (*MATRICES, *CURVES) if is_table(stated.get(key))}
    again |= {key: stated[key] for key in ("history",) if key in stated}
    table = fixed_table(again | dict(case), around)
    names, theirs = table.get("asset_names", []), base.get("asset_names", [])
    by_name = [
        key for key in VECTORS if isinstance(base.get(key), list) and not isinstance(stated.get(key), list)
    ]
    for key in (
        key for key in by_name if names and theirs and key in overlay(base, table) and key not in table
    ):
        for name in (name for name in names if name not in theirs):
            raise InputError(key, f"[base] gives none for {name!r}: give it in this case")
        table[key] = [base[key][theirs.index(name)] for name in names]
    return table


def _weighs_others(table: Mapping[str, Any], around: Surroundings) -> bool:
    """Whether the weights are labelled with other assets than the base's."""
    return names_in(table.get("weights")) not in (set(), set(around.names or ()))


def overlay(base: Mapping[str, Any], case: Mapping[str, Any]) -> dict[str, Any]:
    """A case over the base. A case that says a thing the other way drops the base's way of saying it."""
    dropped = {rival for key in case for rival in rivals(key)}
    return {key: value for key, value in base.items() if key not in dropped} | dict(case)


def is_table(value: Any) -> bool:
    return isinstance(value, str) and not value.strip().endswith("%") or is_frame(value)


@contextlib.contextmanager
def reading(key: str, name: Any, folder: Path) -> Iterator[Table]:
    """The table that a key names, noted as an input. A fault in it becomes a mistake at that key."""
    source = name
    if not is_table(name):
        raise InputError(key, f"must be the path of a table, or a DataFrame, not {name!r}")
    if not is_frame(name):
        source = folder / Path(name.replace("\\", "/")).expanduser()
        if not (path := file_and_sheet(source)[0]).is_file():
            hint = "; a number takes no quotes" if name.lstrip("-").replace(".", "").isdigit() else ""
            raise InputError(key, f"there is no file {path}{hint}")
    try:
        note("inputs", {"key": key, "file": Path(name_of(source)).name, "sha256": checksum(source)})
        yield source
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise InputError(key, str(error)) from None


def _asset_table(table: dict[str, Any], around: Surroundings) -> dict[str, Any]:
    name, named = table.pop("assets"), table.pop("columns", {})
    if not isinstance(named, Mapping):
        raise InputError("columns", 'must be a table, as in columns = { spot = "Close" }')
    given = _given(table, around)
    per_asset = [key for key in VECTORS if key != "weights" and key not in around.idle]
    weighted = around.traded is None and "legs" not in given
    with reading("assets", name, around.folder) as source:
        columns = read_assets(source, named, given, per_asset, weighted)
    columns["asset_names"] = columns.pop("names")
    for key in columns.keys() & table.keys():
        mend = "use volatility_scale to stress it" if key == "volatility" else "remove one of them"
        raise InputError(key, f"is also a column of the asset table; {mend}")
    return columns


def _given(table: Mapping[str, Any], around: Surroundings) -> set[str]:
    """The parameters that the study states, where a curve counts as what it stands for."""
    return {CURVES.get(key, key) for key in (*table, *around.given)}


def _history(table: dict[str, Any], names: list[str] | None, around: Surroundings) -> list[str]:
    """Fill in what the study does not give otherwise, and tell the assets."""
    stated = table.pop("history")
    options = parse(History, stated if isinstance(stated, Mapping) else {"file": stated}, "history")
    given = _given(table, around)
    wanted = [key for key in ("spot", "volatility", "correlation") if key not in given]
    wanted = [key for key in wanted if key != "spot" or "forward" not in given]
    if not wanted:
        raise InputError(
            "history", "would have no effect: spots, volatilities and correlations are all given"
        )
    with reading("history", options.file, around.folder) as source:
        panel = Panel.read(source, around.day_first)
        names = names or list(panel.entries)
        found = estimate(
            panel, panel.used(names, around.traded), around.today, options.window, options.periods_per_year
        )
    places = [names.index(name) for name in panel.used(names, around.traded)]
    for key in wanted:
        values = np.full((len(names),) * np.ndim(found[key]), math.nan)
        values[np.ix_(*[places] * values.ndim)] = found[key]
        table[key] = values.tolist()
    return names


def _matrix(
    key: str, table: Mapping[str, Any], names: list[str] | None, around: Surroundings
) -> list[list[float]]:
    optional = names or []
    if around.traded is None:
        weights = table.get("weights") if isinstance(table.get("weights"), list) else []
        pairs = () if around.reweighted else zip(optional, weights or [], strict=False)
        optional = [name for name, weight in pairs if weight == 0]
    with reading(key, table[key], around.folder) as source:
        matrix = read_correlation(source, names, set(optional))
    if around.traded is not None:
        return matrix
    holes = np.isnan(matrix)
    lacking = [name for name, row in zip(names or (), holes, strict=False) if name in optional and row.any()]
    for name in lacking:
        warn(f"{name_of(source)}: {name!r} has weight 0, so it needs no correlations and is given 0")
    # An asset without weight is made independent altogether, which keeps a valid matrix valid.
    idle = np.isin(names or [""] * len(holes), lacking)
    return np.where(idle[:, None] | idle, np.eye(len(idle)), matrix).tolist()
