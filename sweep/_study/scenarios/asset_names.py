"""The names of the places along a store's dimension ``asset``."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pricing._for_sweep import PER_ASSET
from sweep._study.book.book import DIM
from sweep._study.scenarios.batches import Group, Points, scenarios
from sweep._study.study import Study

CHOOSE_CONTRACTS = {"maturity", "valuation_date", "day_count", "strip"}


def asset_names(study: Study, n_assets: int) -> dict[str, tuple[tuple[str, ...], NDArray[Any]]]:
    """The coordinate ``asset_name``, along ``asset`` and whichever axes change it; none if nothing is named.

    A place that has no name, or no asset, has its number.
    """
    on_futures = any("futures" in case for case in study.cases)
    named = study.book is not None or on_futures or any("asset_names" in case for case in study.cases)
    if not named or not set(study.greeks) & set(PER_ASSET):
        return {}
    axes = [
        axis
        for axis in study.market_axes
        if axis.name in ("case", DIM) or (on_futures and CHOOSE_CONTRACTS & {axis.name, *axis.sets})
    ]
    shape, dims = [len(axis) for axis in axes], [axis.name for axis in axes]
    points = Points.of(study.market_axes, {a.name: slice(1) for a in study.market_axes if a.name not in dims})
    names = np.tile(np.arange(n_assets).astype(str).astype(object), (points.size, 1))
    if on_futures:
        first_column = Points.first(study.column_axes)
        for group in scenarios(study, points, first_column):
            if isinstance(group, Group):
                names[group.rows, : group.batch.n_assets] = group.assets(0)
    elif (book := study.book) is not None:
        for alike in np.unique(book["shape"]):
            trades = np.flatnonzero(book["shape"] == alike)
            assets = book.assets_of(trades)[0]
            names[trades, : assets.shape[1]] = np.array(book.market["asset_names"], dtype=object)[assets]
    else:
        for row, case in zip(names, study.cases, strict=True):
            row[: len(case.get("asset_names", ()))] = case.get("asset_names", ())
    names = names.reshape(*shape, n_assets)
    for at in reversed(range(len(dims))):
        if (names == names.take([0], axis=at)).all():
            names = names.take(0, axis=at)
            del dims[at]
    return {"asset_name": ((*dims, "asset"), names)}
