"""A store together with what only its study can tell."""

import json
import logging
import math
import os
from collections.abc import Iterator

import numpy as np
import xarray as xr

import store
from pricing import InputError
from store._for_sweep import MARKET_FEATURES, StoreReader
from sweep._errors import StudyError
from sweep._study.scenarios.batches import Group, Points, scenarios
from sweep._study.study import Study
from sweep._study.study_file.load import build

log = logging.getLogger("sweep")

STEP = 65_536  # markets that are built at once


def open(path: str | os.PathLike[str]) -> xr.Dataset:
    """Open a store as `store.open` does, with every feature even if release 1.0 wrote it.

    Such a store holds neither the features of its markets nor the parameters that differ between its cases.
    They are worked out again from its study, in memory. The store is not changed.
    """
    dataset = store.open(path)
    if "hedge" in dataset:
        return dataset
    try:
        return _with_features(dataset)
    except (InputError, StudyError) as error:  # the results are worth having even so
        log.warning("This store's features cannot be worked out from its study: %s", error)
        return dataset


def _with_features(dataset: xr.Dataset) -> xr.Dataset:
    study, forward = stored_study(dataset), dataset["forward"]
    missing = {name: found for name, found in study.coordinates.items() if name not in dataset.variables}
    names = [name for name in MARKET_FEATURES if name not in dataset.variables and name not in missing]
    columns = {name: np.full(forward.size, np.nan) for name in names}
    for rows, group in _markets(study):
        for name, column in columns.items():
            column[rows] = group.facts[name]
    gapped = [
        name for name, (_, values) in missing.items() if values.dtype.kind == "f" and np.isnan(values).any()
    ]
    return (
        dataset.assign_coords(missing)
        .reset_coords(gapped)
        .assign(
            {
                name: (forward.dims, column.reshape(forward.shape), {"long_name": MARKET_FEATURES[name]})
                for name, column in columns.items()
            }
        )
    )


def stored_study(dataset: xr.Dataset) -> Study:
    """The study of a whole store, with the samples that it drew."""
    resolved = json.loads(dataset.attrs["study"])
    attachments = StoreReader.of(dataset).attachments() if resolved.get("attachments") else {}
    study = build(resolved, attachments=attachments)
    return study.with_draws(lambda key: dataset[key].values)


def _markets(study: Study) -> Iterator[tuple[np.ndarray, Group]]:
    """Every market that exists, with its place in the flattened grid of markets."""
    axes = study.market_axes
    shape = [len(axis) for axis in axes]
    first_column = Points.first(study.column_axes)
    for start in range(0, math.prod(shape), STEP):
        numbers = np.arange(start, min(start + STEP, math.prod(shape)))
        for group in scenarios(study, Points.numbered(axes, numbers), first_column):
            if isinstance(group, Group):
                yield numbers[group.rows], group
