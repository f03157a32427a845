"""A more precise reference for the few scenarios that a check could not decide."""

import dataclasses
import logging
from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from pricing._for_sweep import Run, Settings
from store._for_sweep import rejudged
from sweep._study.scenarios.batches import Group, Points, scenarios
from sweep._study.stored.reopen import stored_study
from sweep._study.study import Study
from sweep._words import counted

log = logging.getLogger("sweep")

GROWTH = 8  # of the paths, from one round to the next
BEYOND = 4  # times the study's own limit on paths
FIRST = 4096  # paths, if the stored reference had fewer


def tightened(dataset: xr.Dataset, frame: pd.DataFrame) -> pd.DataFrame:
    """A result of `store.check`, with its undecided rows judged again in this process, on fresh paths.

    Each round takes more paths than the last, until a scenario is decided or the paths reach their limit.
    The store is not changed.
    """
    if not (before := frame.attrs["verdicts"]["undecided"]):
        return frame
    study, quantity = stored_study(dataset), frame.attrs["quantity"]
    assert study.reference is not None
    most = BEYOND * max(study.reference.max_paths, study.reference.paths or 0)
    greeks = () if quantity == "price" else (quantity,)
    stored, turn = dataset["reference_paths"].compute(), 1
    while len(rows := frame[frame["verdict"] == "undecided"]):
        log.info("Tightening the reference for %s", counted(len(rows), frame.attrs["unit"]))
        places = pd.DataFrame({dim: dataset.indexes[dim].get_indexer(rows[dim]) for dim in stored.dims})
        found = {}
        for at, point in zip(rows.index, places.to_dict("records") or [{}] * len(rows), strict=True):
            previous = max(int(stored[point]), FIRST) * GROWTH ** (turn - 1)
            if previous < most:
                settings = Settings(study.reference.engine, paths=min(GROWTH * previous, most), greeks=greeks)
                asset = int(rows.at[at, "asset"]) if "asset" in rows else 0
                found[at] = _reference(study, point, settings, turn, asset)
        references = pd.DataFrame.from_dict(found, orient="index", columns=["reference", "stderr"]).dropna()
        if not len(references):
            break
        frame, turn = rejudged(frame, references), turn + 1
    frame.attrs["tightened"] = before
    frame.attrs["notes"] = [
        *frame.attrs["notes"],
        f"A more precise reference decided {before - frame.attrs['verdicts']['undecided']:,} of the "
        f"{before:,} that were undecided. The store is unchanged.",
    ]
    return frame


def _reference(
    study: Study, point: Mapping[str, int], settings: Settings, turn: int, asset: int
) -> tuple[float, float]:
    """The price or the one Greek of `settings`, and its standard error."""
    markets, columns = (
        Points(1, {axis.name: np.array([point[axis.name]]) for axis in axes})
        for axes in (study.market_axes, study.column_axes)
    )
    (group,) = scenarios(study, markets, columns)
    assert isinstance(group, Group)
    estimate = Run(dataclasses.replace(group.batch, seed=study.seed + turn), settings).finish()
    if not settings.greeks:
        return estimate.price.item(), estimate.stderr.item()
    (greek,) = settings.greeks
    return estimate.greeks[greek].ravel()[asset], estimate.greeks_stderr[greek].ravel()[asset]
