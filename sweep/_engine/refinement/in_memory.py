"""Refining the reference where a check is undecided, in this process and without changing the store."""

import dataclasses
import logging
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pricing._for_sweep import Run
from sweep._engine.refinement.targets import Targets, runs, status_under, undecided
from sweep._study.stored.reopen import stored_study
from sweep._study.study import Study
from sweep._words import counted

log = logging.getLogger("sweep")

BEYOND = 4  # times the study's own limit on paths

Point = tuple[int, ...]
"""A scenario's place along each dimension of ``reference``."""


def refined(
    dataset: xr.Dataset, judge: Callable[[xr.Dataset], pd.DataFrame]
) -> tuple[xr.Dataset, pd.DataFrame]:
    """The dataset with a new reference where `judge`, a `store.check`, is undecided; and its last result.

    The rounds go on until a scenario is decided or its paths reach their limit.
    """
    frame = judge(dataset)
    if not (before := frame.attrs["verdicts"]["undecided"]):
        return dataset, frame
    study, quantity = stored_study(dataset), frame.attrs["quantity"]
    assert study.reference is not None
    most = BEYOND * max(study.reference.max_paths, study.reference.paths or 0)
    while len(targets := Targets.of(dataset, undecided(dataset, frame), most)):
        log.info("Refining the reference for %s", counted(len(targets), "scenarios"))
        if not (found := _references(study, targets, () if quantity == "price" else (quantity,))):
            break
        dataset = _with_values(dataset, found)
        frame = judge(dataset)
    decided = before - frame.attrs["verdicts"]["undecided"]
    frame.attrs["tightened"] = before
    frame.attrs["notes"].append(
        f"A more precise reference decided {decided:,} of the {before:,} that were undecided. "
        "The store is unchanged; `sweep refine --pricer` would keep such paths in it."
    )
    return dataset, frame


def _references(study: Study, targets: Targets, greeks: tuple[str, ...]) -> dict[Point, dict[str, Any]]:
    """The values of each scenario that gets a new reference, under the names that a store has for them."""
    assert study.reference is not None
    index, found = targets.points(study).index, {}
    for some, batch, settings in runs(study, targets):
        estimate = Run(batch, dataclasses.replace(settings, greeks=greeks)).finish()
        values: dict[str, Any] = {
            "reference": estimate.price,
            "reference_stderr": estimate.stderr,
            "reference_paths": targets.paths[some],
            "reference_status": status_under(study.reference, estimate.price, estimate.stderr),
            **{f"{name}_reference": estimate.greeks[name] for name in greeks},
            **{f"{name}_reference_stderr": estimate.greeks_stderr[name] for name in greeks},
        }
        for column in np.flatnonzero(np.isfinite(estimate.price)):
            point = tuple(int(at[some[column]]) for at in index.values())
            found[point] = {name: each[column] for name, each in values.items()}
    return found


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
