"""Values per asset that carry the assets' names, as a pandas Series does."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pricing._for_sweep import align
from sweep._study.parameters.declared import CURVES, MATRICES, PER_ASSET
from sweep._tables.files.typed import is_frame, is_series

VECTORS = tuple(key for key in PER_ASSET if key not in MATRICES)


def aligned(table: Mapping[str, Any], names: list[str] | None) -> tuple[dict[str, Any], list[str] | None]:
    """The table with plain lists, and their order: `names`, or else that of the first labelled value."""
    plain = {key: value.tolist() if is_series(value) else value for key, value in table.items()}
    given = {key: table[key] for key in ("weights", *VECTORS) if key in table}
    for key in (key for key in CURVES if key != "rate_curve" and isinstance(table.get(key), Mapping)):
        if is_frame(rows := table[key].get("values")) or isinstance(rows, Mapping):
            given[key] = rows.T if is_frame(rows) else rows
    weights: Any = table.get("weights")
    if names is None and is_series(weights) and not any(map(names_in, given.values())):
        order = tuple(map(str, weights.index))  # the numbers of the rows are all that there is to go by
        for key in (key for key in MATRICES if is_frame(table.get(key))):
            if set(table[key].index) == set(table[key].columns) == set(weights.index):
                plain[key] = table[key].loc[weights.index, weights.index].to_numpy().tolist()
    else:
        order = tuple(names or ())
    values, order, _ = align({key: (value, 1) for key, value in given.items()}, order or None)
    for key, value in values.items():
        if key in CURVES:
            plain[key] = table[key] | {"values": value.T.tolist() if isinstance(value, np.ndarray) else value}
        else:
            plain[key] = value.tolist() if isinstance(value, np.ndarray) else value
    return plain, names or (list(order) if any(map(names_in, given.values())) else None)


def names_in(value: Any) -> set[str]:
    """The labels of a value per asset. The numbers that pandas gives to rows are no names."""
    if isinstance(value, Mapping):
        return set(map(str, value))
    labels = value.axes[-1] if is_series(value) or is_frame(value) else None
    return set() if labels is None or labels.dtype.kind in "iu" else set(map(str, labels))
