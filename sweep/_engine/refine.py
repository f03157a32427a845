"""A more precise reference for the few scenarios that a check could not decide."""

import dataclasses
import logging
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pricing import Status
from pricing._for_sweep import Estimate, Run, Settings
from sweep._study.scenarios.batches import Group, Points, scenarios
from sweep._study.stored.reopen import stored_study
from sweep._study.study import Study
from sweep._words import counted

log = logging.getLogger("sweep")

GROWTH = 8  # of the paths, from one round to the next
BEYOND = 4  # times the study's own limit on paths
FIRST = 4096  # paths, if the stored reference had fewer

Point = tuple[int, ...]
"""A scenario's place along each dimension of ``reference``."""


def refined(
    dataset: xr.Dataset, judge: Callable[[xr.Dataset], pd.DataFrame]
) -> tuple[xr.Dataset, pd.DataFrame]:
    """The dataset with a new reference where `judge`, a `store.check`, is undecided; and its last result.

    Each round takes more paths than the last, fresh ones, until a scenario is decided or the paths reach
    their limit. The new values are in memory, where any query sees them. The store is not changed.
    """
    frame = judge(dataset)
    if not (before := frame.attrs["verdicts"]["undecided"]):
        return dataset, frame
    study, quantity = stored_study(dataset), frame.attrs["quantity"]
    assert study.reference is not None
    most = BEYOND * max(study.reference.max_paths, study.reference.paths or 0)
    greeks = () if quantity == "price" else (quantity,)
    stored, turn = dataset["reference_paths"].compute(), 1
    while len(rows := frame[frame["verdict"] == "undecided"]):
        log.info("Refining the reference for %s", counted(len(rows), frame.attrs["unit"]))
        places = [dataset.indexes[dim].get_indexer(rows[dim]).tolist() for dim in stored.dims]
        found = {}
        for point in set(zip(*places, strict=True)) or {()}:
            previous = max(int(stored[point]), FIRST) * GROWTH ** (turn - 1)
            if previous < most:
                settings = Settings(study.reference.engine, paths=min(GROWTH * previous, most), greeks=greeks)
                place = dict(zip(map(str, stored.dims), point, strict=True))
                estimate = _reference(study, place, settings, turn)
                if np.isfinite(estimate.price).all():
                    found[point] = _variables(estimate, study.reference)
        if not found:
            break
        dataset = _with_values(dataset, found)
        frame, turn = judge(dataset), turn + 1
    decided = before - frame.attrs["verdicts"]["undecided"]
    frame.attrs["tightened"] = before
    frame.attrs["notes"].append(
        f"A more precise reference decided {decided:,} of the {before:,} that were undecided. "
        "The store is unchanged."
    )
    return dataset, frame


def _reference(study: Study, point: Mapping[str, int], settings: Settings, turn: int) -> Estimate:
    markets, columns = (
        Points(1, {axis.name: np.array([point[axis.name]]) for axis in axes})
        for axes in (study.market_axes, study.column_axes)
    )
    (group,) = scenarios(study, markets, columns)
    assert isinstance(group, Group)
    return Run(dataclasses.replace(group.batch, seed=study.seed + turn), settings).finish()


def _variables(estimate: Estimate, wanted: Settings) -> dict[str, Any]:
    """The values of one scenario under the names that a store has for them."""
    price, stderr = estimate.price[0], estimate.stderr[0]
    target = max(wanted.tolerance or 0.0, (wanted.rel_tolerance or 0.0) * abs(price))
    values = {"reference": price, "reference_stderr": stderr, "reference_paths": estimate.paths[0]}
    values["reference_status"] = Status.OK if wanted.paths or stderr <= target else Status.IMPRECISE
    for name in estimate.greeks:
        values[f"{name}_reference"] = estimate.greeks[name][0]
        values[f"{name}_reference_stderr"] = estimate.greeks_stderr[name][0]
    return values


def _with_values(dataset: xr.Dataset, found: Mapping[Point, Mapping[str, Any]]) -> xr.Dataset:
    """A lazy copy with other values at some points, so that no whole variable is read."""
    changed = dataset.copy()
    for name in next(iter(found.values())):
        variable = dataset[name].variable.chunk()
        values = {point: each[name] for point, each in found.items()}
        data = variable.data.map_blocks(_patcher(values), meta=np.empty((0,) * variable.ndim, variable.dtype))
        changed[name] = variable.copy(data=data)
    return changed


def _patcher(values: Mapping[Point, Any]) -> Callable[..., Any]:
    def patch(block: Any, block_info: Any) -> Any:
        block, spans = np.array(block), block_info[0]["array-location"]
        for point, value in values.items():
            place = tuple(at - start for at, (start, _) in zip(point, spans, strict=False))
            if not all(0 <= at < size for at, size in zip(place, block.shape, strict=False)):
                continue
            if np.ndim(value):  # one for each asset, of which a smaller basket has fewer than the store
                block[place][: len(value)] = value
            else:
                block[place] = value
        return block

    return patch
