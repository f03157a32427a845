"""One scenario of a store: its parameters, and a study that reproduces it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from store import StoreError
from store._for_sweep import select
from sweep._study.parameters.consistency import unused
from sweep._study.parameters.declared import DEFAULTS
from sweep._study.stored.reopen import stored_study


def single_scenario(dataset: xr.Dataset, conditions: Sequence[str]) -> tuple[xr.Dataset, dict[str, Any]]:
    """The results of the one scenario that meets the conditions, and the study of that scenario alone."""
    study = stored_study(dataset)
    chosen = select(dataset, list(conditions))
    for axis in study.axes:
        if chosen.sizes[axis.name] > 1:
            labels = chosen[axis.name].values.tolist()
            listed = ", ".join(map(str, labels[:8])) + ", ..." * (len(labels) > 8)
            raise StoreError(
                f"{len(labels)} values of {axis.name} are left ({listed}): add --where {axis.name}=VALUE"
            )
    point = {
        axis.name: int(np.flatnonzero(axis.labels == chosen[axis.name].item())[0]) for axis in study.axes
    }
    base = study.given(point)
    if isinstance(ladder := base.get("strike"), list):
        if point["strike_index"] >= len(ladder):
            raise StoreError(f"this case has only {len(ladder)} strikes")
        base["strike"] = ladder[point["strike_index"]]
    for key in dict(unused(DEFAULTS | base)):
        base.pop(key, None)
    kept = {
        key: value
        for key, value in study.resolved.items()
        if key not in ("grid", "cases", "sample", "search", "matrices", "book", "attachments")
    }
    return dataset.isel(point).compute(), kept | {"name": f"{kept['name']}-scenario", "base": base}
