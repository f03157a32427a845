"""Conditions on the features of scenarios, and the parameters that differ between a study's cases."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pricing._for_sweep import Array, Batch, Mask
from store._for_sweep import MARKET_FEATURES, REGIME, STRIKE_DIMS
from sweep._study.parameters.declared import DEFAULTS, rivals


def meets(conditions: Sequence[str], batch: Batch, facts: Mapping[str, Array]) -> Mask:
    """Which cells ``(M, K)`` of a batch meet conditions on features, written as ``--where`` takes them."""
    from store._for_sweep import holds  # it brings xarray, which most workers never need

    values = {name: column[:, None] for name, column in facts.items() if column.ndim == 1}
    cells = {"effective_strike": batch.contract_strikes, "kind": np.where(batch.put, "put", "call")}
    return holds(conditions, values | cells)


def case_coordinates(cases: Sequence[Mapping[str, Any]]) -> dict[str, NDArray[Any]]:
    """By case, each parameter that is a single number or word, differs between cases and is no feature.

    Where it is a list, or does not apply, it is NaN or an empty word.
    """
    found = {}
    for key in dict.fromkeys(key for case in cases for key in case):
        values = [
            case.get(key, None if any(rival in case for rival in rivals(key)) else DEFAULTS.get(key))
            for case in cases
        ]
        if key in (*MARKET_FEATURES, *REGIME, *STRIKE_DIMS) or all(value == values[0] for value in values):
            continue
        if all(isinstance(value, int) for value in values):
            found[key] = np.array(values)
        elif any(isinstance(value, int | float) for value in values):
            found[key] = np.array([value if isinstance(value, int | float) else np.nan for value in values])
        elif any(isinstance(value, str) for value in values):
            found[key] = np.array([value if isinstance(value, str) else "" for value in values])
    return found
