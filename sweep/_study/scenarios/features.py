"""The features of scenarios, and the parameters that differ between a study's cases."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pricing._for_sweep import Array, Batch, Mask
from store._for_sweep import MARKET_FEATURES, REGIME, STRIKE_DIMS
from sweep._study.parameters.declared import DEFAULTS, rivals

SMALL = 1e-3


def market_features(batch: Batch, stdev: Array) -> dict[str, Array]:
    """The features that a store keeps of each market, given the standard deviation of its underlying."""
    forwards = batch.forwards
    with np.errstate(all="ignore"):
        if batch.closed_form:  # a price has no logarithm, and may have either sign
            weights, variances = batch.term_weights, np.full(forwards.shape, np.nan)
            forwards = np.sign(weights) * np.maximum(np.abs(forwards), np.finfo(float).tiny)
            apart = (np.abs(weights) * np.sqrt(np.einsum("mkk->mk", batch.covariance))).sum(axis=1)
        else:
            variances, spreads = (np.where(forwards != 0, each, 0.0) for each in _variances(batch))
            apart = (np.abs(forwards) * np.sqrt(spreads)).sum(axis=1)
        hedge = np.where(apart == 0, 0.0, np.maximum(1 - stdev / apart, 0.0))
    notional = np.maximum(forwards.clip(min=0).sum(axis=1), -forwards.clip(max=0).sum(axis=1))
    if batch.model.fx in ("quanto", "flexo"):  # the forwards are foreign, and the price is domestic
        notional = notional * batch.model.fx_spot
    return {
        "n_assets": np.full(len(batch), float(batch.n_assets)),
        "n_terms": np.count_nonzero(forwards, axis=1).astype(float),
        "n_short": np.count_nonzero(forwards < 0, axis=1).astype(float),
        "maturity": batch.maturity,
        "total_volatility": np.sqrt(variances.max(axis=1, initial=0.0)),
        "hedge": hedge,
        "notional": notional,
    }


def _variances(batch: Batch) -> tuple[Array, Array]:
    """The variance of each term's logarithm, and that of the term over its forward, which may be infinite."""
    gaussian = np.einsum("mkk->mk", batch.covariance)
    if batch.model.lognormal().all():
        return gaussian, np.expm1(gaussian)
    units = np.broadcast_to(np.eye(batch.n_terms), batch.covariance.shape)
    # log E exp(i h J) = i h mean - h^2 variance / 2 + O(h^3), and it exists whatever the tails.
    rest = -2 * np.real(batch.jump_log_moment(1j * SMALL * units)) / SMALL**2
    second = np.nan_to_num(np.real(batch.jump_log_moment(2 * units)), nan=np.inf, posinf=np.inf)
    return gaussian + rest.clip(min=0), np.expm1(gaussian + second.clip(min=0))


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
