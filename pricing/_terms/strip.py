"""The parts of a strip as batches of their own, and their results as one."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from pricing._models.futures.contracts import FuturesContracts
from pricing._terms.batch import Batch
from pricing._terms.underlying import Fixings
from pricing._types import Array, Indices


class Part(NamedTuple):
    """One option of a strip."""

    label: str
    share: float
    batch: Batch
    assets: Indices  # the place of each of its assets among the strip's


def parts_of(batch: Batch) -> list[Part]:
    """The options of a batch of strips. They are kept, with what is derived from them."""
    if "_parts" not in vars(batch):
        assert batch.strip is not None
        vars(batch)["_parts"] = [_part(batch, place) for place in range(len(batch.strip.labels))]
    return vars(batch)["_parts"]


def _part(batch: Batch, place: int) -> Part:
    strip, model = batch.strip, batch.model
    assert strip is not None and isinstance(batch.underlying, Fixings)
    maturity = strip.payments[place] - (max(strip.payments) - batch.maturity)
    fixings, assets = batch.underlying.part(place, maturity), np.arange(batch.n_assets)
    if isinstance(model, FuturesContracts):
        assets, fixings = fixings.on_own_assets()
        model = model.of_assets(assets)
    strikes = batch.contract_strikes
    if strip.strikes and (mean := strip.mean_strike) is not None:
        strikes = strip.strikes[place] + (strikes - mean)
    origin = None if batch.origin is None else parts_of(batch.origin)[place].batch
    own = Batch(fixings, strikes, batch.put, maturity, model, batch.seed, origin)
    return Part(strip.labels[place], strip.shares[place], own.with_strikes(strikes, batch.put), assets)


def mean_of(batch: Batch, values: Iterable[Array], asset_axes: int = 0) -> Array:
    """The mean by quantity of the parts' values, whose last `asset_axes` axes run over their own assets."""
    return _total(batch, list(values), asset_axes, power=1)


def stderr_of(batch: Batch, errors: Iterable[Array], asset_axes: int = 0) -> Array:
    """The standard error of `mean_of`. Each part has random numbers of its own."""
    return np.sqrt(_total(batch, list(errors), asset_axes, power=2))


def _total(batch: Batch, values: Sequence[Array], asset_axes: int, power: int) -> Array:
    leading = values[0].shape[: values[0].ndim - asset_axes]
    total = np.zeros(leading + (batch.n_assets,) * asset_axes)
    for part, value in zip(parts_of(batch), values, strict=True):
        own: Any = (..., *np.ix_(*[part.assets] * asset_axes))
        total[own] += (part.share * value) ** power
    return total
