"""From points of the grid to batches of scenarios."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pricing import InputError
from pricing._for_sweep import Array, Batch, Indices, beyond_quotes, features
from sweep._study.book.book import DIM, OWN_NAMES
from sweep._study.parameters.declared import DEFAULTS, SIZES
from sweep._study.scenarios.axes import Axis
from sweep._study.scenarios.markets import build_markets
from sweep._study.study import Study, count_assets, count_fixings

MAX_COVARIANCE = 4_000_000
"""The most covariance entries in one batch, unless one market has more."""


@dataclass(frozen=True)
class Points:
    """A list of points, as their indices along some dimensions."""

    size: int
    index: Mapping[str, Indices]

    @classmethod
    def of(cls, axes: Sequence[Axis], region: Mapping[str, slice]) -> "Points":
        """Every point of a region along `axes`, in C order."""
        spans = [np.arange(*region.get(axis.name, slice(None)).indices(len(axis))) for axis in axes]
        grids = [grid.ravel() for grid in np.meshgrid(*spans, indexing="ij")]
        return cls(
            len(grids[0]) if grids else 1, {axis.name: grid for axis, grid in zip(axes, grids, strict=True)}
        )

    @classmethod
    def first(cls, axes: Sequence[Axis]) -> "Points":
        """The first point along `axes`."""
        return cls.of(axes, {axis.name: slice(1) for axis in axes})

    @classmethod
    def numbered(cls, axes: Sequence[Axis], numbers: Indices) -> "Points":
        """The points with these places in the flattened grid of `axes`."""
        places = np.unravel_index(numbers, [len(axis) for axis in axes]) if axes else ()
        return cls(len(numbers), {axis.name: at for axis, at in zip(axes, places, strict=True)})


@dataclass(frozen=True)
class Group:
    """Markets that share a batch. A strike is NaN where the scenario does not exist, for `gap`."""

    rows: Indices  # among the points asked for
    values: Mapping[str, Any]
    batch: Batch
    facts: Mapping[str, Array]  # one per market, or per cell
    gap: str

    def assets(self, market: int) -> list[str]:
        """The names of a market's assets, or else their numbers from 1."""
        if "futures" in self.values:
            return list(self.batch.asset_names)
        if OWN_NAMES in self.values:
            return self.values[OWN_NAMES][market].tolist()
        return self.values.get("asset_names") or [str(i + 1) for i in range(self.batch.n_assets)]


@dataclass(frozen=True)
class Invalid:
    """Markets that cannot exist."""

    rows: Indices
    reason: str


def scenarios(study: Study, markets: Points, columns: Points) -> Iterator[Group | Invalid]:
    """Every one of `markets`, with the strikes and kinds of `columns`."""
    varying = {key: column for axis in study.market_axes for key, column in axis.at(markets.index).items()}
    types: list[NDArray[Any]] = [markets.index[axis.name] for axis in study.market_axes if axis.structural]
    types += [varying[key] for key in SIZES if key in varying]
    types += [study.book["shape"][markets.index[DIM]]] if study.book else []
    if study.book and "smile" in study.cases[0] and "futures" not in study.cases[0]:
        types.append(_has_smile(study)[markets.index[DIM]])
    if "maturity" in varying and varying["maturity"].dtype.kind in "if" and _goes_by_days(study):
        types.append(varying["maturity"])
    varying = {
        key: column for key, column in varying.items() if key not in SIZES and column.dtype.kind in "if"
    }
    for rows in _alike(types, markets.size):
        values = DEFAULTS | study.given({name: int(index[rows[0]]) for name, index in markets.index.items()})
        step = max(MAX_COVARIANCE // (count_assets(values) * count_fixings(values)) ** 2, 1)
        for start in range(0, len(rows), step):
            some = rows[start : start + step]
            while len(some):
                these = values | {key: column[some] for key, column in varying.items()}
                these |= study.book.stacked(markets.index[DIM][some]) if study.book else {}
                try:
                    with np.errstate(all="ignore"):
                        group = _group(study, some, these, columns)
                except InputError as error:
                    bad = np.broadcast_to(True if error.markets is None else error.markets, some.shape)
                    yield Invalid(some[bad], str(error))
                    some = some[~bad]
                else:
                    yield group
                    break


def _has_smile(study: Study) -> NDArray[np.bool_]:
    """The trades with a smile. The others keep their flat volatilities, whatever else the book holds."""
    assert study.book is not None
    quoted = np.isin(study.book.market["asset_names"], list(study.cases[0]["smile"].places))
    return np.logical_or.reduceat(quoted[study.book["asset"]], study.book["first"][:-1])


def _goes_by_days(study: Study) -> bool:
    """Whether markets that mature at other times may be on other contracts, or have other parts."""
    return any({*case, *study.varied} & {"futures", "strip"} for case in study.cases)


def _alike(keys: list[NDArray[Any]], size: int) -> list[Indices]:
    """The points, grouped by their values of all keys."""
    keys = [key for key in keys if (key != key[0]).any()]
    if not keys:
        return [np.arange(size)]
    labels = np.unique(np.stack(keys, axis=1), axis=0, return_inverse=True)[1].ravel()
    return [np.flatnonzero(labels == label) for label in range(labels.max() + 1)]


def _group(study: Study, rows: Indices, values: Mapping[str, Any], columns: Points) -> Group:
    batch, distance = build_markets(values, len(rows), study.seed)
    facts = features(batch) | {"repair_distance": distance}
    forward, stdev = facts["forward"], facts["stdev"]
    along = {
        key: column[columns.index[axis.name]]
        for axis in study.column_axes
        for key, column in axis.sets.items()
    }

    def cells(key: str) -> NDArray[Any]:
        value = along[key] if key in along else np.reshape(values[key], (-1, 1))
        return np.broadcast_to(value, (len(rows), columns.size))

    gap = "strike: this case has fewer strikes than the longest"
    if "moneyness" in values:
        strikes = forward[:, None] + cells("moneyness") * stdev[:, None]
        strikes[~np.isfinite(strikes)] = np.nan
        strikes[cells("moneyness") == 0] = np.broadcast_to(forward[:, None], strikes.shape)[
            cells("moneyness") == 0
        ]
        gap = "moneyness: the underlying has no finite standard deviation; give a strike"
    elif "strike" not in values:  # the parts of a strip have their own
        strikes = np.repeat(batch.contract_strikes, columns.size, axis=1)
    elif isinstance(values["strike"], list):
        ladder = np.append(values["strike"], np.nan)
        strikes = np.tile(ladder[np.minimum(columns.index["strike_index"], len(ladder) - 1)], (len(rows), 1))
    else:
        strikes = np.array(cells("strike"), dtype=float, order="C")
    if "strike_index" in columns.index and not isinstance(values.get("strike"), list):
        strikes[:, columns.index["strike_index"] > 0] = np.nan
    put = np.empty(strikes.shape, dtype=bool)
    put[...] = cells("kind") == "put"
    batch = batch.with_strikes(strikes, put)
    if "smile" in values:
        facts["beyond_quotes"] = beyond_quotes(batch).astype(float)
    searched = [key for axis in study.axes if axis.outer for key in axis.sets if key not in facts]
    facts |= {key: np.broadcast_to(values[key], len(rows)).astype(float) for key in searched}
    return Group(rows, values, batch, facts, gap)
